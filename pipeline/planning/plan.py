"""The `Plan` class: the samples to send for each task, the transmissions, and the predicted errors."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ..display import Printable
from ..errors import InputError, listing, shown, suggest
from ..metrics import METRICS
from ..notes import Note, notes_to
from ..scenario.curves import OWN_CURVE, unstored_samples
from ..scenario.scenario import Scenario, digest_of
from ..scenario.tasks import SET_BY_CODEC, Tasks
from ..scenario.values import Floats, Indices
from ..series import RAW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from rich.console import RenderableType

    from ..fitting.curve import Curve
    from ..studies.validation import Validation
    from .timetable import Timetable

_DAY_S = 86_400
_LONG_ON_AIR_S = 2 * _DAY_S  # the paper's own scenario is on air for a little over one day
_FAR_BEYOND = 10  # times the largest measured size
# Without arrivals or max_samples, a device is believed to collect this many labelled samples for a task.
_PLAUSIBLE_SAMPLES_PER_S, _PLAUSIBLE_SAMPLES = 1.0, (1e4, 1e6)
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


class RunnerUp(NamedTuple):
    """A task's second best codec, and how much higher the objective would be with it."""

    codec: str
    rise: float


class Sensitivity(NamedTuple):
    """The shadow price of each limit, by its key, and each task's second best codec."""

    prices: Mapping[str, float]
    runners_up: tuple[RunnerUp | None, ...]


class SensitivitySource(Protocol):
    """Any object with the attributes of `Sensitivity`. The solver's computes them on first use."""

    @property
    def prices(self) -> Mapping[str, float]: ...
    @property
    def runners_up(self) -> tuple[RunnerUp | None, ...]: ...


@dataclass(frozen=True, eq=False)
class Transmissions:
    """Columns. A sensor is on air for `share` of the interval, at that rate and radiated power.

    `sensor` is an index into the scenario's `senders`.
    """

    sensor: Indices
    start_s: Floats
    end_s: Floats
    share: Floats
    rate_bps: Floats
    power_w: Floats

    def __len__(self) -> int:
        return len(self.sensor)


class SensorResults(NamedTuple):
    """What each sensor does. `bits` is indexed [sensor, task], and `energy_j` and `wake_ups` by sensor."""

    transmissions: Transmissions
    bits: Floats
    energy_j: Floats
    wake_ups: Indices | None = None  # None if they are to be counted in the timetable


