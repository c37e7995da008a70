"""The continuous solver for non-ideal radios, and for sensors that share one band by TDMA."""
