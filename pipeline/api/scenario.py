"""A scenario for Python users and for the commands: from a file or a dict, with its curves filled in."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..fitting.curve import Curve
from ..fitting.task_curve import TaskCurve
from ..io.plan_outlook import OWN_CURVE, unstored_samples
from ..io.radio_links import with_links_read
from ..io.scenario_file import find_scenario, read_scenario
from ..scenario import scenario as model
from ..scenario.doubts import doubts_about
from ..scenario.reading import read_fields
from ..scenario.tasks import Tasks
from ..scenario.values import derive
from ..schema.faults import shown
from .notes import Note, print_note
from .scenario_curves import filled_in, find_curves, no_curve, rows_wanting_curves

CurveSource = Mapping[str, Curve] | str | os.PathLike[str] | None


class ImplausibleWarning(UserWarning):
    """A scenario is legal, but probably does not say what was meant."""


@dataclass(frozen=True, eq=False)
class Scenario(model.Scenario):
    """A checked, immutable planning problem. Build it with `load` or `from_dict`.

    An absent limit is infinite. `dataclasses.replace` changes a field, and checks the result.

    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": "125 kB",
    ...     "link": {"radio": "lte_m", "path_loss_db": 130},
    ...     "tasks": [{"name": "digits", "deadline_s": "2 h", "bits_per_sample": 324, "weight": 1}],
    ... }, curves="paper")
    >>> scenario.budget_bits, scenario.tasks.names, scenario.tasks.a.tolist()
    (1000000.0, ('digits',), [8.58])
    >>> Scenario.from_dict(scenario.to_dict()) == scenario
    True
    """

    # Of the tasks that have no a and b of their own.
    curves: Mapping[str, TaskCurve] = field(default_factory=dict, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        keys = with_links_read(vars(self), Path(), print_note)  # a link may be given as a file gives it
        vars(self).update(link=keys["link"], sensors=keys["sensors"])
        super().__post_init__()

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        curves: CurveSource = None,
        *,
        codecs: str | Sequence[str] | None = None,
        encoding: str | None = None,
        note: Note = print_note,
    ) -> Self:
        """Read a YAML or JSON file, or a shipped scenario by its name. The rest is as for `from_dict`."""
        file, is_shipped = find_scenario(path)
        document, notes = read_scenario(file, encoding=encoding)
        for line in notes:
            note(line)
        source = "shipped" if is_shipped and curves is None else curves
        try:
            return cls._warned_of(cls._read(document, source, codecs, file.parent, note))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_dict(
        cls,
        document: Mapping[str, Any],
        curves: CurveSource = None,
        *,
        codecs: str | Sequence[str] | None = None,
        folder: str | os.PathLike[str] = ".",
        note: Note = print_note,
    ) -> Self:
        """Check a scenario as YAML or JSON gives it. `None` stands for an absent key.

        A task with no `a` and `b` takes the curve of its name from `curves`: what `fit` returned, a
        curves.json, "shipped" or "paper". `codecs` is "all", or the names of those that such a task may
        choose from; by default only raw. A trace's path starts from `folder`, and `note` is told what
        was read.

        Raises `InputError`, which names the field at fault, and warns of what is legal but implausible.
        """
        return cls._warned_of(cls._read(document, curves, codecs, Path(folder), note))

    @classmethod
    def _read(
        cls, document: Mapping[str, Any], source: CurveSource, codecs: object, folder: Path, note: Note
    ) -> Self:
        curves: dict[str, TaskCurve] = {}
        if isinstance(document, Mapping):
            document = with_links_read(document, folder, note)
            if source is not None or codecs is not None:
                rows = rows_wanting_curves(document) if source is not None else {}
                curves = _curves_for(list(rows.values()), source, codecs, note) if rows else {}
                if filled := filled_in(rows, curves, codecs, note):
                    document["tasks"] = [filled.get(at, row) for at, row in enumerate(document["tasks"])]
        fields = read_fields(document)
        if curves:
            fields["tasks"] = _within_data_sets(fields["tasks"], curves)
        return cls._of(**fields, curves=curves)

    def _warned_of(self) -> Self:
        for doubt in doubts_about(self):
            warnings.warn(f"{doubt}.", ImplausibleWarning, stacklevel=3)
        return self

    def curve_sources(self) -> dict[str, str]:
        """Where each task's curve came from: measured, shipped, paper or scenario."""
        return {
            name: self.curves[name].source if name in self.curves else OWN_CURVE for name in self.tasks.names
        }


def _curves_for(
    rows: Sequence[Mapping[str, Any]], source: object, codecs: object, note: Note
) -> dict[str, TaskCurve]:
    if isinstance(source, str | os.PathLike):
        return find_curves(rows, source, codecs, None, note)
    if not isinstance(source, Mapping):
        raise InputError(
            f"curves must be what fit returned, a file, 'shipped' or 'paper', not {shown(source)}"
        )
    curves = {}
    for name in (row["name"] for row in rows):
        if name not in source:
            raise no_curve(name, "curves=", [str(known) for known in source])
        if not isinstance(source[name], Curve):
            raise InputError(
                f"curves[{shown(name)}] must be a Curve, not {shown(source[name])}; fit makes one"
            )
        curve = source[name]
        curves[name] = (type(curve) if isinstance(curve, TaskCurve) else TaskCurve).of(curve, task=name)
    return curves


def _within_data_sets(tasks: Tasks, curves: Mapping[str, TaskCurve]) -> Tasks:
    left = [
        unstored_samples(curves[name], stored) if name in curves else np.inf
        for name, stored in zip(tasks.names, tasks.stored_samples.tolist(), strict=True)
    ]
    max_samples = np.minimum(tasks.max_samples, left)
    max_samples.flags.writeable = False
    return derive(tasks, max_samples=max_samples)
