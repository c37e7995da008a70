"""Stage three for Python users and for the commands: a scenario in, a plan out."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..io.plan_outlook import Outlook, outlooks_of
from ..planning import plan as model
from ..scenario.doubts import doubts_about_plan
from ..scenario.values import assemble, fields_of
from .notebook import Shown
from .notes import Note, print_note
from .plan_advice import data_set_too_small
from .scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from rich.console import RenderableType


@dataclass(frozen=True, eq=False, repr=False)
class Plan(model.Plan, Shown):
    """What to send for each task, and when, with the `scenario` that it solves.

    `to_dict` is what plan.json holds, and `print(plan)` shows the tables that `curveplan optimize` does.
    """

    scenario: Scenario = field(kw_only=True)

    @cached_property
    def outlooks(self) -> tuple[Outlook, ...]:
        """For each task, where its curve came from, its error's interval, and any doubt about it."""
        return outlooks_of(self.scenario, self, self.scenario.curves)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a plan.json. It needs no other file."""
        from ..io.plan_json import read_plan_json

        scenario, plan, outlooks = read_plan_json(Path(path).expanduser())
        return assemble(cls, **fields_of(plan), scenario=_with_curves(scenario), outlooks=outlooks)

    def to_dict(self) -> dict[str, Any]:
        """What plan.json holds."""
        from ..io.plan_json import plan_document

        return plan_document(self.scenario, self, self.outlooks)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a plan.json, whole or not at all. A name that ends in .csv gets a row for each task."""
        from ..io.plan_csv import write_plan_csv
        from ..io.plan_json import write_plan_json

        file = Path(path).expanduser()
        if file.suffix.lower() == ".csv":
            write_plan_csv(file, self.scenario, self, self.outlooks)
        else:
            write_plan_json(file, self.to_dict())

    def save_schedule(self, path: str | os.PathLike[str], *, note: Note = print_note) -> None:
        """Write a schedule.csv: the timetable, one row a burst. `note` is told if it had to be cut."""
        from ..io.schedule_csv import write_schedule
        from ..planning.audit import audit
        from ..planning.timetable import timetable

        bursts = timetable(self.scenario, self)
        for line in bursts.notes:
            note(line)
        if not bursts.notes:  # they say how it falls short of the plan
            audit(self.scenario, self, bursts)
        write_schedule(Path(path).expanduser(), bursts, self.sensor_names, self.names)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the plan, on `ax` if it is given."""
        from ..reporting.plots.plan import draw_plan

        return draw_plan(self.scenario, self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.tables.plan import plan_report

        return plan_report(self.scenario, self, self.outlooks)

    def __repr__(self) -> str:
        totals = (f"{key}={getattr(self, key):.4g}" for key in ("weighted_error", "energy_j", "gap"))
        return f"<Plan for {len(self.names)} tasks: {', '.join(totals)}>"

    def __getstate__(self) -> dict[str, Any]:
        # A loaded plan has no curves to tell its outlooks.
        return super().__getstate__() | {"outlooks": self.outlooks}


def solve(
    scenario: Scenario, method: str = "merged", whole_samples: bool = True, *, max_gap: float = 1e-3
) -> Plan:
    """Choose each task's codec and samples, and the transmissions that deliver them by their deadlines.

    `merged` minimises `energy_weight * energy + sum(weight * error)`. `stratified` minimises the
    weighted error, then the energy. With `whole_samples=False` the counts are real numbers. The search
    stops once the plan is proven within `max_gap` of the best, and `notes` says so if it could not be.

    Raises `InfeasibleError`, an `InputError`, if the limits collide, and `SolveError` if the plan fails
    its audit.

    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": 1e5,
    ...     "energy_weight": 1,
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "tasks": [
    ...         {"name": "small", "deadline_s": 10, "bits_per_sample": 100, "weight": 1, "a": 2, "b": 0.5},
    ...         {"name": "large", "deadline_s": 50, "bits_per_sample": 800, "weight": 1, "a": 8, "b": 0.5},
    ...     ],
    ... })
    >>> [(task["name"], task["samples"]) for task in solve(scenario).to_dict()["tasks"]]
    [('small', 168), ('large', 104)]
    """
    try:
        plan = _solver().solve(scenario, method, whole_samples, max_gap=max_gap)
    except model.InfeasibleError as refusal:
        raise data_set_too_small(_with_curves(scenario)) or refusal from None
    return _wrapped(plan, scenario)


def evaluate(
    scenario: Scenario,
    samples: Mapping[str, float],
    method: str = "merged",
    *,
    codecs: Mapping[str, str] | None = None,
    max_gap: float = 1e-3,
) -> Plan:
    """The best plan that sends just these samples, by task. A task that is left out is sent none.

    A task that `codecs` does not name gets its best codec for those samples. Raises `InfeasibleError` if
    they break a limit.
    """
    return _wrapped(_solver().evaluate(scenario, samples, method, codecs=codecs, max_gap=max_gap), scenario)


@cache
def _solver() -> Any:
    """Late, so that a saved plan opens without waiting for numba."""
    from ..planning import solver

    return solver


def _wrapped(plan: model.Plan, scenario: Scenario) -> Plan:
    """A whole solve can take 50 microseconds, so this copies the fields and computes nothing."""
    wrapped = assemble(Plan, scenario=_with_curves(scenario))
    vars(wrapped).update(vars(plan), notes=partial(_notes, scenario, plan))
    return wrapped


def _notes(scenario: Scenario, plan: model.Plan) -> tuple[str, ...]:
    return (*plan.notes, *doubts_about_plan(scenario, plan))


def _with_curves(scenario: Any) -> Scenario:
    return (
        scenario if isinstance(scenario, Scenario) else assemble(Scenario, **fields_of(scenario), curves={})
    )
