"""Tables of training runs, ours and users' own."""
