"""curves.json: `{"format": 1, "curves": {TASK: {"a", "b", "floor", ...}}}`."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ..errors import InputError
from ..fitting.task_curve import TaskCurve
from .curves_entry import BadField, from_entry, to_entry
from .syntax.json_document import read_json
from .syntax.names import clean_name, quoted
from .syntax.writing import write_json

FORMAT = 1


def write_curves(path: str | Path, curves: Mapping[str, TaskCurve] | Iterable[TaskCurve]) -> None:
    """Write the curves under their tasks' names, whole or not at all. `read_curves` has an example."""
    entries = {}
    for task in curves.values() if isinstance(curves, Mapping) else curves:
        if task.task in entries:
            raise InputError(f"two curves are named {task.task!r}; give each task its own name")
        entries[task.task] = to_entry(task)
    write_json(Path(path), {"format": FORMAT, "curves": entries})


def read_curves(path: str | Path) -> dict[str, TaskCurve]:
    """The curves in a file, by task. Only `a` and `b` are required of each.

    >>> from tempfile import TemporaryDirectory
    >>> from curveplan.fitting.paper import paper_curves
    >>> with TemporaryDirectory() as folder:
    ...     write_curves(f"{folder}/curves.json", paper_curves())
    ...     read_curves(f"{folder}/curves.json")["digits"]
    TaskCurve(a=8.58, b=0.86, floor=0.0, form='power')
    """
    document = read_json(path, remedy="correct it, or write it again with `curveplan fit`")
    curves = {}
    for name, entry in _entries(path, document).items():
        try:
            task = clean_name(name)
        except ValueError as error:
            raise InputError(f"{path}: the task name {quoted(name)} {error}") from None
        if not task or task in curves:
            problem = "repeats another" if task else "is empty"
            raise InputError(f"{path}: the task name {quoted(name)} {problem}; give each task its own name")
        try:
            curves[task] = from_entry(task, entry)
        except BadField as error:
            raise InputError(f"{path}, task {quoted(task)}: {error}") from None
    return curves


def _entries(path: str | Path, document: object) -> dict[str, object]:
    fields = document if isinstance(document, dict) else {}
    version, entries = fields.get("format", FORMAT), fields.get("curves")
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"{path} is in format {version}, and this curveplan reads {FORMAT}; upgrade curveplan"
        )
    if isinstance(version, bool) or version != FORMAT:
        raise InputError(f"{path}: format is {repr(version)[:40]}; it must be the number {FORMAT}")
    if not isinstance(entries, dict):
        raise InputError(
            f"{path} is not a curves file; it should read "
            '{"format": 1, "curves": {"TASK": {"a": 8.58, "b": 0.86}}}'
        )
    if not entries:
        raise InputError(f"{path}: curves is empty; add a task, or run `curveplan fit`")
    return entries
