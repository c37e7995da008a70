"""The package's exceptions and warnings, and helpers that format messages about bad input."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

from .data.errors import InputError as InputError

_LONGEST_QUOTE = 40
_MOST_BITS_SHOWN = 128  # Python refuses to print an integer of thousands of digits
_MOST_CHOICES = 12  # listed in one message
# Prefixes of words that are spelt or used alike but have opposite meanings.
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


class InfeasibleError(InputError):
    """No plan meets the scenario's limits. The message says which limits conflict, and by how much."""


class OutOfRangeError(InputError):
    """The plan's energy or error is too large for a floating-point number."""


class SolveError(RuntimeError):
    """The solver could not prove its plan feasible and optimal. The scenario is not at fault."""


class ImplausibleWarning(UserWarning):
    """A scenario is valid, but probably does not say what was meant."""


@dataclass(frozen=True)
class Wording:
    """The message template for each kind of validation fault. A file format may supply its own."""

    wrong: str = "{field} must be {wanted}, not {value}{remedy}"
    missing: str = "{field} is missing{remedy}"
    unknown_choice: str = "{field} cannot be {value}{remedy}"
    unknown_key: str = "{field} has an unknown key {value}{remedy}"
    other: str = "{field} {wanted}{remedy}"


class Fault(ValueError):
    """A validation failure, raised by code that does not know the name of the field.

    `Fault("cannot be a list", "give one number")` reads "link.gain cannot be a list; give one number".
    `at` is the path from the field to the faulty key or index; `{section}` names the field without it.
    """

    def __init__(
        self,
        wanted: str = "",
        remedy: str | None = None,
        *,
        kind: Literal["wrong", "missing", "unknown_choice", "unknown_key", "other"] = "other",
        value: object = None,
        at: Sequence[str | int] = (),
    ) -> None:
        super().__init__(wanted)
        self.wanted, self.remedy, self.kind, self.value, self.at = wanted, remedy, kind, value, tuple(at)

    def message(self, field: str, wording: Wording, whole: str = "") -> str:
        """Templates may also use {text}, the value with no quotes, and {key}, an unknown key's full path."""
        wanted, field = self.wanted.replace("{section}", field), path(field, self.at)
        text = shown(self.value).strip("'\"")
        template: str = getattr(wording, self.kind)
        return template.format(
            field=field or whole,
            wanted=wanted,
            value=shown(self.value),
            text=text,
            key=path(field, [text]),
            remedy=f"; {self.remedy}" if self.remedy else "",
        ).lstrip()


def wrong(wanted: str, value: object, remedy: str | None = None) -> Fault:
    return Fault(wanted, remedy, kind="wrong", value=value)


def path(field: str, steps: Sequence[str | int]) -> str:
    """
    >>> path("link", ["rates", 2, "snr_db"])
    'link.rates[2].snr_db'
    """
    tail = "".join(f"[{step}]" if isinstance(step, int) else f".{step[:_LONGEST_QUOTE]}" for step in steps)
    return field + tail if field else tail.removeprefix(".")


def shown(value: object) -> str:
    """Format a value for a message, truncated to a bounded length."""
    if isinstance(value, str):
        return repr(value[:_LONGEST_QUOTE] + ("..." if len(value) > _LONGEST_QUOTE else ""))
    if isinstance(value, Mapping):
        return "a mapping"
    if is_list(value):
        return "a list"
    if isinstance(value, int) and value.bit_length() > _MOST_BITS_SHOWN:
        return "a huge integer"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "nothing" if value is None else str(value)[:_LONGEST_QUOTE]


def is_list(value: object) -> bool:
    """Whether it is a sequence or an array of any library."""
    if isinstance(value, Sequence):
        return not isinstance(value, str | bytes)
    return bool(getattr(value, "ndim", 0))


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the closest known word, or None if none is close or the closest has the opposite meaning."""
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
    """Join the words with commas, truncating a long list."""
    listed = list(words)
    return ", ".join(listed[:_MOST_CHOICES]) + (", ..." if listed[_MOST_CHOICES:] else "")


def _are_opposite(word: str, other: str) -> bool:
    def sides(text: str, pair: tuple[str, str]) -> list[bool]:
        return [bool(re.search(f"(?<![a-z])(?:{side})", text[:100].lower())) for side in pair]

    return any(
        sorted([sides(word, pair), sides(other, pair)]) == [[False, True], [True, False]]
        for pair in _OPPOSITES
    )
