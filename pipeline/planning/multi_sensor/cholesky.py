"""A frontal Cholesky factorisation of the normal equations, `(A diag(d) A' + diag(r)) x = b`.

Rows are eliminated in their order in A. The front is a dense matrix of the rows that some column has touched
and that are not yet eliminated. The standard form orders its rows so that the front stays small, and then
time and memory are linear in the number of rows. See Irons, "A frontal solution program for finite element
analysis", International Journal for Numerical Methods in Engineering 2(1), 1970.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ...scenario.values import Floats, Indices
from ..compiled import kernel

# A pivot that has lost this much of its diagonal is rounding noise: its row repeats earlier ones.
_DEPENDENT_PIVOT = 1e-15

_Rows = NDArray[np.uint32]


class NormalEquations:
    """For matrices with the pattern of `matrix`, whose columns are non-empty and have sorted rows."""

    def __init__(self, matrix: csc_array) -> None:
        self._starts, self._rows = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
        size = matrix.shape[0]
        first_rows = self._rows[self._starts[:-1]]
        self._columns = np.argsort(first_rows, kind="stable")
        self._column_starts = np.searchsorted(first_rows[self._columns], np.arange(size + 1))
        self._places = np.full(size, -1)
        _place_rows(*self._pattern(), np.empty(size, np.intp))
        self._width = int(self._places.max()) + 1
        self._inverse_pivots, self._factor_starts = np.empty(size), np.zeros(size + 1, np.intp)
        self._make_room(4 * len(self._rows) + self._width)

    def factorise(self, values: Floats, d: Floats, r: Floats) -> None:
        front = np.zeros((self._width, self._width))
        while not _eliminate(*self._pattern(), values, d, r, front, *self._factor()):
            self._make_room(4 * len(self._factor_rows))
            front[:] = 0.0

    @property
    def operations(self) -> int:
        """Roughly the number of multiplications in the last factorisation."""
        return int(self._factor_starts[-1] + len(self._places)) * self._width

    def solve(self, b: Floats) -> Floats:
        x = b.copy()
        _substitute(*self._factor(), x)
        return x

    def _make_room(self, entries: int) -> None:
        self._factor_rows, self._factor_values = np.empty(entries, np.uint32), np.empty(entries)

    def _pattern(self) -> tuple[Indices, Indices, Indices, Indices, Indices]:
        return self._starts, self._rows, self._columns, self._column_starts, self._places

    def _factor(self) -> tuple[Indices, _Rows, Floats, Floats]:
        return self._factor_starts, self._factor_rows, self._factor_values, self._inverse_pivots


@kernel
def _place_rows(
    starts: Indices, rows: Indices, columns: Indices, column_starts: Indices, places: Indices, free: Indices
) -> None:
    """Give each row a place in the front, from when it is first touched until it is eliminated."""
    width = free_count = 0
    for row in range(len(places)):
        for k in range(column_starts[row], column_starts[row + 1]):
            for entry in range(starts[columns[k]], starts[columns[k] + 1]):
                if places[rows[entry]] >= 0:
                    continue
                if free_count:
                    free_count -= 1
                    places[rows[entry]] = free[free_count]
                else:
                    places[rows[entry]] = width
                    width += 1
        free[free_count] = places[row]
        free_count += 1


@kernel
def _eliminate(
    starts: Indices,
    rows: Indices,
    columns: Indices,
    column_starts: Indices,
    places: Indices,
    values: Floats,
    d: Floats,
    r: Floats,
    front: Floats,
    factor_starts: Indices,
    factor_rows: _Rows,
    factor_values: Floats,
    inverse_pivots: Floats,
) -> bool:
    """The LDL' factor, a column at a time. False if it does not fit in `factor_values`."""
    width, count = len(front), 0
    occupants, pivot_row, diagonal = np.empty(width, np.intp), np.empty(width), np.zeros(width)
    for row in range(len(places)):
        if count + width > len(factor_values):
            return False
        here = places[row]
        for k in range(column_starts[row], column_starts[row + 1]):
            first, stop = starts[columns[k]], starts[columns[k] + 1]
            for entry in range(first, stop):
                place, weighted = places[rows[entry]], d[columns[k]] * values[entry]
                occupants[place] = rows[entry]
                for other in range(first, stop):
                    front[place, places[rows[other]]] += weighted * values[other]
                diagonal[place] += weighted * values[entry]
        pivot = front[here, here] + r[row]
        inverse = 1 / pivot if pivot > _DEPENDENT_PIVOT * diagonal[here] else 0.0
        inverse_pivots[row], front[here, here], diagonal[here] = inverse, 0.0, 0.0
        for place in range(width):
            pivot_row[place], front[here, place] = front[here, place], 0.0
        for place in range(width):
            multiplier = pivot_row[place] * inverse
            front[place, here] = 0.0
            if multiplier != 0:
                factor_rows[count], factor_values[count] = occupants[place], multiplier
                count += 1
                for other in range(width):
                    front[place, other] -= multiplier * pivot_row[other]
        factor_starts[row + 1] = count
    return True


@kernel
def _substitute(starts: Indices, rows: _Rows, values: Floats, inverse_pivots: Floats, x: Floats) -> None:
    for row in range(len(x)):
        known = x[row]
        for entry in range(starts[row], starts[row + 1]):
            x[rows[entry]] -= values[entry] * known
    for row in range(len(x) - 1, -1, -1):
        total = x[row] * inverse_pivots[row]
        for entry in range(starts[row], starts[row + 1]):
            total -= values[entry] * x[rows[entry]]
        x[row] = total
