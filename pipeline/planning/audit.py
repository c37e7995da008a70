"""Check a plan, and its timetable, against every constraint of the scenario.

The audit shares no code with the solvers or the scheduler: it works out the rate law, the arrivals and the
learning curves again from the scenario's fields. Its loops are compiled, because a whole solve may take 50
microseconds. Each test is written so that NaN fails it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import SolveError
from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..scenario.sensor import Arrivals
from ..scenario.values import Floats, Indices
from .compiled import kernel
from .plan import Plan

if TYPE_CHECKING:
    from .timetable import Timetable

# A share of each limit, or of all the bits sent. Sums over a million terms round to about a tenth of it.
_TOLERANCE = 1e-9
_OVER = 1 + _TOLERANCE
# A share of the last deadline. The times of a late, short burst hold few digits of its length.
_CLOCK_ROUNDING = 2e-15
# The most that whole bytes add to a row: what earlier rows left over, and the padding of a task's last byte.
_BYTE_ROUNDING_BITS = 24.0
_HOUR_S = 3600.0
_NONE = np.empty(0)
_NONE.flags.writeable = False


class _OnAir(NamedTuple):
    start_s: Floats
    end_s: Floats
    share: Floats
    rate_bps: Floats
    power_w: Floats


# The constraint that a compiled loop reports, by its index.
_FAULTS = (
    *("", "max_samples", "max_error", "whole_samples", "its own figures", "link.max_power_w"),
    *("the link's rates", "a deadline", "budget_bits", "arrivals", "buffer_bits"),
)
_SOUND, _SAMPLES, _ERROR, _WHOLE, _FIGURES, _POWER, _RATE, _DEADLINE, _BUDGET, _ARRIVALS, _BUFFER = range(11)


def audit(scenario: Scenario, plan: Plan) -> None:
    """Raise `SolveError` unless the plan keeps every limit, and its energy and errors are what it says."""
    if scenario.is_ideal:
        on_air = _OnAir(plan.start_s, plan.end_s, _NONE, plan.rate_bps, plan.power_w)
        _check_figures(scenario, plan)
        energy_j = _energy_on_air(scenario.link, on_air)
        _require(energy_j <= scenario.max_energy_j * _OVER, "max_energy_j")
        flow = scenario.arrivals, scenario.budget_bits, scenario.buffer_bits
        _replay(scenario, plan.end_s, plan.rate_bps, plan.bits, *flow)
    else:
        energy_j = _check_sensors(scenario, plan, _check_figures(scenario, plan))
    _require(_agree(plan.energy_j, energy_j), "its own figures")


def _check_figures(scenario: Scenario, plan: Plan) -> Floats:
    """Check each task's limits and error, and the objective. Return each task's bits per sample."""
    tasks, curves = scenario.tasks, _chosen_curves(scenario, plan)
    limits = tasks.weight, tasks.stored_samples, tasks.max_samples, tasks.max_error
    fault, error = _check_tasks(*curves, *limits, plan.bits, plan.samples, plan.errors, plan.whole_samples)
    _refuse(fault)
    objective = error + (scenario.energy_weight * plan.energy_j if plan.method == "merged" else 0.0)
    _require(_agree(plan.weighted_error, error) and _agree(plan.objective, objective), "its own figures")
    return curves[0]


def _agree(stated: float, true: float) -> bool:
    return math.isclose(stated, true, rel_tol=_TOLERANCE)


def _require(holds: Any, limit: str) -> None:
    if not holds:
        raise SolveError(f"the solver's plan breaks {limit}; please report this with the scenario")


def _refuse(fault: int) -> None:
    _require(fault == _SOUND, _FAULTS[fault])


def _chosen_curves(scenario: Scenario, plan: Plan) -> tuple[Floats, Floats, Floats, Floats]:
    """Each task's bits per sample, a, b and floor, under the codec that the plan names."""
    tasks, codecs = scenario.tasks, scenario.codecs
    if codecs is None:
        return tasks.bits_per_sample, tasks.a, tasks.b, tasks.floor
    offered = {choice: row for row, choice in enumerate(zip(codecs.task.tolist(), codecs.names, strict=True))}
    _require(all(choice in offered for choice in enumerate(plan.codecs)), "a task's choice of codecs")
    rows = [offered[choice] for choice in enumerate(plan.codecs)]
    size, a, b, floor = _frozen(
        codecs.bits_per_sample[rows], codecs.a[rows], codecs.b[rows], codecs.floor[rows]
    )
    return size, a, b, floor


