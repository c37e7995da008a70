"""The continuous solver for real radios, and for several sensors that share one band by TDMA."""
