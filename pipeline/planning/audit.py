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
_HOUR_S, _DAY_S = 3600.0, 86_400.0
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
    *(
        "the link's rates",
        "a deadline",
        "budget_bits",
        "arrivals",
        "buffer_bits",
        "the radio's power settings",
    ),
)
(
    _SOUND,
    _SAMPLES,
    _ERROR,
    _WHOLE,
    _FIGURES,
    _POWER,
    _RATE,
    _DEADLINE,
    _BUDGET,
    _ARRIVALS,
    _BUFFER,
    _SETTING,
) = range(12)


def audit(scenario: Scenario, plan: Plan) -> None:
    """Raise `SolveError` unless the plan keeps every limit, and its energy and errors are what it says.

    With frames, the plan's transmissions are only averages, so `audit_timetable` checks the radio's limits.
    """
    size, sample_j = _check_figures(scenario, plan)
    if scenario.is_ideal:
        on_air = _OnAir(plan.start_s, plan.end_s, _NONE, plan.rate_bps, plan.power_w)
        energy_j = _energy_on_air(scenario.link, on_air) + float(sample_j @ plan.samples)
        _require(energy_j <= scenario.max_energy_j * _OVER, "max_energy_j")
        flow = scenario.arrivals, scenario.budget_bits, scenario.buffer_bits
        _replay(scenario, plan.end_s, plan.rate_bps, plan.bits, *flow)
    else:
        _check_shares(scenario, plan, size)
        has_frames = any(sensor.link.has_frames for sensor in scenario.senders)
        energy_j = (
            float(plan.sensor_energy_j.sum())
            if has_frames
            else _check_sensors(scenario, plan, sample_j / size)
        )
    _require(_agree(plan.energy_j, energy_j), "its own figures")


def _check_figures(scenario: Scenario, plan: Plan) -> tuple[Floats, Floats]:
    """Check each task's limits and error, and the objective. Return the bits and joules of its samples."""
    tasks, (size, a, b, floor, sample_j) = scenario.tasks, _chosen_curves(scenario, plan)
    limits = tasks.weight, tasks.stored_samples, tasks.max_samples, tasks.max_error
    fault, error = _check_tasks(
        size, a, b, floor, *limits, plan.bits, plan.samples, plan.errors, plan.whole_samples
    )
    _refuse(fault)
    objective = error + (scenario.energy_weight * plan.energy_j if plan.method == "merged" else 0.0)
    _require(_agree(plan.weighted_error, error) and _agree(plan.objective, objective), "its own figures")
    return size, sample_j


def _agree(stated: float, true: float) -> bool:
    return math.isclose(stated, true, rel_tol=_TOLERANCE)


def _require(holds: Any, limit: str) -> None:
    if not holds:
        raise SolveError(f"the solver's plan breaks {limit}; please report this with the scenario")


def _refuse(fault: int) -> None:
    _require(fault == _SOUND, _FAULTS[fault])


def _chosen_curves(scenario: Scenario, plan: Plan) -> tuple[Floats, ...]:
    """Return each task's bits per sample, a, b, floor and sample_j, under the codec that the plan names."""
    tasks, codecs = scenario.tasks, scenario.codecs
    if codecs is None:
        return tasks.bits_per_sample, tasks.a, tasks.b, tasks.floor, tasks.sample_j
    offered = {choice: row for row, choice in enumerate(zip(codecs.task.tolist(), codecs.names, strict=True))}
    _require(all(choice in offered for choice in enumerate(plan.codecs)), "a task's choice of codecs")
    rows = [offered[choice] for choice in enumerate(plan.codecs)]
    return _frozen(
        *(getattr(codecs, key)[rows] for key in ("bits_per_sample", "a", "b", "floor", "sample_j"))
    )


def _frozen(*arrays: Floats) -> tuple[Floats, ...]:
    """Make arrays read-only, like a scenario's. numba compiles the loops again for any other kind."""
    for array in arrays:
        array.flags.writeable = False
    return arrays


def _check_shares(scenario: Scenario, plan: Plan, bits_per_sample: Floats) -> None:
    """Check how the tasks' bits are shared among the sensors."""
    bits, serves = plan.sensor_bits, np.array([sensor.tasks for sensor in scenario.senders])
    _require(np.all(abs(bits.sum(axis=0) - plan.bits) <= _TOLERANCE * plan.bits.sum()), "its own figures")
    _require(np.all(bits >= 0) and not bits[~serves].any(), "a sensor's tasks")
    counts = bits / bits_per_sample
    _require(not plan.whole_samples or np.allclose(counts, np.rint(counts), _TOLERANCE, 0), "whole_samples")