def _frozen(*arrays: Floats) -> tuple[Floats, ...]:
    """Make arrays read-only, like a scenario's. numba would compile the loops again for writable ones."""
    for array in arrays:
        array.flags.writeable = False
    return arrays


def _check_sensors(scenario: Scenario, plan: Plan, bits_per_sample: Floats) -> float:
    """Check each sensor, then the band and the server that they share. Return the total energy."""
    sent, last_s, energy_j = plan.transmissions, scenario.tasks.deadline_s.max(), 0.0
    columns = sent.start_s, sent.end_s, sent.share, sent.rate_bps, sent.power_w
    slack_bits = _TOLERANCE * plan.bits.sum()
    _require(np.all(abs(plan.sensor_bits.sum(axis=0) - plan.bits) <= slack_bits), "its own figures")
    _require(np.all((sent.start_s >= 0) & (sent.start_s < sent.end_s) & (sent.end_s <= last_s)), "a deadline")
    for index, (sensor, own) in enumerate(zip(scenario.senders, _groups(scenario, sent.sensor), strict=True)):
        link, (bits,) = sensor.link, _frozen(plan.sensor_bits[index])
        _require(np.all(bits >= 0) and not bits[~sensor.tasks].any(), "a sensor's tasks")
        counts = bits / bits_per_sample
        _require(
            not plan.whole_samples or np.allclose(counts, np.rint(counts), _TOLERANCE, 0), "whole_samples"
        )
        on_air = _OnAir(*_frozen(*(column[own] for column in columns)))
        end_s, rate_bps, busy = _superpose(on_air)
        _require(np.all(busy <= link.duty_cycle * _OVER), "link.duty_cycle")
        _replay(scenario, end_s, rate_bps, bits, sensor.arrivals, sensor.budget_bits)
        wake_ups = plan.wake_ups[index] if link.wake_j else 1  # counting them takes a timetable
        _require(wake_ups >= bits.any(), "link.wake_j")
        spent_j = _energy_on_air(link, on_air) + link.sleep_w * last_s + link.wake_j * wake_ups
        _require(spent_j <= sensor.max_energy_j * _OVER, "max_energy_j")
        _require(_agree(plan.sensor_energy_j[index], spent_j), "its own figures")
        energy_j += spent_j
    end_s, rate_bps, busy = _superpose(_OnAir(*columns))
    _require(np.all(busy <= _OVER), "the sharing of the band")
    _replay(scenario, end_s, rate_bps, plan.bits, None, scenario.budget_bits, scenario.buffer_bits)
    stated_bits = plan.rate_bps @ (plan.end_s - plan.start_s)
    _require(abs(rate_bps @ np.diff(end_s, prepend=0.0) - stated_bits) <= slack_bits, "its own figures")
    return float(energy_j)


def _superpose(on_air: _OnAir) -> tuple[Floats, ...]:
    """Add up overlapping transmissions. Return consecutive intervals from 0: their ends, rates and shares."""
    edges_s = np.unique(np.concatenate([[0.0], on_air.start_s, on_air.end_s]))
    first, stop = np.searchsorted(edges_s, on_air.start_s), np.searchsorted(edges_s, on_air.end_s)
    row = np.repeat(np.arange(len(first)), stop - first)
    interval = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    sums = (on_air.share * on_air.rate_bps, on_air.share)
    totals = (np.bincount(interval, each[row], len(edges_s) - 1).astype(float) for each in sums)
    return _frozen(edges_s[1:], *totals)


