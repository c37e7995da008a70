"""The timetable that firmware follows: when each sensor transmits, for which task, at what rate and power.

A plan gives average shares of each interval. `timetable` turns them into rows that keep every limit, and
`schedulable` makes sure that a plan promises no more than its timetable delivers.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InfeasibleError, shown
from ..power_law import error_at
from ..scenario.scenario import Scenario
from ..scenario.sensor import Sensor
from ..scenario.values import Floats, Indices
from .audit import audit, audit_timetable
from .plan import Plan, SensorResults
from .tdma import EARLY_BITS, by_sensor, schedule_bursts

MOST_ROWS = 100_000
_ROUNDING = 1e-9  # relative error of a sum of bits
_RESERVES = (0.002, 0.01, 0.05, 0.25)  # shares of the limits that are held back, in turn, to make a plan fit
_log = logging.getLogger(__name__)

ROW = np.dtype(
    [
        *((key, np.intp) for key in ("sensor", "task", "burst")),
        *((key, float) for key in ("start_s", "end_s", "rate_bps", "power_w", "bits", "samples")),
    ]
)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Rows in order of time, of which no two overlap, and the bits that they deliver by [sensor, task].

    Each field of `ROW` is a column, such as ``timetable.start_s``. Rows with the same `burst` share one
    wake-up, and the radio stays on between them. `samples` counts those that a row completes.
    """

    rows: NDArray[Any]
    sensor_bits: Floats

    def __getattr__(self, key: str) -> NDArray[Any]:
        if key not in (ROW.names or ()):
            raise AttributeError(key)
        return self.rows[key]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def wake_ups(self) -> Indices:
        """The number of bursts of each sensor."""
        return np.bincount(self.sensor[np.diff(self.burst, prepend=-1) != 0], minlength=len(self.sensor_bits))

    @property
    def airtime_s(self) -> Floats:
        """How long the radio transmits in each row."""
        return np.asarray(self.end_s - self.start_s)

    @property
    def stay_awake_s(self) -> Floats:
        """How long the radio stays on after each row, because that costs less than waking again."""
        waits_s = np.where(np.diff(self.burst) == 0, self.start_s[1:] - self.end_s[:-1], 0.0)
        return np.append(waits_s, 0.0)[: len(self)]


def timetable(scenario: Scenario, plan: Plan, *, whole_bytes: bool = False) -> Timetable:
    """Lay out a plan's transmissions as rows. Each sensor serves its earliest deadline first.

    With `whole_bytes`, each row carries a whole number of bytes, and a task's last byte is padded.
    """
    sent, senders = plan.transmissions, scenario.senders
    bursts = schedule_bursts(senders, sent)
    pieces = np.zeros(len(bursts.row), ROW)
    pieces["sensor"], pieces["burst"] = bursts.sensor, np.cumsum(bursts.wakes)
    pieces["start_s"], pieces["end_s"] = bursts.start_s, bursts.end_s
    pieces["rate_bps"], pieces["power_w"] = sent.rate_bps[bursts.row], sent.power_w[bursts.row]
    pieces["bits"] = bursts.length_s * pieces["rate_bps"]
    pieces = pieces[pieces["bits"] > 0]

    by_deadline = np.argsort(scenario.due_s, kind="stable")
    sensor_bits, parts = np.zeros(plan.sensor_bits.shape), [pieces[:0]]
    for s, own in enumerate(by_sensor(pieces["sensor"], len(senders))):
        tasks = by_deadline[plan.sensor_bits[s, by_deadline] > 0]
        if len(own) and len(tasks):
            rows, sensor_bits[s, tasks] = _split_by_task(
                _merged(_after_arrival(senders[s], pieces[own])),
                tasks,
                plan.sensor_bits[s, tasks],
                scenario.due_s[tasks],
            )
            parts.append(_counted(rows, sensor_bits[s], plan, whole_bytes))
    rows = np.concatenate(parts)
    return Timetable(rows[np.argsort(rows["start_s"], kind="stable")], sensor_bits)


