"""curves.json: `{"format": 1, "curves": {TASK: {"a", "b", "floor", ...}}}`."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ..errors import InputError
from ..fitting.task_curve import TaskCurve
from ..metrics import METRICS
from ..series import RAW
from .curves_entry import from_entry, to_entry
from .syntax.json_document import read_json
from .syntax.names import clean_name, quoted
from .syntax.writing import write_json

# A reader of the first format takes every curve for the error rate of raw samples.
_PLAIN_FORMAT, _NEWEST_FORMAT = 1, 2


def write_curves(path: str | Path, curves: Mapping[str, TaskCurve]) -> None:
    """Write the curves under their keys, whole or not at all. `read_curves` has an example."""
    entries = dict(zip(_task_names(path, curves), map(to_entry, curves.values()), strict=True))
    plain = all(
        list(curve.codecs) == [RAW] and METRICS[curve.metric].is_error_rate for curve in curves.values()
    )
    write_json(Path(path), {"format": _PLAIN_FORMAT if plain else _NEWEST_FORMAT, "curves": entries})


def read_curves(path: str | Path) -> dict[str, TaskCurve]:
    """The curves in a file, by task. Only `a` and `b` are required of each.

    >>> from tempfile import TemporaryDirectory
    >>> from curveplan.fitting.paper import paper_curves
    >>> with TemporaryDirectory() as folder:
    ...     write_curves(f"{folder}/curves.json", paper_curves())
    ...     read_curves(f"{folder}/curves.json")["digits"]
    TaskCurve(a=8.58, b=0.86, floor=0.0, form='power')
    """
    entries = _entries(path, read_json(path, remedy="correct it, or write it again with `curveplan fit`"))
    return {
        task: from_entry(task, entry, f"{path}, task {quoted(task)}: ")
        for task, entry in zip(_task_names(path, entries), entries.values(), strict=True)
    }


def _task_names(path: str | Path, names: Iterable[str]) -> list[str]:
    """Checked on writing too, so that what is written can be read."""
    tasks: dict[str, None] = {}
    for name in map(str, names):
        try:
            task = clean_name(name)
        except ValueError as error:
            raise InputError(f"{path}: the task name {quoted(name)} {error}") from None
        if not task or task in tasks:
            problem = "repeats another" if task else "is empty"
            raise InputError(f"{path}: the task name {quoted(name)} {problem}; give each task its own name")
        tasks[task] = None
    if not tasks:
        raise InputError(f"{path}: curves is empty; add a task, or run `curveplan fit`")
    return list(tasks)


def _entries(path: str | Path, document: object) -> dict[str, object]:
    fields = document if isinstance(document, dict) else {}
    version, entries = fields.get("format", _PLAIN_FORMAT), fields.get("curves")
    if type(version) is int and version > _NEWEST_FORMAT:
        raise InputError(
            f"{path} is in format {version}, and this curveplan reads 1 and 2; upgrade curveplan"
        )
    if isinstance(version, bool) or version not in (_PLAIN_FORMAT, _NEWEST_FORMAT):
        raise InputError(f"{path}: format is {repr(version)[:40]}; it must be the number 1 or 2")
    if not isinstance(entries, dict):
        raise InputError(
            f"{path} is not a curves file; it should read "
            '{"format": 1, "curves": {"TASK": {"a": 8.58, "b": 0.86}}}'
        )
    return entries
