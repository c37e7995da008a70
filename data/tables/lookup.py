"""Finding the column, and the rows, that a setting names."""

import re
from collections.abc import Sequence

from ..errors import DatasetError
from .numerals import parse_number, tidy
from .wording import quoted, some

_MOST_LISTED = 30


def loosely(text: str) -> str:
    """Without letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", tidy(text).casefold())


def find_column(header: Sequence[str], wanted: object) -> list[int]:
    """The columns of that name, or else of that name spelt loosely, or else of that number from 1."""
    name = str(wanted).strip()
    if type(wanted) is not int:
        for spell in (str, str.casefold, loosely):
            if spell(name) and (found := [at for at, own in enumerate(header) if spell(own) == spell(name)]):
                return found
    if re.fullmatch("[0-9]{1,9}", name) and 1 <= int(name) <= len(header):
        return [int(name) - 1]
    return [at for at, own in enumerate(header) if own == name]


def column_named(source: str, header: Sequence[str], wanted: object, setting: str) -> int:
    found = find_column(header, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise DatasetError(
            f"{source}: {setting} names {quoted(str(wanted))}, and so are the columns "
            f"{some([at + 1 for at in found])} called; give one of those numbers"
        )
    names = some([quoted(name) for name in header if name], _MOST_LISTED)
    raise DatasetError(
        f"{source} has no column {quoted(str(wanted))}, which {setting} names; "
        f"choose from {names}, or give a number from 1 to {len(header)}"
    )


def rows_with(source: str, column: str, cells: Sequence[str], wanted: object) -> list[bool]:
    """Which cells hold the value, or one in a list. `0.10` holds 0.1, and `SVM` holds svm."""
    distinct = dict.fromkeys(cells)
    kept: set[str] = set()
    for value in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
        text = "" if value is None else str(value).strip()
        same = [text] if text in distinct else [cell for cell in distinct if _means(cell, text)]
        if not same:
            raise DatasetError(
                f"{source}: no row has {quoted(text)} under {quoted(column)}; "
                f"choose from {some([quoted(cell) for cell in distinct], _MOST_LISTED)}"
            )
        kept.update(same)
    return [cell in kept for cell in cells]


def _means(cell: str, text: str) -> bool:
    number = parse_number(tidy(text))
    return (
        tidy(cell).casefold() == tidy(text).casefold()
        if number is None
        else parse_number(tidy(cell)) == number
    )
