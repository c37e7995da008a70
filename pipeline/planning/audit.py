"""The last word on every plan: it is replayed against the scenario as the user gave it.

Nothing here calls a solver, or the model's methods that solvers lean on: the radio's law, the arrivals and
the curves are worked out again from the scenario's bare fields. The loops are compiled, since a whole solve
may take 50 microseconds. Each test is written so that NaN fails it.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..scenario.sensor import Arrivals
from ..scenario.values import Floats, Indices
from .compiled import kernel
from .plan import Plan, SolveError

# A share of each limit, or of all the bits sent. Sums over a million terms round to about a tenth of it.
_TOLERANCE = 1e-9
_OVER = 1 + _TOLERANCE
# Of the last deadline. A burst of a millisecond, a month in, has few digits of its length left in its times.
_CLOCK_ROUNDING = 1e-15
_HOUR_S = 3600.0  # over which the law counts a duty cycle
_NONE = np.empty(0)
_NONE.flags.writeable = False


class Bursts(Protocol):
    """A timetable's columns. The sensor is on air throughout each row."""

    @property
    def sensor(self) -> Indices: ...
    @property
    def task(self) -> Indices: ...
    @property
    def start_s(self) -> Floats: ...
    @property
    def end_s(self) -> Floats: ...
    @property
    def bits(self) -> Floats: ...


class _OnAir(NamedTuple):
    start_s: Floats
    end_s: Floats
    share: Floats
    rate_bps: Floats
    power_w: Floats


# What a loop reports, by its place here.
_FAULTS = (
    *("", "max_samples", "max_error", "whole_samples", "its own figures", "link.max_power_w"),
    *("the link's rates", "a deadline", "budget_bits", "arrivals", "buffer_bits"),
)
_SOUND, _SAMPLES, _ERROR, _WHOLE, _FIGURES, _POWER, _RATE, _DEADLINE, _BUDGET, _ARRIVALS, _BUFFER = range(11)


def audit(scenario: Scenario, plan: Plan, timetable: Bursts | None = None) -> None:
    """Raise `SolveError` unless the plan keeps every limit, and its energy and errors are what it says.

    Wake-ups and the hourly duty cycle show only in a timetable, which must then be given whole.
    """
    tasks, curves = scenario.tasks, _chosen_curves(scenario, plan)
    limits = tasks.weight, tasks.stored_samples, tasks.max_samples, tasks.max_error
    fault, error = _check_tasks(*curves, *limits, plan.bits, plan.samples, plan.errors, plan.whole_samples)
    _refuse(fault)
    if scenario.is_ideal:
        on_air = _OnAir(plan.start_s, plan.end_s, _NONE, plan.rate_bps, plan.power_w)
        energy_j = _energy_on_air(scenario.link, on_air)
        _require(energy_j <= scenario.max_energy_j * _OVER, "max_energy_j")
        flow = scenario.arrivals, scenario.budget_bits, scenario.buffer_bits
        _replay(scenario, plan.end_s, plan.rate_bps, plan.bits, *flow)
    else:
        energy_j = _check_sensors(scenario, plan, curves[0])
    if timetable is not None:
        _check_timetable(scenario, plan, timetable)
    objective = error + (scenario.energy_weight * energy_j if plan.method == "merged" else 0.0)
    honest = _agree(plan.energy_j, energy_j) and _agree(plan.weighted_error, error)
    _require(honest and _agree(plan.objective, objective), "its own figures")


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
    """As a scenario's and a plan's arrays are: numba would compile the loops again for any others."""
    for array in arrays:
        array.flags.writeable = False
    return arrays


