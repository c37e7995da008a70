"""Stage one: train each task's model on growing subsets of its data, and keep every result."""