def _groups(scenario: Scenario, sensor: Indices) -> list[Indices]:
    order = np.argsort(sensor, kind="stable")
    return np.split(order, np.searchsorted(sensor[order], np.arange(1, len(scenario.senders))))


def audit_timetable(scenario: Scenario, plan: Plan, timetable: Timetable) -> None:
    """Raise `SolveError` unless the rows keep every limit and deliver the plan's samples with its energy."""
    rows, size = timetable.rows, _chosen_curves(scenario, plan)[0]
    start_s, end_s, bits, task = rows["start_s"], rows["end_s"], rows["bits"], rows["task"]
    last_s = scenario.tasks.deadline_s.max()
    tick_s = _CLOCK_ROUNDING * last_s
    _require(np.all((bits >= 8) & (bits % 8 == 0)), "whole bytes")
    _require(np.all((start_s >= 0) & (start_s <= end_s)), "the order of time")
    mistimed_s = abs(bits / rows["rate_bps"] - (end_s - start_s))
    _require(np.all(mistimed_s <= tick_s + _TOLERANCE * (end_s - start_s)), "bits = rate x duration")
    _require(np.all(start_s[1:] >= end_s[:-1]), "the sharing of the band")
    _require(np.all(end_s <= scenario.tasks.deadline_s[task]), "a deadline")

    cell, shape = rows["sensor"] * len(size) + task, plan.sensor_bits.shape
    carried, samples = (
        np.bincount(cell, rows[key], math.prod(shape)).reshape(shape) for key in ("bits", "samples")
    )
    padding = carried - plan.sensor_bits
    _require(np.all(abs(padding - 4) <= 4 + 1e-6 + 1e-12 * carried), "the plan's bits")
    _require(
        np.all(abs(plan.sensor_bits / size - samples - 0.5) <= 0.5 + _TOLERANCE * samples),
        "the plan's samples",
    )
    _require(plan.sensor_bits.sum() <= scenario.budget_bits * _OVER, "budget_bits")
    if scenario.buffer_bits < math.inf:
        slack_bits = _BYTE_ROUNDING_BITS * np.count_nonzero(carried) + tick_s * rows["rate_bps"].sum()
        end_s, rate_bps, due_bits = *_flow(rows), *_frozen(carried.sum(axis=0))
        _replay(scenario, end_s, rate_bps, due_bits, None, math.inf, scenario.buffer_bits, slack_bits)

    for index, (sensor, own) in enumerate(
        zip(scenario.senders, _groups(scenario, rows["sensor"]), strict=True)
    ):
        _require(not carried[index, ~sensor.tasks].any(), "a sensor's tasks")
        _require(plan.sensor_bits[index].sum() <= sensor.budget_bits * _OVER, "budget_bits")
        mine = rows[own]
        if sensor.arrivals:
            slack_bits = _BYTE_ROUNDING_BITS + padding[index].sum() + tick_s * mine["rate_bps"].sum()
            end_s, rate_bps, due_bits = *_flow(mine), *_frozen(carried[index])
            _replay(scenario, end_s, rate_bps, due_bits, sensor.arrivals, slack_bits=slack_bits)
        spent_j = _check_rows(sensor.link, mine, tick_s) + sensor.link.sleep_w * last_s
        _require(spent_j <= sensor.max_energy_j * _OVER, "max_energy_j")
        _require(spent_j <= plan.sensor_energy_j[index] * _OVER, "the plan's energy")


def _flow(rows: Any) -> tuple[Floats, ...]:
    """Return the ends and rates of consecutive intervals from 0: a pause before each row, then the row."""
    end_s = np.column_stack([rows["start_s"], rows["end_s"]]).ravel()
    return _frozen(end_s, np.column_stack([np.zeros(len(rows)), rows["rate_bps"]]).ravel())


