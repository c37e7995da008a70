"""The planning problem: tasks, links, sensors and limits, with their validation."""
