"""The timetable that firmware follows: when each sensor transmits, for which task, at what rate and power.

A plan gives average shares of each interval. `timetable` turns them into rows that keep every limit, and
`schedulable` makes sure that a plan promises no more than its timetable delivers.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InfeasibleError, shown
from ..power_law import error_at
from ..scenario.scenario import Scenario
from ..scenario.sensor import Sensor
from ..scenario.values import Floats, Indices
from .audit import audit, audit_timetable
from .frames import pack_frames
from .plan import Plan, SensorResults, Transmissions
from .tdma import EARLY_BITS, ROW, Records, by_sensor, schedule_bursts

MOST_ROWS = 100_000
_ROUNDING = 1e-9  # relative error of a sum of bits
_RESERVES = (0.002, 0.01, 0.05, 0.25)  # shares of the limits that are held back, in turn, to make a plan fit
_MOST_SWAPS = 3
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Rows in order of time, of which no two overlap, and the bits that they deliver by [sensor, task].

    Each field of `ROW` is a column, such as ``timetable.start_s``. Rows with the same `burst` share one
    wake-up, and the radio stays on between them. `samples` counts those that a row completes.
    """

    rows: Records
    sensor_bits: Floats
    sensing_j_per_bit: Floats  # by task

    def __getattr__(self, key: str) -> Records:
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
    def stay_awake_s(self) -> Floats:
        """How long the radio stays on after each row, because that costs less than waking again."""
        free_s = np.where(self.frames > 0, self.start_s + self.frames * self.period_s, self.end_s)
        waits_s = np.where(np.diff(self.burst) == 0, self.start_s[1:] - free_s[:-1], 0.0)
        return np.append(waits_s, 0.0)[: len(self)]


def timetable(scenario: Scenario, plan: Plan, *, whole_bytes: bool = False) -> Timetable:
    """Lay out a plan's transmissions as rows. Each sensor serves its earliest deadline first.

    With `whole_bytes`, each row carries a whole number of bytes, and a task's last byte is padded.
    """
    return _rows(scenario, plan, _pieces(scenario.senders, plan.transmissions), whole_bytes)


def _pieces(senders: tuple[Sensor, ...], sent: Transmissions) -> Records:
    """Return the bursts as rows that belong to no task yet."""
    bursts = schedule_bursts(senders, sent)
    pieces = np.zeros(len(bursts.row), ROW)
    pieces["sensor"], pieces["burst"] = bursts.sensor, np.cumsum(bursts.wakes)
    pieces["start_s"], pieces["end_s"] = bursts.start_s, bursts.end_s
    pieces["rate_bps"], pieces["power_w"] = sent.rate_bps[bursts.row], sent.power_w[bursts.row]
    pieces["bits"] = bursts.length_s * pieces["rate_bps"]
    return _carrying(pieces)


def _carrying(rows: Records) -> Records:
    """Drop the rows that have no bits. For records, `take` and `compress` are faster than indexing."""
    has_bits = rows["bits"] > 0
    return rows if has_bits.all() else rows.compress(has_bits)


def _rows(scenario: Scenario, plan: Plan, pieces: Records, whole_bytes: bool) -> Timetable:
    """Share the pieces among the tasks."""
    senders = scenario.senders
    sensing_j_per_bit = plan.planned_tasks.sample_j / plan.planned_tasks.bits_per_sample
    if has_frames(scenario):
        rows, sensor_bits = pack_frames(plan, pieces)
        for s, own in enumerate(by_sensor(rows["sensor"], len(senders))):
            rows[own] = _counted(rows[own], sensor_bits[s], plan, whole_bytes=False)
        return Timetable(rows, sensor_bits, sensing_j_per_bit)

    by_deadline = np.argsort(scenario.due_s, kind="stable")
    sensor_bits, parts = np.zeros(plan.sensor_bits.shape), [pieces[:0]]
    for s, own in enumerate(by_sensor(pieces["sensor"], len(senders))):
        tasks = by_deadline[plan.sensor_bits[s, by_deadline] > 0]
        if len(own) and len(tasks):
            merged = _merged(_after_arrival(senders[s], pieces.take(own)))
            rows, sensor_bits[s, tasks] = _split_by_task(
                merged, tasks, plan.sensor_bits[s, tasks], scenario.due_s[tasks]
            )
            parts.append(_counted(rows, sensor_bits[s], plan, whole_bytes))
    rows = np.concatenate(parts)
    rows["airtime_s"] = rows["end_s"] - rows["start_s"]
    return Timetable(rows.take(np.argsort(rows["start_s"], kind="stable")), sensor_bits, sensing_j_per_bit)