@dataclass(frozen=True, kw_only=True)
class TaskResult:
    """One task's part of a plan. The attributes are the keys of a task in plan.json.

    Attributes
    ----------
    samples, bits : float
        What is sent, with the chosen `codec`. `stored_samples` were at the server already.
    error : float
        The predicted error, as an error of `metric`. It is infinite if the task has no samples at all.
    error_interval : tuple of float, or None
        Its 90% interval. None for a curve that was not fitted to measurements.
    flags : tuple of str
        Warnings that the prediction is outside the measured range, or worse than chance.
    runner_up : RunnerUp or None
        The second best codec. `near_tie` says whether the noise of the two curves could swap them.
    data_set_cap : bool
        Whether the task's sample limit is the size of its measured data set.
    """

    name: str
    codec: str
    bits: float
    samples: float
    stored_samples: float
    error: float
    metric: str
    bits_per_sample: float
    a: float
    b: float
    floor: float
    sample_j: float
    runner_up: RunnerUp | None
    curve_source: str = OWN_CURVE
    error_interval: tuple[float, float] | None = None
    flags: tuple[str, ...] = ()
    form: str | None = None
    profile: str | None = None
    recipe: str | None = None
    near_tie: bool = False
    data_set_cap: bool = False

    @property
    def score(self) -> float:
        """The prediction in the task's own metric, such as an accuracy where `error` is 1 minus it."""
        return METRICS[self.metric].to_score(self.error)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Printable):
    """What to send for each task, and when. `solve` and `evaluate` return one.

    ``plan["name"]`` is one task's `TaskResult`, and ``print(plan)`` shows what `curveplan optimize` does.

    Attributes
    ----------
    scenario : Scenario
        The scenario that the plan solves.
    method, whole_samples
        As given to `solve`.
    objective : float
        ``energy_weight * energy_j + weighted_error`` for the method ``"merged"``, and `weighted_error` for
        ``"stratified"``.
    energy_j : float
        The energy, in joules, that all sensors use until the last deadline.
    weighted_error : float
        The sum of each task's weight times its predicted error.
    gap : float
        ``(objective - bound) / objective``, where it is proven that no plan is below `bound`.
    names, codecs, samples, bits, errors : sequence
        For each task, in the scenario's order. `samples` counts those that are sent, not those stored.
    start_s, end_s, rate_bps, power_w : ndarray
        Segments from time 0 to the last deadline, with the mean rate and radiated power of all sensors.
    per_sensor, sensitivity, solver_notes, stored_assessments
        Internal sources of the properties, which the solver or `load` supplies.

    Examples
    --------
    >>> from curveplan import Scenario, solve
    >>> plan = solve(Scenario.load("paper", curves="paper"))
    >>> plan["mnist"].codec, plan["mnist"].samples == plan.samples[1].item()
    ('raw', True)
    """

    scenario: Scenario
    method: str
    whole_samples: bool
    objective: float
    energy_j: float
    weighted_error: float
    gap: float
    bits: Floats
    samples: Floats
    errors: Floats
    start_s: Floats
    end_s: Floats
    rate_bps: Floats
    power_w: Floats
    codecs: tuple[str, ...] = ()  # by default every task sends raw samples
    per_sensor: SensorResults | None = None  # by default one sensor follows the segments
    sensitivity: SensitivitySource | None = None
    solver_notes: tuple[str, ...] = ()
    # A plan from a file has no fitted curves, so it keeps what they said about each task.
    stored_assessments: tuple[Mapping[str, Any], ...] = ()

    def __post_init__(self) -> None:
        if not self.codecs:
            vars(self)["codecs"] = (RAW,) * len(self.bits)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the tasks."""
        return self.scenario.tasks.names

    @cached_property
    def sensor_names(self) -> tuple[str, ...]:
        """The names of the sensors."""
        return tuple(sender.name for sender in self.scenario.senders)

    @property
    def prices(self) -> Mapping[str, float]:
        """The shadow price of each limit, by its key: the fall in the objective for one more unit of it."""
        return self.sensitivity.prices if self.sensitivity else {}

    @property
    def runners_up(self) -> tuple[RunnerUp | None, ...]:
        """Each task's second best codec, if it has one."""
        return self.sensitivity.runners_up if self.sensitivity else (None,) * len(self.bits)

    @cached_property
    def transmissions(self) -> Transmissions:
        """When each sensor is on air, with its rate and power."""
        if self.per_sensor:
            return self.per_sensor.transmissions
        on = self.rate_bps > 0
        sensor, share = np.zeros(on.sum(), np.intp), np.ones(on.sum())
        return Transmissions(
            sensor, self.start_s[on], self.end_s[on], share, self.rate_bps[on], self.power_w[on]
        )

    @property
    def sensor_bits(self) -> Floats:
        """The bits sent, indexed [sensor, task]."""
        return self.per_sensor.bits if self.per_sensor else self.bits[None, :]

    @property
    def sensor_energy_j(self) -> Floats:
        """The energy that each sensor uses, in joules."""
        return self.per_sensor.energy_j if self.per_sensor else np.array([self.energy_j])

    @cached_property
    def wake_ups(self) -> Indices:
        """The number of bursts of each sensor."""
        if not self.per_sensor:
            return np.array([np.count_nonzero(np.diff((self.rate_bps > 0).astype(int), prepend=0) > 0)])
        counted = self.per_sensor.wake_ups
        return self.timetable.wake_ups if counted is None else counted

    @cached_property
    def timetable(self) -> Timetable:
        """The bursts as arrays, laid out once for every table and figure. `schedule` is the audited form."""
        from .timetable import timetable

        return timetable(self.scenario, self, whole_bytes=True)

    @cached_property
    def planned_tasks(self) -> Tasks:
        """The scenario's tasks, each with the sample size and the curve of its chosen codec."""
        table = self.scenario.codecs
        options = enumerate(zip(table.task.tolist(), table.names, strict=True)) if table else ()
        return self.scenario.tasks_with([row for row, (task, name) in options if name == self.codecs[task]])

    @cached_property
    def results(self) -> tuple[TaskResult, ...]:
        """A `TaskResult` for each task, in the scenario's order."""
        tasks, runners_up, results = self.planned_tasks, self.runners_up, []
        for at, name in enumerate(self.names):
            samples, stored = float(self.samples[at]), float(tasks.stored_samples[at])
            assessment = self.stored_assessments[at] if self.stored_assessments else _assess(self, at)
            details = {**{key: float(getattr(tasks, key)[at]) for key in SET_BY_CODEC}, **assessment}
            result = TaskResult(
                name=name,
                codec=self.codecs[at],
                bits=float(self.bits[at]),
                samples=round(samples) if self.whole_samples else samples,
                stored_samples=int(stored) if stored.is_integer() else stored,
                error=float(self.errors[at]),
                metric=tasks.metric(at).name,
                runner_up=runners_up[at],
                **details,
            )
            results.append(result)
        return tuple(results)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the plan."""
        if self.stored_assessments:  # a file holds all of its notes
            return self.solver_notes
        return (*self.solver_notes, *_sample_warnings(self), *_airtime_warnings(self))

    @cached_property
    def digest(self) -> str:
        """Eight hexadecimal digits that identify the scenario, and the codecs and samples chosen for it."""
        return digest_of([self.scenario.digest, self.codecs, self.samples.tolist()])

    @cached_property
    def schedule(self) -> DataFrame:
        """The audited timetable, as a DataFrame with the columns of schedule.csv."""
        from pandas import DataFrame

        return DataFrame(self._schedule_columns)

    def __getitem__(self, name: str) -> TaskResult:
        if name not in self.names:
            raise KeyError(f"the plan has no task {shown(name)}; {suggest(str(name), self.names)}")
        return self.results[self.names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Plan:
        """Read a plan.json. It needs no other file.

        Parameters
        ----------
        path : str or path-like
            A file that `save` or `curveplan optimize` wrote, in this or an earlier release.

        Returns
        -------
        Plan

        Raises
        ------
        InputError
            If the file is missing or damaged, or is in a newer format.
        """
        from ..io.plan_file import read_plan

        return read_plan(Path(path).expanduser())

    def to_dict(self) -> dict[str, Any]:
        """Convert the plan to plain values.

        Returns
        -------
        dict
            Exactly what plan.json holds, the scenario included.
        """
        from ..io.plan_file import plan_document

        return plan_document(self)

    def to_frame(self) -> DataFrame:
        """Tabulate the plan by task.

        Returns
        -------
        pandas.DataFrame
            The columns of plan.csv, indexed by the task's name.

        Examples
        --------
        >>> from curveplan import Scenario, solve
        >>> solve(Scenario.load("paper", curves="paper")).to_frame().loc["mnist", "curve_source"]
        'paper'
        """
        from pandas import DataFrame

        from ..io.plan_file import task_table

        frame = DataFrame(task_table(self)).set_index("task")
        numbers = frame.columns.intersection(["error", "error_low", "error_high", "runner_up_rise", "score"])
        return frame.astype(dict.fromkeys(numbers, float))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan atomically, in the format that the suffix of `path` names.

        Parameters
        ----------
        path : str or path-like
            ``.json`` is the whole plan, which `load` reads. ``.csv`` has a row for each task. ``.png``,
            ``.pdf`` and ``.svg`` are the figure, and ``.html`` is the `report`.

        Raises
        ------
        InputError
            If the suffix is another one.

        Examples
        --------
        >>> import tempfile
        >>> from curveplan import Scenario, solve
        >>> plan = solve(Scenario.load("paper", curves="paper"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plan.save(f"{folder}/plan.json")
        ...     Plan.load(f"{folder}/plan.json").to_dict() == plan.to_dict()
        True
        """
        from ..io.plan_file import write_plan_csv, write_plan_json

        file = Path(path).expanduser()
        suffix = file.suffix.lower()
        if suffix in _FIGURE_SUFFIXES:
            from ..reporting.plan_plots import plot_plan

            plot_plan(file, self)
        elif suffix == ".html":
            self.report(file)
        elif suffix == ".csv":
            write_plan_csv(file, self)
        elif suffix in (".json", ""):
            write_plan_json(file, self)
        else:
            raise InputError(
                f"{path}: a plan cannot be saved as {suffix}; use .json, .csv, .html, .png, .pdf or .svg"
            )

    def save_schedule(self, path: str | os.PathLike[str], *, note: Note | None = None) -> None:
        """Write the audited timetable as a CSV file, with a row for each burst.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        note : callable, optional
            Receives each note about the timetable. By default notes go to the ``curveplan`` logger.
        """
        from ..io.files import write_columns

        with notes_to(note):
            write_columns(Path(path).expanduser(), self._schedule_columns)

    def report(self, path: str | os.PathLike[str], validation: Validation | None = None) -> None:
        """Write a report as one HTML file, which works offline and can be sent to a colleague.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        validation : Validation, optional
            What `validate` returned for this plan, to be shown in the report.

        Examples
        --------
        >>> from curveplan import Scenario, solve
        >>> solve(Scenario.load("paper", curves="paper")).report("report.html")
        """
        from ..reporting.html import write_report

        write_report(Path(path).expanduser(), self, validation)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the plan.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes for the main panel. By default the whole figure is drawn in a new window.

        Returns
        -------
        matplotlib.axes.Axes
            The main panel.
        """
        from ..reporting.plan_plots import draw_plan

        return draw_plan(self, ax)

    @cached_property
    def _schedule_columns(self) -> dict[str, Any]:
        from .timetable import schedule_columns

        return schedule_columns(self)

    def _report(self) -> RenderableType:
        from ..reporting.plan import plan_report

        return plan_report(self)

    def __repr__(self) -> str:
        totals = (f"{key}={getattr(self, key):.4g}" for key in ("weighted_error", "energy_j", "gap"))
        return f"<Plan for {len(self.names)} tasks: {', '.join(totals)}>"

    def __getstate__(self) -> dict[str, Any]:
        # The solver's source of sensitivities holds its working state, so only the values are pickled.
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"sensitivity": Sensitivity(dict(self.prices), self.runners_up)}


def fitted_curve(plan: Plan, at: int) -> Curve | None:
    """Return the curve behind a task's prediction, or None if the scenario has only its numbers."""
    tasks, by_task = plan.planned_tasks, plan.scenario.curves.get(plan.names[at])
    curve = by_task and by_task.codecs.get(plan.codecs[at])
    # The task's numbers may have been replaced since they were taken from its curve.
    is_current = curve and (curve.a, curve.b, curve.floor) == (tasks.a[at], tasks.b[at], tasks.floor[at])
    return curve if is_current else None