def _check_sensors(scenario: Scenario, plan: Plan, sensing_j_per_bit: Floats) -> float:
    """Check each sensor, then the band and the server that they share. Return the total energy."""
    sent, last_s, due_s = plan.transmissions, scenario.tasks.deadline_s.max(), _due_s(scenario).max()
    columns = sent.start_s, sent.end_s, sent.share, sent.rate_bps, sent.power_w
    slack_bits, energy_j, charged_bits = _TOLERANCE * plan.bits.sum(), 0.0, 0.0
    _require(np.all((sent.start_s >= 0) & (sent.start_s < sent.end_s) & (sent.end_s <= due_s)), "a deadline")
    for index, (sensor, own) in enumerate(zip(scenario.senders, _groups(scenario, sent.sensor), strict=True)):
        link, (bits,) = sensor.link, _frozen(plan.sensor_bits[index].copy())
        on_air = _OnAir(*_frozen(*(column[own] for column in columns)))
        end_s, rate_bps, busy = _superpose(on_air)
        _require(np.all(busy <= link.duty_cycle * _OVER), "link.duty_cycle")
        _require(
            np.all(busy * min(_DAY_S, due_s) <= link.airtime_per_day_s * _OVER), "link.airtime_per_day_s"
        )
        _replay(scenario, end_s, rate_bps, bits, sensor.arrivals, sensor.budget_bits * (1 - link.loss_rate))
        charged_bits += bits.sum() / (1 - link.loss_rate)
        wake_ups = plan.wake_ups[index] if link.wake_j else 1  # counting them takes a timetable
        _require(wake_ups >= bits.any(), "link.wake_j")
        spent_j = _energy_on_air(link, on_air) + (link.sleep_w + link.idle_w) * last_s
        spent_j += link.wake_j * wake_ups + sensing_j_per_bit @ bits
        _require(spent_j <= sensor.max_energy_j * _OVER, "max_energy_j")
        _require(_agree(plan.sensor_energy_j[index], spent_j), "its own figures")
        energy_j += spent_j
    end_s, rate_bps, busy = _superpose(_OnAir(*columns))
    _require(np.all(busy <= _OVER), "the sharing of the band")
    _replay(scenario, end_s, rate_bps, plan.bits, None, scenario.budget_bits, scenario.buffer_bits)
    _require(charged_bits <= scenario.budget_bits * _OVER + slack_bits, "budget_bits")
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


def _due_s(scenario: Scenario) -> Floats:
    deadline_s = scenario.tasks.deadline_s
    return _frozen(deadline_s - scenario.margin_s)[0] if scenario.margin_s else deadline_s


def _groups(scenario: Scenario, sensor: Indices) -> list[Indices]:
    count = len(scenario.senders)
    narrow = sensor.astype(np.min_scalar_type(count))  # which NumPy sorts in linear time
    order = np.argsort(narrow, kind="stable")
    return np.split(order, np.searchsorted(narrow[order], np.arange(1, count)))