def _after_arrival(sensor: Sensor, pieces: NDArray[Any]) -> NDArray[Any]:
    """Slow down any piece that would run ahead of the arrivals."""
    if sensor.arrivals:
        arrived = sensor.arrivals.bits_by(pieces["end_s"]) * (1 + _ROUNDING / 2) + 2 * EARLY_BITS
        ahead = np.maximum.accumulate(np.maximum(np.cumsum(pieces["bits"]) - arrived, 0.0))
        kept = np.maximum(1 - np.diff(ahead, prepend=0.0) / pieces["bits"], _ROUNDING)
        pieces["bits"] *= kept
        pieces["rate_bps"] *= kept
    return pieces


def _merged(pieces: NDArray[Any]) -> NDArray[Any]:
    """Join the consecutive pieces that have the same rate and power."""
    same = (pieces[key][1:] == pieces[key][:-1] for key in ("rate_bps", "power_w"))
    continues = np.logical_and.reduce([pieces["start_s"][1:] == pieces["end_s"][:-1], *same])
    first = np.flatnonzero(np.append(True, ~continues))
    rows = pieces[first]
    rows["end_s"] = np.maximum.reduceat(pieces["end_s"], first)
    rows["bits"] = np.add.reduceat(pieces["bits"], first)
    return rows


def _split_by_task(
    pieces: NDArray[Any], tasks: Indices, task_bits: Floats, due_s: Floats
) -> tuple[NDArray[Any], Floats]:
    """Cut one sensor's pieces where its tasks change. Return the rows, and the bits that each task gets."""
    sent_bits = np.append(0.0, np.cumsum(pieces["bits"]))
    edges_s = np.column_stack([pieces["start_s"], pieces["end_s"]]).ravel()
    in_time_bits, due_bits = np.interp(due_s, edges_s, np.repeat(sent_bits, 2)[1:-1]), np.cumsum(task_bits)
    missing = np.diff(np.maximum.accumulate(np.maximum(due_bits - in_time_bits, 0.0)), prepend=0.0)
    got_bits = np.maximum(task_bits - missing, 0.0)
    # Each task takes the latest airtime that it can, which keeps the server's buffer as empty as possible.
    done_bits = np.cumsum(got_bits)
    last_bits = done_bits + np.minimum.accumulate((in_time_bits - done_bits)[::-1])[::-1]
    last_bits = _snapped(np.minimum(last_bits, in_time_bits), sent_bits)
    first_bits = _snapped(last_bits - got_bits, np.union1d(sent_bits, last_bits[:-1]))

    edges = np.unique(np.concatenate([sent_bits, first_bits, last_bits]).clip(0, sent_bits[-1]))
    task = np.searchsorted(last_bits, edges[:-1], "right").clip(max=len(tasks) - 1)
    used = (edges[:-1] >= first_bits[task]) & (edges[1:] <= last_bits[task])
    low, high, task = edges[:-1][used], edges[1:][used], task[used]
    piece = np.searchsorted(sent_bits, low, "right") - 1
    rows = pieces[piece]
    start_s, end_s = rows["start_s"].copy(), rows["end_s"].copy()
    for key, at_bits in (("start_s", low), ("end_s", high)):
        into_s = (at_bits - sent_bits[piece]) / rows["bits"] * (end_s - start_s)
        rows[key] = np.where(at_bits == sent_bits[piece + 1], end_s, np.minimum(start_s + into_s, end_s))
    rows["task"], rows["bits"], rows["end_s"] = (
        tasks[task],
        high - low,
        np.minimum(rows["end_s"], due_s[task]),
    )
    return rows, np.where(missing <= _ROUNDING * due_bits, task_bits, got_bits)


def _snapped(bits: Floats, edges: Floats) -> Floats:
    """Move each value to an edge that it misses by rounding error alone, so that no sliver is left."""
    near = np.minimum(1e-11 * edges[-1], 1.0)
    nearest = edges[np.searchsorted(edges, bits - near).clip(max=len(edges) - 1)]
    return np.where(abs(nearest - bits) <= near, nearest, bits)