def _assess(plan: Plan, at: int) -> dict[str, Any]:
    """Return the fields of a `TaskResult` that say how far its prediction can be trusted."""
    tasks, curve = plan.planned_tasks, fitted_curve(plan, at)
    if curve is None:
        metric = tasks.metric(at)
        is_impossible = plan.errors[at] > metric.most_error
        return {"flags": (f"predicted {metric.error_label} is above 1",)} if is_impossible else {}
    by_codec, stored = plan.scenario.curves[plan.names[at]].codecs, float(tasks.stored_samples[at])
    total, near_tie, runner_up = stored + float(plan.samples[at]), False, plan.runners_up[at]
    # A lossless codec has the same curve as raw samples, and so the same noise.
    if runner_up and (rival := by_codec.get(runner_up.codec)) and rival != curve:
        same_bits = plan.bits[at] / (rival.bits_per_sample or tasks.bits_per_sample[at])
        noise = math.hypot(curve.noise(total), rival.noise(stored + min(same_bits, tasks.max_samples[at])))
        near_tie = bool(abs(runner_up.rise) < tasks.weight[at] * noise)
    assessment = curve.assess(total)
    return {
        "curve_source": curve.source,
        "error_interval": assessment.interval,
        "flags": assessment.flags,
        **{key: getattr(curve, key) for key in ("form", "profile", "recipe")},
        "near_tie": near_tie,
        "data_set_cap": bool(tasks.max_samples[at] == unstored_samples(curve, stored) < math.inf),
    }


