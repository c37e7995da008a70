"""Real radios, and several sensors that take turns on one band."""
