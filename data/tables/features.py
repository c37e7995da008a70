"""The columns of a table of samples, as what a model learns from: floats, or text in an object array."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DatasetError
from .lookup import loosely
from .numerals import floats_in
from .table import NO_VALUE, Table
from .wording import quoted

CODINGS = ("codes", "one_hot", "text")

_NO_NUMBER = NO_VALUE | {"?", "inf", "-inf", "#div/0!", "#value!", "#num!", "#ref!"}
_NO_TEXT = _NO_NUMBER - {"none", "-", "--", "inf", "-inf"}  # a category may well be called so
_SIGNS = "%$€£¥ "
_MOST_CATEGORIES = 255  # scikit-learn's boosted trees take no more
_FEW_CATEGORIES = 20  # a column of so few values may be a category, however short the table
_MOST_SLIPS = 5  # different words, in what is still a column of numbers
_MOSTLY = 0.95
_ROW_NUMBERS = ("", "unnamed0", "id", "index")


@dataclass(frozen=True)
class Features:
    table: Table
    lines: Sequence[int]
    marks: Collection[str]  # the user's own for no value, in lower case

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in _NO_TEXT or cell.casefold() in self.marks

    def texts(self, cells: Sequence[str]) -> NDArray[np.object_]:
        texts = {cell: np.nan if self.is_missing(cell) else cell for cell in set(cells)}
        return np.array([texts[cell] for cell in cells], object)

    def values(self, at: int, cells: Sequence[str], *, are_classes: bool = False) -> NDArray[Any]:
        numbers = floats_in(cells, self.table.point)
        if np.isnan(numbers).any() and any(cell != cell.strip(_SIGNS) for cell in cells):
            numbers = floats_in([cell.strip(_SIGNS) for cell in cells], self.table.point)
        unread, known = np.flatnonzero(np.isnan(numbers)).tolist(), numbers[~np.isnan(numbers)]
        if are_classes and unread and not (known % 1).any():
            return self.texts(cells)
        odd = [
            row
            for row in unread
            if cells[row].casefold() not in _NO_NUMBER and not self.is_missing(cells[row])
        ]
        if not odd:
            return np.where(np.isin(numbers, floats_in(list(self.marks))), np.nan, numbers)
        words = list(dict.fromkeys(cells[row] for row in odd))
        has_slips = len(words) <= _MOST_SLIPS and len(set(known)) > _FEW_CATEGORIES
        if not has_slips and len(known) < _MOSTLY * (len(known) + len(odd)):
            return self.texts(cells)
        marks = ", ".join(map(quoted, [*self.marks, *words[:_FEW_CATEGORIES]]))
        raise DatasetError(
            f"{self.table.source}, line {self.lines[odd[0]]}: {quoted(words[0])} is not a number, "
            f"as the rest of {quoted(self.table.header[at])} is; correct it, or if it stands for no "
            f"value, give missing: [{marks}], or list the column under categories"
        )


def says_nothing(name: str, values: NDArray[Any], coding: str) -> bool:
    """An empty column, the rows' numbers, or text that is no category and would have to be coded as one."""
    known = [value for value in values.tolist() if value == value]
    kinds = len(set(known))
    if values.dtype != object:
        return not known or (loosely(name) in _ROW_NUMBERS and kinds == len(values))
    return coding != "text" and kinds > min(_MOST_CATEGORIES, max(_FEW_CATEGORIES, len(known) // 2))


def as_frame(columns: Mapping[str, NDArray[Any]], coding: str) -> Any:
    import pandas as pd

    frame = pd.DataFrame(columns)
    texts = [name for name, values in columns.items() if values.dtype == object]
    if coding == "one_hot":
        return pd.get_dummies(frame, columns=texts, dtype=float)
    for name in texts if coding == "codes" else ():
        named = pd.Categorical(frame[name])
        frame[name] = named.rename_categories({text: float(at) for at, text in enumerate(named.categories)})
    return frame
