"""The unparsed text cells of a table of training runs, and the user's settings for reading it."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import compress, islice
from typing import Any, NamedTuple

from ...data.tables.numerals import parse_number, read_number, tidy
from ...data.tables.table import NO_VALUE, column_named, loosely
from ...errors import InputError, is_list, shown
from ...metrics import metric_named
from ...schema import Choice, Count, Text
from ..files import clean_name, lines_named, quoted, some, unescape_cell

MAX_SAMPLES = 2**53  # a float counts no further
_COLUMN = Text("a column's name or number", or_digits=True)
_FULL_SIZE = Count(least=1, most=MAX_SAMPLES)
_CELLS_SAMPLED = 200
_WRAPPED = re.compile(r"(?:tensor|np\.float\d+)\(([^,()]+).*\)")
_SPREAD_FOLLOWS = re.compile(r"±|\+/?-|\\pm|(?<=[\d%\s])[(\[]")
_MOST_NAMED = 12


class ReadingSettings:
    """The keywords of `fit` that say how to read a table, validated."""

    def __init__(
        self,
        columns: object = None,
        where: object = None,
        metric: object = None,
        full_size: object = None,
        encoding: str | None = None,
    ) -> None:
        named = {
            Choice(("samples", "score", "task")).check(key, "a key of columns"): value
            for key, value in _mapping(columns, "columns", "columns.score=NAME").items()
        }
        samples, self.score = named.get("samples"), _names(named.get("score"), "columns.score")
        if self.score == ():
            raise InputError("columns.score is empty; name a column, or leave it out")
        self.samples = None if samples is None else _COLUMN.check(samples, "columns.samples")
        self.task = _names(named.get("task"), "columns.task")
        filters = _mapping(where, "where", "+where.NAME=VALUE")
        self.where = {str(name): list(value) if is_list(value) else value for name, value in filters.items()}
        self.metric = None if metric is None else metric_named(metric)
        self.full_size = None if full_size is None else _FULL_SIZE.check(full_size, "full_size")
        self.encoding = encoding


def _mapping(value: object, field: str, example: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{field} must be a mapping, not {shown(value)}; write it like {example}")
    return value or {}


def _names(value: Any, field: str) -> tuple[str, ...] | None:
    if value is None:
        return None
    return tuple(_COLUMN.check(name, field) for name in (value if is_list(value) else [value]))


def setting_text(key: str, value: str | Sequence[str]) -> str:
    """Write a setting as it is typed in a shell.

    >>> print(setting_text("columns.score", "val_f1"), setting_text("columns.task", ["model", "Feature set"]))
    columns.score=val_f1 'columns.task=[model,Feature set]'
    """
    return shlex.quote(f"{key}={value if isinstance(value, str) else '[' + ','.join(value) + ']'}")


def filter_setting(column: str, value: str) -> str:
    return setting_text("+where." + re.sub(r"\W+", "_", column).strip("_"), value)


@dataclass
class Cells:
    """The table's columns as text, with the notes that reading it has produced so far."""

    source: str
    name: str  # of the curve, if no column gives one
    header: list[str]
    columns: list[list[str]]
    lines: list[int]
    unit: str = "line"  # what `lines` counts
    separator: str = ""
    point: str = "."  # as `Table.point`
    notes: list[str] = field(default_factory=list)  # about the whole table
    remarks: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def __post_init__(self) -> None:
        self.header = [" ".join(name.split()) for name in self.header]

    def named(self, wanted: str, setting: str) -> int:
        return column_named(self.source, self.header, wanted, setting)

    def exactly(self, name: str) -> int | None:
        """Find the column that has one of the names that `train` writes."""
        found = [at for at, own in enumerate(self.header) if loosely(own) == loosely(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: the columns {self.titles(found)} could each hold the {name}; "
                f"name exactly one column {name}"
            )
        return found[0] if found else None

    @cached_property
    def is_trial_log(self) -> bool:
        """Whether `train` wrote the table, though it may have been edited since."""
        recipe = self.exactly("recipe")
        return recipe is not None and self.exactly("profile") is not None and any(self.columns[recipe])

    def title(self, at: int) -> str:
        return quoted(self.header[at]) if self.header[at] else f"column {at + 1}"

    def titles(self, columns: Iterable[int]) -> str:
        return some([self.title(at) for at in columns], _MOST_NAMED)

    def reference(self, at: int) -> str:
        """Return the column's name for use in a setting, or its number if the name is hard to type."""
        name = self.header[at]
        is_plain = re.fullmatch(r"[^\W\d][\w ()%./@+-]{0,60}", name) and self.header.count(name) == 1
        return name if is_plain else str(at + 1)

    def ambiguity(self, candidates: Sequence[int], role: str, setting: str) -> InputError:
        choices = " or ".join(setting_text(setting, self.reference(at)) for at in candidates[:_MOST_NAMED])
        return InputError(
            f"{self.source}: the columns {self.titles(candidates)} could each hold the {role}; add {choices}"
        )

    def labels(self, at: int | None) -> list[str]:
        """Return a column's cells, normalised as task names are."""
        if at is None:
            return [""] * len(self.lines)
        cleaned = {}
        for cell in dict.fromkeys(self.columns[at]):
            try:
                cleaned[cell] = clean_name(unescape_cell(cell))
            except ValueError as problem:
                raise self.fault(self.columns[at].index(cell), at, str(problem)) from None
        return [cleaned[cell] for cell in self.columns[at]]

    def is_numeric(self, at: int) -> bool:
        filled = (cell for cell in self.columns[at] if cell.casefold() not in NO_VALUE)
        sample = list(islice(filled, _CELLS_SAMPLED))
        return (
            2 * sum(parse_number(numeral_in(cell).digits) is not None for cell in sample) >= len(sample) > 0
        )

    def keep(self, kept: Sequence[bool], remark: str | None = None) -> None:
        if remark:
            self.remark(remark, (row for row, stays in enumerate(kept) if not stays))
        if not all(kept):
            self.lines = list(compress(self.lines, kept))
            self.columns = [list(compress(column, kept)) for column in self.columns]

    def remark(self, remark: str, rows: Iterable[int]) -> None:
        if lines := [self.lines[row] for row in rows]:
            self.remarks[remark] += lines

    def fault(self, row: int, at: int, problem: str) -> InputError:
        column = self.header[at][:40] or self.title(at)
        where = f"{self.source}, {self.unit} {self.lines[row]}"
        return InputError(f"{where}: {column} {quoted(self.columns[at][row])} {problem}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: {text}.")

    def all_notes(self) -> list[str]:
        return self.notes + [
            f"{self.source}, {lines_named(list(dict.fromkeys(lines)), self.unit)}: {remark}."
            for remark, lines in self.remarks.items()
        ]


class Numeral(NamedTuple):
    """A number as it is written in a cell, before its decimal mark is known."""

    digits: str
    in_percent: bool

    def value(self, point: str | None = None) -> Decimal | None:
        """With no `point`, a lone point or comma is the decimal mark."""
        return parse_number(self.digits) if point is None else read_number(self.digits, point)


def numeral_in(cell: str) -> Numeral:
    """Return the number in a cell, without the spread that may follow it.

    >>> numeral_in("0.81 ± 0.02"), numeral_in("81 +/- 2%")
    (Numeral(digits='0.81', in_percent=False), Numeral(digits='81', in_percent=True))
    """
    if not cell.strip("0123456789."):
        return Numeral(cell, False)
    text = tidy(cell).strip("$*")
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[1]
    in_percent = False
    if spread := _SPREAD_FOLLOWS.search(text):
        in_percent = spread[0] not in "([" and text.endswith("%")
        text = text[: spread.start()].rstrip(" $")
    # Turkish puts the sign first.
    digits = text[1:] if text.startswith("%") else text.removesuffix("%").removesuffix("\\")
    return Numeral(digits.strip(), in_percent or "%" in text)
