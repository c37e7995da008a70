"""The one way to validate: rules for values, gathered in pydantic models."""