def audit_timetable(scenario: Scenario, plan: Plan, timetable: Timetable) -> None:
    """Raise `SolveError` unless the rows keep every limit and deliver the plan's samples with its energy."""
    rows, (size, *_, sample_j) = timetable.rows, _chosen_curves(scenario, plan)
    start_s, end_s, bits, task = rows["start_s"], rows["end_s"], rows["bits"], rows["task"]
    last_s = scenario.tasks.deadline_s.max()
    tick_s = _CLOCK_ROUNDING * last_s
    _require(np.all((bits >= 8) & (bits % 8 == 0)), "whole bytes")
    _require(np.all((start_s >= 0) & (start_s <= end_s)), "the order of time")
    mistimed_s = abs(bits / rows["rate_bps"] - (end_s - start_s))
    _require(np.all(mistimed_s <= tick_s + _TOLERANCE * (end_s - start_s)), "bits = rate x duration")
    _require(np.all(start_s[1:] >= end_s[:-1]), "the sharing of the band")
    _require(np.all(end_s <= _due_s(scenario)[task]), "a deadline")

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

    charged_bits, on_air = 0.0, []
    for index, (sensor, own) in enumerate(
        zip(scenario.senders, _groups(scenario, rows["sensor"]), strict=True)
    ):
        link, mine, own_bits = sensor.link, rows.take(own), plan.sensor_bits[index]
        _require(not carried[index, ~sensor.tasks].any(), "a sensor's tasks")
        is_framed = link.has_frames or mine["frames"].any()
        sent, goodput_bps = _check_frames(link, mine, tick_s) if is_framed else _as_sent(mine, tick_s)
        framed_bits = 8 * mine["frames"] @ (mine["payload_bytes"] + link.header_bytes)
        charged = framed_bits if is_framed else own_bits.sum() / (1 - link.loss_rate)
        _require(charged <= sensor.budget_bits * _OVER, "budget_bits")
        charged_bits += charged
        on_air.append((sent.start_s, sent.end_s, goodput_bps))
        if sensor.arrivals:
            _replay_rows(scenario, on_air[-1:], carried[index], padding[index].sum(), sensor.arrivals)
        for window_s, allowed_s, limit in (
            (_HOUR_S, link.duty_cycle * _HOUR_S, "link.duty_cycle"),
            (_DAY_S, link.airtime_per_day_s, "link.airtime_per_day_s"),
        ):
            if allowed_s < window_s and len(own):
                airtime_s = _busiest_s(sent.start_s, np.maximum(sent.end_s - tick_s, sent.start_s), window_s)
                _require(airtime_s <= allowed_s * _OVER + tick_s, limit)

        continues, pauses_s = (
            np.diff(mine["burst"]) == 0,
            mine["start_s"][1:] - mine["end_s"][:-1] - link.frame_gap_s,
        )
        _require(np.all(pauses_s >= -tick_s), "the receive windows")
        spent_j = (
            _energy_on_air(link, sent) + link.frame_j * mine["frames"].sum() + sample_j / size @ own_bits
        )
        spent_j += (
            link.wake_j * (len(own) - np.count_nonzero(continues)) + (link.sleep_w + link.idle_w) * last_s
        )
        spent_j += (link.circuit_w - link.sleep_w) * ((pauses_s - tick_s).clip(0) @ continues)
        _require(spent_j <= sensor.max_energy_j * _OVER, "max_energy_j")
        _require(spent_j <= plan.sensor_energy_j[index] * _OVER, "the plan's energy")
    _require(charged_bits <= scenario.budget_bits * _OVER, "budget_bits")
    if scenario.buffer_bits < math.inf:
        slack_bits = _BYTE_ROUNDING_BITS * np.count_nonzero(carried)
        _replay_rows(scenario, on_air, carried.sum(axis=0), slack_bits, None, scenario.buffer_bits)


def _as_sent(rows: Any, tick_s: float) -> tuple[_OnAir, Floats]:
    """Return rows without frames, less what rounding added to their rates and lengths, and their goodput."""
    start_s, end_s, power_w = (rows[key].copy() for key in ("start_s", "end_s", "power_w"))
    rate_bps = ((rows["bits"] - _BYTE_ROUNDING_BITS) / (end_s - start_s + 2 * tick_s)).clip(1e-300)
    share = (1 - tick_s / (end_s - start_s).clip(tick_s)) / _OVER
    return _OnAir(*_frozen(start_s, end_s, share, rate_bps, power_w)), rows["rate_bps"]


def _check_frames(link: Link, rows: Any, tick_s: float) -> tuple[_OnAir, Floats]:
    """Check the frames' sizes and timing. Return each stretch on air, and its goodput."""
    frames, payload, period_s, kept = (
        rows["frames"],
        rows["payload_bytes"],
        rows["period_s"],
        1 - link.loss_rate,
    )
    airtime_s, most_bytes = period_s - link.frame_gap_s, link.max_payload_bytes
    rate_bps = 8 * (payload + link.header_bytes) / airtime_s
    if link.rates is not None and link.has_frames:
        rates, mode = link.rates, rows["mode"]
        if rates.max_payload_bytes is not None:
            most_bytes = np.minimum(rates.max_payload_bytes[mode], most_bytes)
        needed_s, rate_bps = 8 * (payload + link.header_bytes) / rates.rate_bps[mode], rates.rate_bps[mode]
        if rates.spreading_factor is not None:
            factor = rates.spreading_factor[mode]
            symbol_s, coded_bits = 2**factor / link.bandwidth_hz, 8 * (payload + link.header_bytes) + 44
            blocks = np.ceil((coded_bits - 4 * factor) / (4 * factor - 8 * (symbol_s >= 0.016)))
            needed_s = (8 + 4.25 + 8 + 5 * blocks) * symbol_s
        _require(np.all(abs(airtime_s - needed_s) <= _TOLERANCE * period_s), "the frames' time on air")
    _require(np.all((frames >= 1) & (frames % 1 == 0) & (payload >= 1) & (payload % 1 == 0)), "whole frames")
    _require(np.all(payload <= most_bytes), "link.max_payload_bytes")
    _require(np.all(airtime_s <= link.dwell_s * _OVER), "link.dwell_s")
    length_s = rows["end_s"] - rows["start_s"] + link.frame_gap_s
    _require(
        np.all(abs(length_s - frames * period_s) <= tick_s + _TOLERANCE * period_s), "the frames' period"
    )
    _require(np.all(np.cumsum(rows["bits"] / 8 - frames * payload * kept) <= 1), "the frames' payload")

    # Frames with pauses between them are checked one by one.
    parts = frames.astype(int) if link.frame_gap_s else np.ones(len(rows), int)
    row = np.repeat(np.arange(len(rows)), parts)
    on_s = (airtime_s * frames / parts)[row]
    start_s = rows["start_s"][row] + (np.arange(len(row)) - np.searchsorted(row, row)) * period_s[row]
    end_s = np.minimum(start_s + on_s, rows["end_s"][row])
    columns = (
        start_s + tick_s,
        end_s - tick_s,
        on_s / (end_s - start_s - 2 * tick_s),
        rate_bps[row] * kept,
        rows["power_w"][row],
    )
    return _OnAir(*_frozen(*columns)), (rows["bits"] / parts)[row] / on_s