def _check_sensors(scenario: Scenario, plan: Plan, bits_per_sample: Floats) -> float:
    """Each sensor alone, then the band and the server that they share. Returns the energy of all."""
    sent, last_s, energy_j = plan.transmissions, scenario.tasks.deadline_s.max(), 0.0
    columns = sent.start_s, sent.end_s, sent.share, sent.rate_bps, sent.power_w
    slack_bits = _TOLERANCE * plan.bits.sum()
    _require(np.all(abs(plan.sensor_bits.sum(axis=0) - plan.bits) <= slack_bits), "its own figures")
    _require(np.all((sent.start_s >= 0) & (sent.start_s < sent.end_s) & (sent.end_s <= last_s)), "a deadline")
    for index, sensor in enumerate(scenario.senders):
        link, (bits,) = sensor.link, _frozen(plan.sensor_bits[index])
        _require(np.all(bits >= 0) and not bits[~sensor.tasks].any(), "a sensor's tasks")
        counts = bits / bits_per_sample
        _require(
            not plan.whole_samples or np.allclose(counts, np.rint(counts), _TOLERANCE, 0), "whole_samples"
        )
        on_air = _OnAir(*_frozen(*(column[sent.sensor == index] for column in columns)))
        end_s, rate_bps, busy = _superpose(on_air)
        _require(np.all(busy <= link.duty_cycle * _OVER), "link.duty_cycle")
        _replay(scenario, end_s, rate_bps, bits, sensor.arrivals, sensor.budget_bits)
        _require(plan.wake_ups[index] >= bits.any() or not link.wake_j, "link.wake_j")
        spent_j = _energy_on_air(link, on_air) + link.sleep_w * last_s + link.wake_j * plan.wake_ups[index]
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
    """Overlapping transmissions as one row of intervals from 0: their ends, mean rates and shares on air."""
    edges_s = np.unique(np.concatenate([[0.0], on_air.start_s, on_air.end_s]))
    first, stop = np.searchsorted(edges_s, on_air.start_s), np.searchsorted(edges_s, on_air.end_s)
    row = np.repeat(np.arange(len(first)), stop - first)
    interval = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    sums = (on_air.share * on_air.rate_bps, on_air.share)
    totals = (np.bincount(interval, each[row], len(edges_s) - 1).astype(float) for each in sums)
    return _frozen(edges_s[1:], *totals)


def _check_timetable(scenario: Scenario, plan: Plan, timetable: Bursts) -> None:
    """The bursts carry the plan's bits in time, one after another, with the wake-ups that it paid for."""
    deadline_s = scenario.tasks.deadline_s
    start_s, end_s, tick_s = timetable.start_s, timetable.end_s, _CLOCK_ROUNDING * deadline_s.max()
    _require(np.all(start_s[1:] >= end_s[:-1] - tick_s), "the sharing of the band")
    _require(np.all(end_s <= deadline_s[timetable.task] + tick_s), "a deadline")
    for index, sensor in enumerate(scenario.senders):
        own = timetable.sensor == index
        carried = np.bincount(timetable.task[own], timetable.bits[own], len(deadline_s))
        _require(np.all(abs(carried - plan.sensor_bits[index]) <= _TOLERANCE * plan.bits.sum()), "a deadline")
        if not own.any():
            continue
        starts_s, ends_s = start_s[own], end_s[own]
        wake_ups = 1 + np.count_nonzero(starts_s[1:] != ends_s[:-1])
        _require(wake_ups <= plan.wake_ups[index] or not sensor.link.wake_j, "link.wake_j")
        # The busiest hour starts as a burst does, or ends as one does.
        edges_s, spans_s = np.column_stack([starts_s, ends_s]).ravel(), ends_s - starts_s
        aired_s = np.column_stack([np.cumsum(spans_s) - spans_s, np.cumsum(spans_s)]).ravel()
        hours_s = np.concatenate([starts_s, ends_s - _HOUR_S])
        busiest_s = np.max(
            np.interp(hours_s + _HOUR_S, edges_s, aired_s) - np.interp(hours_s, edges_s, aired_s)
        )
        allowed_s = sensor.link.duty_cycle * _HOUR_S * _OVER + tick_s * len(starts_s)
        _require(busiest_s <= allowed_s, "link.duty_cycle")


def _energy_on_air(link: Link, on_air: _OnAir) -> float:
    """What a radio's transmissions draw beyond its sleep, if it can make them."""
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
) -> None:
    """Follow the rates from time 0: the data must be there to send, fit the server, and come in time."""
    deadline_s = scenario.tasks.deadline_s
    times_s, total_bits = (arrivals.times_s, arrivals.total_bits) if arrivals else (_NONE, _NONE)
    limits = arrivals is not None and arrivals.shape == "linear", budget_bits, buffer_bits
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
    """A fault, and the weighted error."""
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
    """A fault, and the energy. An empty `share` is 1 throughout."""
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
) -> int:
    """Between two ends, deadlines or arrivals every total is a straight line, so those instants suffice."""
    slack_bits = 0.0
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