def has_frames(scenario: Scenario) -> bool:
    """Whether the timetable is in frames, as it is for every sensor if any has them."""
    return any(sender.link.has_frames for sender in scenario.senders)


def _after_arrival(sensor: Sensor, pieces: Records) -> Records:
    """Slow down any piece that would run ahead of the arrivals."""
    if sensor.arrivals:
        arrived = sensor.arrivals.bits_by(pieces["end_s"]) * (1 + _ROUNDING / 2) + 2 * EARLY_BITS
        ahead = np.maximum.accumulate(np.maximum(np.cumsum(pieces["bits"]) - arrived, 0.0))
        kept = np.maximum(1 - np.diff(ahead, prepend=0.0) / pieces["bits"], _ROUNDING)
        pieces["bits"] *= kept
        pieces["rate_bps"] *= kept
    return pieces


def _merged(pieces: Records) -> Records:
    """Join the consecutive pieces that have the same rate and power."""
    same = (pieces[key][1:] == pieces[key][:-1] for key in ("rate_bps", "power_w"))
    continues = np.logical_and.reduce([pieces["start_s"][1:] == pieces["end_s"][:-1], *same])
    first = np.flatnonzero(np.append(True, ~continues))
    rows = pieces.take(first)
    rows["end_s"] = np.maximum.reduceat(pieces["end_s"], first)
    rows["bits"] = np.add.reduceat(pieces["bits"], first)
    return rows


def _split_by_task(
    pieces: Records, tasks: Indices, task_bits: Floats, due_s: Floats
) -> tuple[Records, Floats]:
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
    rows = pieces.take(piece)
    start_s, end_s = rows["start_s"].copy(), rows["end_s"].copy()
    for key, at_bits in (("start_s", low), ("end_s", high)):
        into_s = (at_bits - sent_bits[piece]) / rows["bits"] * (end_s - start_s)
        rows[key] = np.where(at_bits == sent_bits[piece + 1], end_s, np.minimum(start_s + into_s, end_s))
    rows["task"], rows["bits"], rows["end_s"] = (
        tasks[task],
        high - low,
        np.minimum(rows["end_s"], due_s[task]),
    )
    return rows, np.where(
        missing <= _ROUNDING * due_bits + np.minimum(1e-6 * task_bits, 1), task_bits, got_bits
    )


def _snapped(bits: Floats, edges: Floats) -> Floats:
    """Move each value to an edge that it misses by rounding error alone, so that no sliver is left."""
    near = np.minimum(1e-11 * edges[-1], 1.0)
    nearest = edges[np.searchsorted(edges, bits - near).clip(max=len(edges) - 1)]
    return np.where(abs(nearest - bits) <= near, nearest, bits)


def _counted(rows: Records, task_bits: Floats, plan: Plan, whole_bytes: bool) -> Records:
    """Count the samples that each of one sensor's rows completes, and round the rows to whole bytes."""
    task, total_bits = rows["task"], np.cumsum(rows["bits"])
    is_first = np.diff(task, prepend=-1) != 0
    done_bits = total_bits - np.maximum.accumulate(np.where(is_first, total_bits - rows["bits"], 0.0))
    if whole_bytes:  # the smallest rows, up to half a byte in all, pass their bits to their neighbours
        smallest = np.argsort(rows["bits"])
        kept = np.sort(
            smallest[np.cumsum(rows["bits"][smallest]) >= min(4, task_bits[task].min(initial=8) / 2)]
        )
        rows, task, done_bits = rows.take(kept), task[kept], done_bits[kept]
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
    return _carrying(rows)


def _floor(values: Floats) -> Floats:
    """Round down, unless a value misses the next whole number by rounding error alone."""
    return np.floor(values + np.minimum(1e-9 + 1e-13 * abs(values), 0.4))


def schedulable(scenario: Scenario, solve: Callable[[Scenario], Plan], *, fixed: bool = False) -> Plan:
    """Solve a scenario, and return an audited plan whose timetable delivers all of its samples.

    The few samples for which the timetable has no room are taken off the plan. If they cannot be spared,
    because the samples are `fixed` or a task has a `max_error`, the solve is repeated with tighter limits.
    A plan in fractions of samples is a relaxation, and is left as it is unless the link has frames.
    """
    plan = solve(scenario)
    audit(scenario, plan)
    if scenario.is_ideal or not (plan.whole_samples or has_frames(scenario)):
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
            notes = _beyond_calibration(scenario, rows)
            vars(fitted)["timetable"] = rows
            return annotated(fitted, gap if gap > plan.gap + _ROUNDING else plan.gap, *notes)
        try:
            plan = replace(solve(_tightened(scenario, next(reserves))), scenario=scenario)
        except (InfeasibleError, StopIteration):
            n = np.argmax(lacking)
            raise InfeasibleError(
                f"task {shown(plan.names[n])} needs {plan.samples[n]:.0f} samples, which fit the limits on "
                f"average, but its timetable has room for only {fitted.samples[n]:.0f}; send it fewer, or "
                "raise max_energy_j, budget_bits or its deadline_s"
            ) from None


