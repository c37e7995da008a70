"""The edge: the only code that knows Hydra's command line, the terminal and where files go."""
