"""What the formats share: JSON, YAML, and writing a file whole."""
