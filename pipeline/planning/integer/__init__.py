"""One branch and bound for whole samples, codecs and wake-ups, over either continuous solver."""
