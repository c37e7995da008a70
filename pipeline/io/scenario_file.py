"""Reading a scenario file as plain values, which `Scenario.from_dict` then validates."""

import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..fitting.curve import Curve
from ..resources import package_folder
from .documents import read_yaml
from .files import clean_name

_GUESSED_BITS = 8000  # of a sample, where its curve does not say


def find_scenario(name: str | os.PathLike[str]) -> tuple[Path, bool]:
    """The user's file, or else the shipped scenario of that name; and whether it is shipped."""
    file = Path(name).expanduser()
    if not file.is_file():
        for shipped in (package_folder("conf") / "scenario").glob("*.yaml"):
            if shipped.stem == name:
                return shipped, True
    return file, False


def scenario_to_start_from(curves: Mapping[str, Curve]) -> str:
    """YAML that plans these tasks as it stands, with a budget for half of the samples that were measured."""
    rows, budget_bits = [], 0.0
    for name, curve in curves.items():
        bits = curve.bits_per_sample or _GUESSED_BITS
        budget_bits += bits * max(curve.samples, default=2) / 2
        quoted = json.dumps(name, ensure_ascii=not name.isprintable())
        row = f"  - {{name: {quoted}, deadline_s: 7 days, weight: 1, bits_per_sample: {bits:.12g}}}"
        rows.append(row if curve.bits_per_sample else f"{row}  # the bits are a guess")
    head = [
        "# The budget, the link, the deadlines and the weights are guesses: put in your own.",
        f"budget_bits: {budget_bits:.0f}  # or with a unit, such as 50 MB",
        "link: {radio: lte_m, path_loss_db: 120}  # or nb_iot, lora, wifi, ble",
        "tasks:",
    ]
    return "\n".join([*head, *rows, ""])


def read_scenario(path: str | Path, *, encoding: str | None = None) -> dict[str, Any]:
    """Read YAML or JSON. Nothing in the file is executed or interpolated.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "s.yaml").write_text("budget_bits: 1e7\\ntasks: [{name: no}, {name: 007}]")
    ...     read_scenario(Path(folder, "s.yaml"))
    {'budget_bits': 10000000.0, 'tasks': [{'name': 'no'}, {'name': '007'}]}
    """
    notes: list[str] = []
    document = read_yaml(path, encoding=encoding, notes=notes)
    if not isinstance(document, dict):
        found = "is empty" if document is None else "is not a mapping of keys to values"
        raise InputError(f"{path} {found}; a scenario has budget_bits, link and tasks")
    for index, task in _rows(document, "tasks"):
        _clean(path, task, "name", f"tasks[{index}].name")
        for at, codec in _rows(task, "codecs"):
            _clean(path, codec, "name", f"tasks[{index}].codecs[{at}].name")
    for index, sensor in _rows(document, "sensors"):
        _clean(path, sensor, "name", f"sensors[{index}].name")
        for at in range(len(served) if isinstance(served := sensor.get("tasks"), list) else 0):
            _clean(path, served, at, f"sensors[{index}].tasks[{at}]")
    for note in notes:
        logging.getLogger(__name__).info(note)
    return document


def _rows(mapping: dict[str, Any], key: str) -> list[tuple[int, dict[str, Any]]]:
    rows = mapping.get(key)
    return (
        [(at, row) for at, row in enumerate(rows) if isinstance(row, dict)] if isinstance(rows, list) else []
    )


def _clean(path: object, holder: Any, key: str | int, field: str) -> None:
    """Spell a name as a measurements file's are spelt, since curves are found by name."""
    name = holder.get(key) if isinstance(holder, dict) else holder[key]
    if type(name) in (str, int):
        try:
            holder[key] = clean_name(str(name))
        except ValueError as problem:
            raise InputError(f"{path}: {field} {problem}") from None