def _check_rows(link: Link, rows: Any, tick_s: float) -> float:
    """Check one sensor's rows against its radio and duty cycle. Return their energy beyond standby."""
    if not len(rows):
        return 0.0
    start_s, end_s, power_w = rows["start_s"].copy(), rows["end_s"].copy(), rows["power_w"].copy()
    # Without what rounding added, each row must have a rate that the link carries.
    rate_bps = ((rows["bits"] - _BYTE_ROUNDING_BITS) / (end_s - start_s + 2 * tick_s)).clip(1e-300)
    share = (1 - tick_s / (end_s - start_s).clip(tick_s)) / _OVER
    energy_j = _energy_on_air(link, _OnAir(*_frozen(start_s, end_s, share, rate_bps, power_w)))
    continues = np.diff(rows["burst"]) == 0
    energy_j += link.wake_j * (1 + np.count_nonzero(~continues))
    energy_j += (link.circuit_w - link.sleep_w) * ((start_s[1:] - end_s[:-1] - tick_s).clip(0) @ continues)
    if link.duty_cycle < 1:
        airtime_s = _busiest_s(start_s, end_s - tick_s * (share > 0), _HOUR_S)
        _require(airtime_s <= link.duty_cycle * _HOUR_S * _OVER + tick_s, "link.duty_cycle")
    return float(energy_j)


def _busiest_s(start_s: Floats, end_s: Floats, window_s: float) -> float:
    """Return the most airtime in any window. Some busiest window opens as a transmission starts."""
    before_s = np.append(0.0, np.cumsum(end_s - start_s, dtype=np.longdouble))
    last = np.searchsorted(start_s, start_s + window_s) - 1
    inside_s = np.minimum(end_s[last], start_s + window_s) - start_s[last]
    return float(np.max(before_s[last] - before_s[:-1] + inside_s))


def _energy_on_air(link: Link, on_air: _OnAir) -> float:
    """Check that the radio can make these transmissions, and return their energy beyond standby."""
    bps_per_nat = link.capacity_share * link.bandwidth_hz / (math.log(2) if link.rate_law == "shannon" else 1)
    modes = (link.rates.snr_db, link.rates.rate_bps) if link.rates else (_NONE, _NONE)
    law = bps_per_nat, link.max_rate_bps, link.min_snr_db, link.noise_w, link.max_power_w
    draw = link.circuit_w - link.sleep_w, link.amplifier_efficiency
    fault, energy_j = _check_radio(*on_air, link.gain_until_s, link.gain, *modes, *law, *draw)
    _refuse(fault)
    return energy_j


def _replay(
    scenario: Scenario,
    end_s: Floats,
    rate_bps: Floats,
    bits: Floats,
    arrivals: Arrivals | None = None,
    budget_bits: float = math.inf,
    buffer_bits: float = math.inf,
    slack_bits: float = 0.0,
) -> None:
    """Follow the rates from time 0: the data must have arrived, fit the buffer, and meet the deadlines."""
    deadline_s = scenario.tasks.deadline_s
    times_s, total_bits = (arrivals.times_s, arrivals.total_bits) if arrivals else (_NONE, _NONE)
    limits = arrivals is not None and arrivals.shape == "linear", budget_bits, buffer_bits, slack_bits
    _refuse(
        _check_flow(end_s, rate_bps, deadline_s, deadline_s.argsort(), bits, times_s, total_bits, *limits)
    )


@kernel
def _check_tasks(
    bits_per_sample: Floats,
    a: Floats,
    b: Floats,
    floor: Floats,
    weight: Floats,
    stored_samples: Floats,
    max_samples: Floats,
    max_error: Floats,
    bits: Floats,
    samples: Floats,
    errors: Floats,
    whole_samples: bool,
) -> tuple[int, float]:
    """Return a fault, and the weighted error."""
    weighted_error = 0.0
    for n in range(len(bits)):
        error = floor[n] + (a[n] * (samples[n] + stored_samples[n]) ** -b[n] if a[n] else 0.0)
        if not 0 <= samples[n] <= max_samples[n] * _OVER:
            return _SAMPLES, 0.0
        if not error <= max_error[n] * _OVER:
            return _ERROR, 0.0
        if whole_samples and samples[n] != np.rint(samples[n]):
            return _WHOLE, 0.0
        bits_agree = abs(bits[n] - samples[n] * bits_per_sample[n]) <= _TOLERANCE * bits[n]
        if not (bits_agree and error / _OVER <= errors[n] <= error * _OVER):
            return _FIGURES, 0.0
        weighted_error += weight[n] * error if weight[n] else 0.0
    return _SOUND, weighted_error


