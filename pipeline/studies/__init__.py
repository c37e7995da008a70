"""Comparisons with baselines, radio calibration, adaptive measurement and validation of plans."""
