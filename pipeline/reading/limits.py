"""Limits on a scenario file, whether YAML or JSON. Real ones nest four deep."""

MAX_DEPTH = 20
MAX_VALUES = 5_000_000

TOO_DEEP = f"nested more than the limit of {MAX_DEPTH} levels deep; check the brackets and indentation"
TOO_MANY = f"more than the limit of {MAX_VALUES:,} values; build so large a scenario in Python"