def _counted(rows: NDArray[Any], task_bits: Floats, plan: Plan, whole_bytes: bool) -> NDArray[Any]:
    """Count the samples that each of one sensor's rows completes, and round the rows to whole bytes."""
    task, total_bits = rows["task"], np.cumsum(rows["bits"])
    is_first = np.diff(task, prepend=-1) != 0
    done_bits = total_bits - np.maximum.accumulate(np.where(is_first, total_bits - rows["bits"], 0.0))
    if whole_bytes:  # the smallest rows, up to half a byte in all, pass their bits to their neighbours
        smallest = np.argsort(rows["bits"])
        kept = np.sort(
            smallest[np.cumsum(rows["bits"][smallest]) >= min(4, task_bits[task].min(initial=8) / 2)]
        )
        rows, task, done_bits = rows[kept], task[kept], done_bits[kept]
    is_first, is_last = np.diff(task, prepend=-1) != 0, np.diff(task, append=-1) != 0
    done_bits = np.where(is_last, task_bits[task], np.minimum(done_bits, task_bits[task]))

    def by_row(done: Floats) -> Floats:
        return done - np.where(is_first, 0.0, np.roll(done, 1))

    if whole_bytes:
        rounded = np.where(is_last, -_floor(-done_bits / 8), _floor((done_bits + 0.5) / 8))
        rows["bits"], length_s = 8 * by_row(rounded), rows["end_s"] - rows["start_s"]
        done_bits = np.minimum(8 * rounded, task_bits[task])
        differs = abs(rows["bits"] / rows["rate_bps"] - length_s) > 2 * np.spacing(rows["end_s"])
        np.divide(rows["bits"], length_s, out=rows["rate_bps"], where=differs & (length_s > 0))
    rows["samples"] = by_row(_floor(done_bits * (plan.samples[task] / plan.bits[task])))
    return rows[rows["bits"] > 0]


def _floor(values: Floats) -> Floats:
    """Round down, unless a value misses the next whole number by rounding error alone."""
    return np.floor(values + np.minimum(1e-9 + 1e-13 * abs(values), 0.4))


def schedulable(scenario: Scenario, solve: Callable[[Scenario], Plan], *, fixed: bool = False) -> Plan:
    """Solve a scenario, and return an audited plan whose timetable delivers all of its samples.

    The few samples for which the timetable has no room are taken off the plan. If they cannot be spared,
    because the samples are `fixed` or a task has a `max_error`, the solve is repeated with tighter limits.
    A plan in fractions of samples is a relaxation, and is left as it is.
    """
    plan = solve(scenario)
    audit(scenario, plan)
    if scenario.is_ideal or not plan.whole_samples:
        return plan
    bound, reserves = plan.objective * (1 - plan.gap), iter(_RESERVES)
    while True:
        fitted, rows = _fitted(plan)
        tasks = fitted.planned_tasks
        lacking = (fitted.errors > tasks.max_error) | (np.isinf(fitted.errors) & (tasks.weight > 0)) | fixed
        lacking &= fitted.samples < plan.samples
        if not lacking.any():
            audit_timetable(scenario, fitted, rows)
            gap = max(1 - bound / fitted.objective, 0.0) if fitted.objective else 0.0
            return fitted if fitted is plan and plan.gap >= gap - _ROUNDING else replace(fitted, gap=gap)
        try:
            plan = replace(solve(_tightened(scenario, next(reserves))), scenario=scenario)
        except (InfeasibleError, StopIteration):
            n = np.argmax(lacking)
            raise InfeasibleError(
                f"task {shown(plan.names[n])} needs {plan.samples[n]:.0f} samples, which fit the limits on "
                f"average, but its timetable has room for only {fitted.samples[n]:.0f}; send it fewer, or "
                "raise max_energy_j, budget_bits or its deadline_s"
            ) from None


def _fitted(plan: Plan) -> tuple[Plan, Timetable]:
    """Return the plan with just the samples that its timetable delivers, and that timetable."""
    scenario, fitted = plan.scenario, plan
    rows = timetable(scenario, plan, whole_bytes=True)
    while (is_short := rows.sensor_bits < fitted.sensor_bits).any():
        delivered, size = rows.sensor_bits, plan.planned_tasks.bits_per_sample
        if plan.whole_samples:
            delivered = _floor(delivered / size) * size
        fitted = _restated(plan, np.where(is_short, delivered, fitted.sensor_bits), rows)
        rows = timetable(scenario, fitted, whole_bytes=True)
    # A plan that an earlier release saved may have counted its wake-ups in another layout.
    wake_j = np.array([sender.link.wake_j for sender in scenario.senders])
    if fitted is not plan or (wake_j.any() and wake_j @ (rows.wake_ups > plan.wake_ups)):
        fitted = _restated(plan, fitted.sensor_bits, rows)
    return fitted, rows


