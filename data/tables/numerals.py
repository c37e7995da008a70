"""Parsing numbers in any locale's format. They are kept as decimals, so that 12.3% is exactly 0.123."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice

import numpy as np
from numpy.typing import NDArray

_MAX_LENGTH = 100
_CELLS_SAMPLED = 1000
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_DECIMAL_OR_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
# Groups of three, or India's groups of two before the last three.
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[., '_])(?:(?:\d{3}(?P=mark))*|(?:\d{2}(?P=mark))*)\d{3})"
    r"(?:(?!(?P=mark))[.,](?P<fraction>\d*))?",
    re.ASCII,
)
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u2019": "'", "\u066b": ".", "\u066c": "'", "\u066a": "%"})


def tidy(cell: str) -> str:
    """Substitute ASCII for full-width digits, no-break spaces and typographic signs."""
    if cell.isascii() or len(cell) > _MAX_LENGTH:
        return cell.strip()
    # Only these: NFKC would also turn 10³ into 103.
    widths = (unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in cell)
    return "".join(widths).translate(_LOOK_ALIKES).strip()


def parse_number(text: str) -> Decimal | None:
    """Parse a number. A single point or comma is read as the decimal mark; see `doubtful_mark`.

    >>> [str(parse_number(text)) for text in ("0,25", "1 000", "1.234.567,5", "1e3", "1,2,3")]
    ['0.25', '1000.0', '1234567.5', '1E+3', 'None']
    """
    if len(text) > _MAX_LENGTH:
        return None
    if _PLAIN.fullmatch(with_point := text.replace(",", ".")):
        return Decimal(with_point)
    if grouped := _GROUPED.fullmatch(text):
        return Decimal(f"{grouped['whole'].replace(grouped['mark'], '')}.{grouped['fraction'] or 0}")
    return None


def doubtful_mark(text: str) -> str | None:
    """Return the separator of an ambiguous number such as 1,000, which may mean a thousand or one."""
    match = _DECIMAL_OR_THOUSANDS.fullmatch(text)
    return match[1] if match else None


def meaning_of(mark: str, counts: Collection[str], decimal_marks: Collection[str]) -> str | None:
    """Decide whether an ambiguous `mark` in a column of counts is `decimal` or `thousands`, if possible.

    `decimal_marks` are those that the file's errors are written with.
    """
    if not any(mark in text for text in counts):
        return None
    clear = [text for text in counts if not doubtful_mark(text)]
    shown = set()
    for text in clear:
        if grouped := _GROUPED.fullmatch(text):
            if mark in text:
                shown.add("thousands" if grouped["mark"] == mark else "decimal")
        elif mark in text and "e" not in text.lower():
            shown.add("decimal")
    if shown:
        return shown.pop() if len(shown) == 1 else None
    if mark in decimal_marks:
        return None
    # A column that has a bare 500 is not written with three decimals.
    return "thousands" if decimal_marks or any(map(str.isdigit, clear)) else None


def decimal_mark(texts: Iterable[str], usual: str) -> str:
    """Return the decimal mark that most of the numbers use, or `usual` if they are all ambiguous.

    >>> decimal_mark(["1.250", "0,5"], "."), decimal_mark(["1,250"], "."), decimal_mark(["1,250"], ",")
    (',', '.', ',')
    """
    shown = Counter({usual: 0})
    for text in texts:
        marks = [char for char in text if char in ".,"]
        if marks and not doubtful_mark(text.removeprefix("-")) and parse_number(text) is not None:
            grouped = _GROUPED.fullmatch(text)
            is_grouping = grouped and marks[-1] == grouped["mark"]
            shown[{".": ",", ",": "."}[marks[-1]] if is_grouping else marks[-1]] += 1
    return shown.most_common(1)[0][0]


def read_number(text: str, point: str) -> Decimal | None:
    """Parse a number whose decimal mark is known to be `point`."""
    mark = doubtful_mark(text.removeprefix("-"))
    return parse_number(text.replace(mark, "") if mark and mark != point else text)


def floats_in(cells: Sequence[str], usual_point: str = ".") -> NDArray[np.float64]:
    """Parse a column of numbers. A cell that holds no finite number becomes NaN.

    >>> floats_in(["1.250", "0,5", "n/a"]).tolist()
    [1250.0, 0.5, nan]
    """
    numbers = None
    if usual_point == ".":
        with suppress(ValueError):
            numbers = np.array(cells, float)
    if numbers is None:
        texts = {cell: tidy(cell) for cell in dict.fromkeys(cells)}
        point = decimal_mark(islice(texts.values(), _CELLS_SAMPLED), usual_point)
        values = {cell: _as_float(text, point) for cell, text in texts.items()}
        numbers = np.array([values[cell] for cell in cells], float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _as_float(text: str, point: str) -> float:
    number = read_number(text, point)
    return np.nan if number is None else float(number)
