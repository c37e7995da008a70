"""Replaying senders on a channel: the channel, the senders beside the controller, and the books."""
