"""Optimisation of a scenario's sample counts and transmissions, with a bound on the optimum."""
