"""A function for each command, which reads its settings, calls the library and prints the result."""