def _restated(plan: Plan, sensor_bits: Floats, rows: Timetable) -> Plan:
    """Return the plan with these bits, and with the energy of these rows."""
    tasks, bits = plan.planned_tasks, sensor_bits.sum(axis=0)
    samples = np.rint(bits / tasks.bits_per_sample) if plan.whole_samples else bits / tasks.bits_per_sample
    errors = error_at(samples + tasks.stored_samples, tasks.a, tasks.b, tasks.floor)
    weighted_error = float(tasks.weight @ np.where(tasks.weight > 0, errors, 0.0))
    energy_j = sum(energy_by_cause(plan.scenario, rows).values(), np.zeros(len(sensor_bits)))
    energy_weight = plan.scenario.energy_weight if plan.method == "merged" else 0.0
    return replace(
        plan,
        objective=weighted_error + energy_weight * float(energy_j.sum()),
        energy_j=float(energy_j.sum()),
        weighted_error=weighted_error,
        bits=bits,
        samples=samples,
        errors=errors,
        per_sensor=SensorResults(plan.transmissions, sensor_bits, energy_j, rows.wake_ups),
    )


def energy_by_cause(scenario: Scenario, rows: Timetable) -> dict[str, Floats]:
    """Return each sensor's energy in joules, by cause. `amplifier` is the amplifier's loss."""

    def of_links(key: str) -> Floats:
        return np.array([getattr(sender.link, key) for sender in scenario.senders])

    def total(by_row: Floats) -> Floats:
        return np.bincount(rows.sensor, by_row, len(scenario.senders)).astype(float)

    radiated_j, awake_s = total(rows.airtime_s * rows.power_w), total(rows.airtime_s + rows.stay_awake_s)
    return {
        "radiated": radiated_j,
        "amplifier": radiated_j * (1 / of_links("amplifier_efficiency") - 1),
        "circuit": of_links("circuit_w") * awake_s,
        "sleep": of_links("sleep_w") * (scenario.tasks.deadline_s.max() - awake_s),
        "waking": of_links("wake_j") * rows.wake_ups,
    }


def _tightened(scenario: Scenario, reserve: float) -> Scenario:
    """Return the scenario with a share of its time, energy and data held back."""
    kept = 1 - reserve
    sensors = tuple(
        replace(
            sensor,
            link=replace(sensor.link, duty_cycle=sensor.link.duty_cycle * kept),
            budget_bits=sensor.budget_bits * kept,
            max_energy_j=sensor.max_energy_j * kept,
        )
        for sensor in scenario.senders
    )
    tasks = replace(scenario.tasks, deadline_s=scenario.tasks.deadline_s - reserve * scenario.due_s)
    return replace(scenario, tasks=tasks, sensors=sensors, budget_bits=scenario.budget_bits * kept)


def schedule_columns(plan: Plan) -> dict[str, list[Any]]:
    """Lay out and audit a plan's timetable, and return the columns of schedule.csv."""
    fitted, whole = _fitted(plan)
    audit_timetable(plan.scenario, fitted, whole)
    if (missing := plan.bits.sum() - fitted.bits.sum()) >= 1:
        _log.info(
            f"The timetable leaves out {missing:.3g} of the plan's {plan.bits.sum():.3g} bits, because the "
            "sensors cannot take turns finely enough. A new plan in whole samples allows for that."
        )
    if len(whole) > MOST_ROWS:
        _log.info(
            f"The timetable is cut to its first {MOST_ROWS:,} rows of {len(whole):,}, "
            f"at {whole.start_s[MOST_ROWS]:g} s."
        )
    rows, stay_awake_s = whole.rows[:MOST_ROWS], whole.stay_awake_s[:MOST_ROWS]
    columns = {
        "sensor": np.array(plan.sensor_names, object)[rows["sensor"]],
        "task": np.array(plan.names, object)[rows["task"]],
        **{key: rows[key] for key in ("start_s", "end_s", "rate_bps", "power_w")},
        **{key: rows[key].astype(np.int64) for key in ("bits", "samples")},
        "tx_dbm": np.round(10 * np.log10(rows["power_w"]) + 30, 9) + 0.0,
        **({"stay_awake_s": stay_awake_s} if stay_awake_s.any() else {}),
    }
    return {key: column.tolist() for key, column in columns.items()}
