"""The tables, which the caller prints."""
