"""The files of calibration: a power meter's table with a row for each message, and the fitted radio."""

import logging
import re
from collections.abc import Mapping
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from ..data.tables.numerals import floats_in
from ..data.tables.reader import cell_text, read_table
from ..data.tables.table import (
    NO_VALUE,
    Limits,
    Table,
    column_named,
    find_column,
    lines_named,
    loosely,
    quoted,
    rows_with,
    some,
)
from ..errors import InputError, shown, suggest
from ..scenario.values import Floats, Mask
from ..studies.calibration import Calibration
from .files import write_atomically, write_columns, write_json

LIMITS = Limits(lines=100_000, columns=100)

# The names under which each column is found, without case or punctuation.
_NAMES = {
    "payload_bytes": r"payload(size)?(bytes)?|bytes",
    "energy_j": r"energy([muμ]?j|[muμ]?wh)?",
    "seconds": r"seconds|duration(m?s)?",
    "level_dbm": r"(level|rsrp)(dbm)?",
    "run": r"run",
}
_UNITS = {
    "energy_j": {"mj": 1e-3, "uj": 1e-6, "μj": 1e-6, "mwh": 3.6, "uwh": 3.6e-3, "μwh": 3.6e-3, "wh": 3600.0},
    "seconds": {"ms": 1e-3},
}
_RANGES = {
    "payload_bytes": (1, 1e9, "a number of bytes from 1 up"),
    "energy_j": (1e-12, 1e9, "an energy in joules above 0"),
    "seconds": (1e-9, 1e9, "a duration in seconds above 0"),
    "level_dbm": (-174, -1, "a received level from -174 to -1 dBm"),
}


class Meter(NamedTuple):
    """The measured messages. An optional column that the table lacks is None.

    `others` holds the cells of every column that has no role.
    """

    source: str
    payload_bytes: Floats
    energy_j: Floats
    seconds: Floats | None
    level_dbm: Floats | None
    run: list[str] | None
    others: dict[str, list[str]]

    def take(self, kept: Mask) -> "Meter":
        """Return the messages for which `kept` is true."""
        numbers: list[Any] = [None if column is None else column[kept] for column in self[1:5]]
        others = {name: list(compress(cells, kept)) for name, cells in self.others.items()}
        return Meter._make([self.source, *numbers, self.run and list(compress(self.run, kept)), others])


def read_meter(
    source: Any, columns: Mapping[str, Any], where: Mapping[Any, Any], encoding: str | None
) -> Meter:
    """Read the rows that `where` selects from a file or a DataFrame. `columns` names columns by role."""
    for role in columns:
        if role not in _NAMES:
            raise InputError(f"columns.{role} is not a column of a meter table; {suggest(str(role), _NAMES)}")

    def matches(header: list[str], role: str) -> list[int]:
        if role in columns:
            return find_column(header, columns[role])
        return [at for at, name in enumerate(header) if re.fullmatch(_NAMES[role], loosely(name))]

    notes: list[str] = []
    if isinstance(source, str | Path):
        table = read_table(
            source,
            lambda row: bool(matches(row, "energy_j")),
            LIMITS,
            sheet=None,
            encoding=encoding,
            notes=notes,
        )
    elif hasattr(source, "itertuples"):
        rows = enumerate((list(map(cell_text, row)) for row in source.itertuples(index=False)), 1)
        table = Table("the DataFrame", list(map(str, source.columns)), 0, rows)
    else:
        raise InputError(f"meter must be a file's path or a DataFrame, not {shown(source)}")

    found = {}
    for role in _NAMES:
        if role in columns:
            found[role] = column_named(table.source, table.header, columns[role], f"columns.{role}")
        elif len(named := matches(table.header, role)) == 1:
            found[role] = named[0]
        elif named or role in ("payload_bytes", "energy_j"):
            raise InputError(
                f"{table.source} has {'several columns' if named else 'no column'} for {role}; "
                f"give columns.{role}=NAME, with one of {some(list(map(quoted, table.header)), 30)}"
            )
    lines, cells = table.columns(range(len(table.header)))
    for name, value in where.items():
        at = column_named(table.source, table.header, name, "where")
        kept = rows_with(table.source, table.header[at], cells[at], value)
        lines, cells = list(compress(lines, kept)), [list(compress(column, kept)) for column in cells]

    values = {
        role: _numbers(table, role, at, lines, cells[at]) for role, at in found.items() if role in _RANGES
    }
    # An optional column that is mostly empty is ignored. Otherwise a row needs every value but its duration.
    values = {
        role: column
        for role, column in values.items()
        if role in ("payload_bytes", "energy_j") or 2 * np.isnan(column).sum() < len(lines)
    }
    is_whole = ~np.isnan(np.sum([own for role, own in values.items() if role != "seconds"], axis=0))
    if not is_whole.all():
        table.remarks["skipped, with an empty cell"] += compress(lines, ~is_whole)
    for line in (*notes, *table.notes()):
        logging.getLogger(__name__).info(line)
    return Meter(
        table.source,
        values["payload_bytes"],
        values["energy_j"],
        values.get("seconds"),
        values.get("level_dbm"),
        cells[found["run"]] if "run" in found else None,
        {name: cells[at] for at, name in enumerate(table.header) if at not in found.values()},
    ).take(is_whole)


def _numbers(table: Table, role: str, at: int, lines: list[int], cells: list[str]) -> Floats:
    """Convert a column to base units, by the unit that ends its name. An empty cell is NaN."""
    words = re.findall(r"[^\W\d_]+", table.header[at].casefold())
    unit = words[-1].removeprefix("energy").removeprefix("duration") if words else ""
    numbers = floats_in(cells, table.point) * _UNITS.get(role, {}).get(unit, 1.0)
    least, most, wanted = _RANGES[role]
    is_empty = np.array([cell.casefold() in NO_VALUE for cell in cells], bool)
    if (wrong := np.flatnonzero(~((numbers >= least) & (numbers <= most) | is_empty))).size:
        raise InputError(
            f"{table.source}, {lines_named([lines[row] for row in wrong])}: {quoted(cells[wrong[0]])} under "
            f"{quoted(table.header[at])} is not {wanted}; "
            f"correct or empty the cell, or give columns.{role}=NAME"
        )
    return numbers


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Write the radio as YAML or JSON, or the groups as CSV, by the path's suffix."""
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        comment = f"# Written by curveplan calibrate. Cross-validated error: {calibration.error:.1%}.\n"
        write_atomically(path, comment + yaml.safe_dump(calibration.radio, sort_keys=False))
    elif suffix == ".json":
        write_json(path, calibration.radio)
    elif suffix == ".csv":
        columns = {key: values.tolist() for key, values in calibration.groups.items()}
        write_columns(path, {key: ["" if np.isnan(x) else x for x in own] for key, own in columns.items()})
    else:
        raise InputError(
            f"{path}: a calibration is saved as .yaml, .json or .csv; for the figure, use plot()"
        )
