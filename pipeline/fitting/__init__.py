"""Fitting learning curves to measured errors, with prediction intervals and sample-size estimates."""
