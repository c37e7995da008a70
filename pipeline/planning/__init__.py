"""Stage three: from a scenario to a proven plan."""
