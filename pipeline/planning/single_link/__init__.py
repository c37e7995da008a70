"""One sensor with the paper's radio: the paper's algorithms, and the fast path."""