def annotated(plan: Plan, gap: float, *notes: str) -> Plan:
    """Return the plan with this gap and further notes. It keeps any timetable that has been laid out."""
    copy = replace(plan, gap=gap, solver_notes=(*plan.solver_notes, *notes))
    if "timetable" in vars(plan):
        vars(copy)["timetable"] = plan.timetable
    return copy


def _beyond_calibration(scenario: Scenario, rows: Timetable) -> Iterator[str]:
    """Yield a note if the bursts or the signal levels are outside those to which a radio was fitted."""
    found = {}
    for sender, own in zip(scenario.senders, by_sensor(rows.sensor, len(scenario.senders)), strict=True):
        link = sender.link
        if link.calibrated and len(own):
            burst_bytes = np.bincount(np.unique(rows.burst[own], return_inverse=True)[1], rows.bits[own]) / 8
            used = {
                "payload_bytes": rows.payload_bytes[own] if link.frame_gap_s else burst_bytes,
                "level_dbm": (link.sent_dbm or 0) + 10 * np.log10(link.gain_at(rows.end_s[own])),
            }
            for key, (low, high) in link.calibrated.items():
                if len(outside := used[key][abs(used[key] - used[key].clip(low, high)) > 1e-6]):
                    found[key] = f"{outside[np.argmax(abs(outside - low))]:,.0f}", f"{low:,g} to {high:,g}"
    for key, (value, measured) in found.items():
        what, unit = (
            ("sends messages of", "bytes") if key == "payload_bytes" else ("transmits at a level of", "dBm")
        )
        yield (
            f"The plan {what} {value} {unit}, but the radio was calibrated on measurements from {measured} "
            f"{unit}, so its energy is extrapolated. Measure that case too, and calibrate again."
        )


def _fitted(plan: Plan) -> tuple[Plan, Timetable]:
    """Return the plan with just the samples that its timetable delivers, and that timetable."""
    scenario, fitted = plan.scenario, plan
    pieces = _pieces(scenario.senders, plan.transmissions)
    rows = _rows(scenario, plan, pieces, whole_bytes=True)
    for attempt in itertools.count():
        if not (rows.sensor_bits < fitted.sensor_bits).any():
            break
        fitted = _restated(plan, _given_up(fitted, rows.sensor_bits, may_swap=attempt < _MOST_SWAPS))
        rows = _rows(scenario, fitted, pieces, whole_bytes=True)
    # A plan that an earlier release saved may have counted its wake-ups in another layout.
    wake_j = np.array([sender.link.wake_j for sender in scenario.senders])
    if has_frames(scenario) or (wake_j.any() and wake_j @ (rows.wake_ups > plan.wake_ups)):
        fitted = _restated(plan, fitted.sensor_bits, rows)
    return fitted, rows


def _given_up(plan: Plan, delivered_bits: Floats, may_swap: bool) -> Floats:
    """Return the bits by [sensor, task] without the undelivered samples.

    With `may_swap`, a task that is due no later gives up as many bits instead, if that costs less.
    """
    tasks, sensor_bits, held = plan.planned_tasks, plan.sensor_bits.copy(), plan.samples.copy()
    size, curve = tasks.bits_per_sample, (tasks.a, tasks.b, tasks.floor)
    held += tasks.stored_samples
    for s, short in np.argwhere(delivered_bits < sensor_bits):
        own, n = sensor_bits[s] / size, short
        fewer = (plan.sensor_bits[s, n] - delivered_bits[s, n]) / size
        if plan.whole_samples:
            own, fewer = np.rint(own), np.maximum(-_floor(-fewer), 1)
        if may_swap:
            errors = error_at((held - fewer).clip(0), *curve)
            can_spare = (
                (fewer <= own) & (tasks.deadline_s <= tasks.deadline_s[n]) & (errors <= tasks.max_error)
            )
            with np.errstate(invalid="ignore"):
                cost = np.where(tasks.weight > 0, tasks.weight * (errors - error_at(held, *curve)), 0.0)
            cost[~can_spare] = math.inf
            n = np.argmin(cost) if cost.min() < cost[n] else n
        dropped = min(fewer[n], own[n])
        left_bits = (own[n] - dropped) * size[n]
        sensor_bits[s, n] = (
            min(left_bits, delivered_bits[s, n]) if n == short and not plan.whole_samples else left_bits
        )
        held[n] -= dropped
    return sensor_bits


