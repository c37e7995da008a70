"""The online controller, which plans while it learns the channel, and its simulator."""
