"""Deciding as the channel unfolds: the controller, its forecasts, other senders, and their replay."""
