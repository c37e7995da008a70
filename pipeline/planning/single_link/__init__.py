"""The continuous solver for the paper's problem: one sensor with an ideal radio."""
