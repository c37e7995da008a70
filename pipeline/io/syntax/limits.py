"""Limits on a scenario file, whether YAML or JSON. Real ones nest four deep, and a task has ten values."""

from ...errors import InputError

MAX_DEPTH = 20
MAX_VALUES = 2_000_000

TOO_DEEP = f"nested more than the limit of {MAX_DEPTH} levels deep; check the brackets and indentation"
TOO_MANY = f"more than the limit of {MAX_VALUES:,} values or lines; build so large a scenario in Python"


def refuse_too_many_values(path: object, text: str) -> None:
    """Before any parsing, so that it is quick: a value follows a comma, a bracket or a line break."""
    if max(sum(map(text.count, ",[{")), text.count("\n")) > MAX_VALUES:
        raise InputError(f"{path}: {TOO_MANY}")
