"""What the user is told when their input is at fault."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the field or row, and the remedy."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a word that is not among `known`: the nearest one, or else the choices."""
    choices = list(known)
    nearest = get_close_matches(word[:100].lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return "choose from " + ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")
