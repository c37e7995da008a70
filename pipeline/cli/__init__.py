"""The command-line interface: Hydra's arguments, terminal output and output paths."""
