"""Every table and plot."""
