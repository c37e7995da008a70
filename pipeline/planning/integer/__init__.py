"""Branch and bound over integer sample counts, choices of codec and the radios' wake-ups."""