def _sample_warnings(plan: Plan) -> Iterator[str]:
    """Yield one warning for each kind of doubtful sample count, however many tasks it concerns."""
    tasks, samples = plan.planned_tasks, plan.samples
    totals, capped, extrapolated = tasks.stored_samples + samples, [], []
    for at, name in enumerate(plan.names if plan.scenario.curves else ()):
        if curve := fitted_curve(plan, at):
            left = unstored_samples(curve, tasks.stored_samples[at])
            if tasks.weight[at] and tasks.max_samples[at] == left < samples[at] + 1:
                capped.append(f"{shown(name)} ({curve.train_size:,} samples)")
            if curve.size_range and totals[at] > _FAR_BEYOND * curve.size_range[1]:
                extrapolated.append(
                    f"{shown(name)} ({totals[at]:,.0f}, measured to {curve.size_range[1]:,.0f})"
                )
    if capped:
        yield (
            f"The size of the measured data set limits {listing(capped)}. If the device can collect more, "
            "give the task a larger max_samples, or max_samples: unlimited."
        )
    remedy = "Give arrivals or max_samples to say how much data there will be."
    if extrapolated:
        yield (
            f"The plan relies on far more samples than were measured for {listing(extrapolated)}, so the "
            f"prediction there is a long extrapolation. Measure a larger pilot to check it, or set "
            "arrivals or max_samples to what the device will really collect."
        )
    unbounded = [sender.arrivals is None for sender in plan.scenario.senders]
    collected = plan.sensor_bits[unbounded].max(axis=0, initial=0) / tasks.bits_per_sample
    plausible = np.clip(tasks.deadline_s * _PLAUSIBLE_SAMPLES_PER_S, *_PLAUSIBLE_SAMPLES)
    if len(excessive := np.flatnonzero((collected > plausible) & (tasks.max_samples == math.inf))):
        counts = listing(f"{collected[at]:,.0f} samples for {shown(plan.names[at])}" for at in excessive)
        yield f"The plan assumes that one device has {counts}, which is more than most can collect. {remedy}"


def _airtime_warnings(plan: Plan) -> Iterator[str]:
    bursts, senders = plan.transmissions, plan.scenario.senders
    on_air_s = np.bincount(bursts.sensor, bursts.share * (bursts.end_s - bursts.start_s), len(senders))
    for sender, seconds in zip(senders, on_air_s, strict=True):
        if seconds >= _LONG_ON_AIR_S and not sender.link.circuit_w:
            who = f"Sensor {shown(sender.name)}" if plan.scenario.sensors else "The radio"
            yield (
                f"{who} is on air for {seconds / _DAY_S:.3g} days, which is free only because link.circuit_w "
                "is 0. A real one draws 10 to 600 mW; give circuit_w, or a preset such as radio: lte_m."
            )
            break