def _replay_rows(
    scenario: Scenario,
    on_air: list[tuple[Floats, Floats, Floats]],
    task_bits: Floats,
    slack_bits: float,
    arrivals: Arrivals | None,
    buffer_bits: float = math.inf,
) -> None:
    """Replay stretches on air, each with its start, end and goodput, and the pauses between them."""
    start_s, end_s, rate_bps = map(np.concatenate, zip(*on_air, strict=True))
    order = np.argsort(start_s, kind="stable")
    edges_s, rates_bps = (
        np.column_stack([start_s, end_s])[order],
        np.column_stack([0 * rate_bps, rate_bps])[order],
    )
    slack_bits += _BYTE_ROUNDING_BITS + 4 * _CLOCK_ROUNDING * scenario.tasks.deadline_s.max() * rate_bps.sum()
    ends_s, rates_bps, task_bits = _frozen(edges_s.ravel(), rates_bps.ravel(), task_bits)
    _replay(scenario, ends_s, rates_bps, task_bits, arrivals, math.inf, buffer_bits, slack_bits)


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
    noise_w, kept = link.noise_w * 10 ** (link.margin_db / 10), 1 - link.loss_rate
    target_w = 0.0 if link.power_target_dbm is None else 10 ** (link.power_target_dbm / 10 - 3)
    law = bps_per_nat, link.max_rate_bps, link.min_snr_db, noise_w, kept
    power = link.min_power_w, link.max_power_w, link.power_step_db, target_w
    draw = link.circuit_w - link.sleep_w, link.amplifier_efficiency
    fault, energy_j = _check_radio(*on_air, link.gain_until_s, link.gain, *modes, law, power, draw)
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
    deadline_s = _due_s(scenario)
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
    law: tuple[float, float, float, float, float],
    power: tuple[float, float, float, float],
    draw: tuple[float, float],
) -> tuple[int, float]:
    """Return a fault, and the energy. An empty `share` is 1 throughout."""
    bps_per_nat, max_rate_bps, min_snr_db, noise_w, kept = law
    min_power_w, max_power_w, step_db, target_w = power
    (idle_w, efficiency), energy_j, fade = draw, 0.0, 0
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
        if rate_bps[row] > 0 and (min_power_w or step_db or target_w):
            steps = 10 * math.log10(max_power_w / power_w[row]) / step_db if step_db else 0.0
            least_w = max(min(target_w / worst, max_power_w), min_power_w) if worst else 0.0
            if not (power_w[row] * _OVER >= least_w and abs(steps - np.rint(steps)) <= _TOLERANCE):
                return _SETTING, 0.0
        snr, carried_bps = power_w[row] * (worst / noise_w) * _OVER, 0.0
        if len(mode_snr_db):
            for mode in range(len(mode_snr_db)):
                if 10 * math.log10(snr) >= mode_snr_db[mode]:
                    carried_bps = max(carried_bps, mode_rate_bps[mode])
        elif min_snr_db == -math.inf or 10 * math.log10(snr) >= min_snr_db:
            carried_bps = min(bps_per_nat * math.log1p(snr), max_rate_bps)
        if not (on_s >= 0 and 0 <= rate_bps[row] <= kept * carried_bps * _OVER):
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