def _restated(plan: Plan, sensor_bits: Floats, rows: Timetable | None = None) -> Plan:
    """Return the plan with these bits, and with the energy and the wake-ups of `rows` if they are given."""
    tasks, bits = plan.planned_tasks, sensor_bits.sum(axis=0)
    samples = np.rint(bits / tasks.bits_per_sample) if plan.whole_samples else bits / tasks.bits_per_sample
    errors = error_at(samples + tasks.stored_samples, tasks.a, tasks.b, tasks.floor)
    weighted_error = float(tasks.weight @ np.where(tasks.weight > 0, errors, 0.0))
    energy_j = plan.sensor_energy_j - (plan.sensor_bits - sensor_bits) @ (
        tasks.sample_j / tasks.bits_per_sample
    )
    wake_ups = plan.per_sensor.wake_ups if plan.per_sensor else None
    if rows is not None:
        wake_ups = rows.wake_ups
        energy_j = np.sum(list(energy_by_cause(plan.scenario, rows).values()), axis=0)
    energy_weight = plan.scenario.energy_weight if plan.method == "merged" else 0.0
    return replace(
        plan,
        objective=weighted_error + energy_weight * float(energy_j.sum()),
        energy_j=float(energy_j.sum()),
        weighted_error=weighted_error,
        bits=bits,
        samples=samples,
        errors=errors,
        per_sensor=SensorResults(plan.transmissions, sensor_bits, energy_j, wake_ups),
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
        "frames": of_links("frame_j") * total(rows.frames),
        "sensing": rows.sensor_bits @ rows.sensing_j_per_bit,
        "board": of_links("idle_w") * scenario.tasks.deadline_s.max(),
    }


def margins(plan: Plan, rows: Timetable) -> tuple[float, float]:
    """Return the least signal, in dB, and the least time, in seconds, that any row has to spare."""
    senders, planned, spare = plan.scenario.senders, plan.transmissions, math.inf
    groups = (by_sensor(each.sensor, len(senders)) for each in (rows, planned))
    for sender, own_rows, own in zip(senders, *groups, strict=True):
        link = sender.link
        if link.has_frames:
            snr = link.mode_table.snr[rows.mode[own_rows]]
            received_w = rows.power_w[own_rows] * link.gain_at(rows.end_s[own_rows])
        else:  # the rows' rates include their rounding to whole bytes
            snr = link.snr_for(planned.rate_bps[own] * (1 - _ROUNDING))
            received_w = planned.power_w[own] * link.gain_at(planned.end_s[own])
        spare = min(spare, np.min(received_w / (snr * link.noise_w), initial=math.inf))
    late_s = np.min(plan.scenario.tasks.deadline_s[rows.task] - rows.end_s)
    return max(10 * math.log10(spare), 0.0) if spare else 0.0, float(late_s)


def _tightened(scenario: Scenario, reserve: float) -> Scenario:
    """Return the scenario with a share of its time, energy and data held back."""
    kept = 1 - reserve
    sensors = tuple(
        replace(
            sensor,
            link=sensor.link
            if sensor.link.has_frames
            else replace(sensor.link, duty_cycle=sensor.link.duty_cycle * kept),
            budget_bits=sensor.budget_bits * kept,
            max_energy_j=sensor.max_energy_j * kept,
        )
        for sensor in scenario.senders
    )
    margin_s = scenario.margin_s + reserve * float(scenario.due_s.min())
    return replace(scenario, margin_s=margin_s, sensors=sensors, budget_bits=scenario.budget_bits * kept)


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
    if has_frames(plan.scenario):
        columns |= {key: rows[key].astype(np.int64) for key in ("frames", "payload_bytes")}
        columns["period_s"] = rows["period_s"]
        factors = [sender.link.spreading_factor for sender in plan.scenario.senders]
        if any(each is not None for each in factors):
            chosen = (
                None if factors[s] is None else int(factors[s][k])
                for s, k in rows[["sensor", "mode"]].tolist()
            )
            columns["spreading_factor"] = np.array(list(chosen), object)
    return {key: column.tolist() for key, column in columns.items()}
