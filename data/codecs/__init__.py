"""Codecs, which turn packets of samples into bytes, and the measurement of their cost in bits."""