@kernel
def _check_radio(
    start_s: Floats,
    end_s: Floats,
    share: Floats,
    rate_bps: Floats,
    power_w: Floats,
    gain_until_s: Floats,
    gain: Floats,
    mode_snr_db: Floats,
    mode_rate_bps: Floats,
    bps_per_nat: float,
    max_rate_bps: float,
    min_snr_db: float,
    noise_w: float,
    max_power_w: float,
    idle_w: float,
    efficiency: float,
) -> tuple[int, float]:
    """Return a fault, and the energy. An empty `share` is 1 throughout."""
    energy_j, fade = 0.0, 0
    for row in range(len(end_s)):
        on_s = (share[row] if len(share) else 1.0) * (end_s[row] - start_s[row])
        if not (0 <= power_w[row] <= max_power_w * _OVER and power_w[row] < math.inf):
            return _POWER, 0.0
        while fade and gain_until_s[fade - 1] > start_s[row]:
            fade -= 1
        while fade < len(gain) - 1 and gain_until_s[fade] <= start_s[row]:
            fade += 1
        worst = gain[fade]
        while fade < len(gain) - 1 and gain_until_s[fade] < end_s[row]:
            fade += 1
            worst = min(worst, gain[fade])
        snr, carried_bps = power_w[row] * (worst / noise_w) * _OVER, 0.0
        if len(mode_snr_db):
            for mode in range(len(mode_snr_db)):
                if 10 * math.log10(snr) >= mode_snr_db[mode]:
                    carried_bps = max(carried_bps, mode_rate_bps[mode])
        elif min_snr_db == -math.inf or 10 * math.log10(snr) >= min_snr_db:
            carried_bps = min(bps_per_nat * math.log1p(snr), max_rate_bps)
        if not (on_s >= 0 and 0 <= rate_bps[row] <= carried_bps * _OVER):
            return _RATE, 0.0
        energy_j += on_s * (idle_w + power_w[row] / efficiency)
    return _SOUND, energy_j


@kernel
def _check_flow(
    end_s: Floats,
    rate_bps: Floats,
    deadline_s: Floats,
    by_deadline: Indices,
    bits: Floats,
    times_s: Floats,
    total_bits: Floats,
    linear: bool,
    budget_bits: float,
    buffer_bits: float,
    slack_bits: float,
) -> int:
    """Return a fault. Every total is linear between the ends, deadlines and arrivals, so those suffice."""
    for n in range(len(bits)):
        slack_bits += _TOLERANCE * bits[n]
    now_s = sent = used = since_s = arrived = 0.0
    row = task = arrival = 0
    while task < len(bits):
        while arrival < len(times_s) and times_s[arrival] <= now_s:
            since_s, arrived, arrival = times_s[arrival], total_bits[arrival], arrival + 1
        while row < len(end_s) and end_s[row] <= now_s:
            row += 1
        next_s = min(deadline_s[by_deadline[task]], times_s[arrival] if arrival < len(times_s) else math.inf)
        if row < len(end_s):
            next_s = min(next_s, end_s[row])
            sent += rate_bps[row] * (next_s - now_s)
        now_s, available = next_s, arrived if len(times_s) else math.inf
        if linear and arrival < len(times_s):
            available += (total_bits[arrival] - arrived) * (now_s - since_s) / (times_s[arrival] - since_s)
        if not sent <= budget_bits * _OVER + slack_bits:
            return _BUDGET
        if not sent <= available * _OVER + slack_bits:
            return _ARRIVALS
        if not sent - used <= buffer_bits * _OVER + slack_bits:
            return _BUFFER
        while task < len(bits) and deadline_s[by_deadline[task]] <= now_s:
            used, task = used + bits[by_deadline[task]], task + 1
        if not used <= sent + slack_bits:
            return _DEADLINE
    return _SOUND
