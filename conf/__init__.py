"""Hydra's config groups: tasks, profile and scenario."""
