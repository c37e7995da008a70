"""What is wrong with a value, and how that is put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

_LONGEST_QUOTE = 40
_MOST_BITS_SHOWN = 128  # Python refuses to print an integer of thousands of digits


@dataclass(frozen=True)
class Wording:
    """A template for each kind of fault, so that a format can word them its own way."""

    wrong: str = "{field} must be {wanted}, not {value}{remedy}"
    missing: str = "{field} is missing{remedy}"
    unknown_choice: str = "{field} cannot be {value}{remedy}"
    unknown_key: str = "{field} has an unknown key {value}{remedy}"
    other: str = "{field} {wanted}{remedy}"


class Fault(ValueError):
    """Raised by a rule or a validator, which need not know the field's name.

    `Fault("cannot be a list", "give one number")` reads "link.gain cannot be a list; give one number".
    `at` leads on from the field to the key or index at fault; `{section}` names the field without it.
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
    """A value as a message quotes it: short, whatever its size."""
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
