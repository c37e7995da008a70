"""A scenario file as plain values. What they mean is checked by `Scenario.from_dict`."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from .syntax.json_document import parse_json
from .syntax.limits import refuse_too_many_values
from .syntax.names import clean_name
from .syntax.text import read_text
from .syntax.yaml_document import parse_yaml


class ScenarioFile(NamedTuple):
    document: dict[str, Any]
    notes: tuple[str, ...]


def read_scenario(path: str | Path, *, encoding: str | None = None) -> ScenarioFile:
    """Read YAML or JSON. Nothing in the file is executed or interpolated.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "s.yaml").write_text("budget_bits: 1e7\\ntasks: [{name: no}, {name: 007}]")
    ...     read_scenario(Path(folder, "s.yaml")).document
    {'budget_bits': 10000000.0, 'tasks': [{'name': 'no'}, {'name': '007'}]}
    """
    notes: list[str] = []
    document = _parse(path, read_text(path, encoding=encoding, notes=notes), notes)
    if not isinstance(document, dict):
        found = "is empty" if document is None else "is not a mapping of keys to values"
        raise InputError(f"{path} {found}; a scenario has budget_bits, energy_weight, link and tasks")
    if isinstance(tasks := document.get("tasks"), list):
        _clean_names(path, tasks)
    return ScenarioFile(document, tuple(notes))


def _parse(path: str | Path, text: str, notes: list[str]) -> Any:
    if not text.strip():
        return None
    if text.startswith("```"):
        raise InputError(f"{path}, line 1: a Markdown fence; remove the lines that start with ```")
    refuse_too_many_values(path, text)
    named_json = Path(path).suffix.lower() == ".json"
    if named_json or text.lstrip().startswith("{"):
        try:
            return parse_json(path, text)
        except json.JSONDecodeError as error:
            if named_json:
                raise InputError(
                    f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
                    "check the quotes and commas: JSON allows no comment and no comma after the last item"
                ) from None
    return parse_yaml(path, text, notes)


def _clean_names(path: object, tasks: list[Any]) -> None:
    """Spell names as a measurements file's are spelt, since curves are found by name."""
    for index, task in enumerate(tasks):
        if isinstance(task, dict) and type(task.get("name")) in (str, int):
            try:
                task["name"] = clean_name(str(task["name"]))
            except ValueError as problem:
                raise InputError(f"{path}: tasks[{index}].name {problem}") from None
