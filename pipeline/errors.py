"""What the user is told when their input is at fault."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES = 12  # more would not be read
# How words start that are spelt alike, or used alike, and mean the reverse of each other.
_OPPOSITES = (
    ("min|least|low|small|below", "max|most|high|large|above"),
    ("start|begin|first|from", "end|stop|last|until"),
    ("train", "test|val"),
    ("enable", "disable"),
    ("encode", "decode"),
    ("lossy", "lossless"),
    ("gain", "loss"),
    ("sleep", "wake"),
    ("acc", "err"),
    ("up", "down"),
    ("input", "out"),
)


class InputError(ValueError):
    """Bad input. The message names the file, the field or row, and the remedy."""


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """What a misspelt word stands for. None if nothing is near, or if the nearest means the reverse."""
    by_spelling = {choice.lower(): choice for choice in known}
    found = get_close_matches(word[:100].lower(), by_spelling, 1, cutoff)
    return by_spelling[found[0]] if found and not _are_opposite(word, found[0]) else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a word that is not among `known`: the nearest one, or else the choices.

    >>> suggest("max_sample", ["max_samples", "weight"]), suggest("min_samples", ["max_samples", "weight"])
    ("did you mean 'max_samples'?", 'choose from weight')
    """
    choices = list(known)
    if meant := nearest(word, choices):
        return f"did you mean {meant!r}?"
    choices = [choice for choice in choices if not _are_opposite(word, choice)] or choices
    return f"choose from {listing(choices)}"


def listing(words: Iterable[str]) -> str:
    """As many of them as a message has room for."""
    listed = list(words)
    return ", ".join(listed[:_MOST_CHOICES]) + (", ..." if listed[_MOST_CHOICES:] else "")


def _are_opposite(word: str, other: str) -> bool:
    def sides(text: str, pair: tuple[str, str]) -> list[bool]:
        return [bool(re.search(f"(?<![a-z])(?:{side})", text[:100].lower())) for side in pair]

    return any(
        sorted([sides(word, pair), sides(other, pair)]) == [[False, True], [True, False]]
        for pair in _OPPOSITES
    )
