"""The shared band in real numbers: a convex program, its solver, and its proof."""
