"""Baselines, the paper's comparisons, and the check by training."""
