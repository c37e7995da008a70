"""Model predictive control: solve the rest of the scenario on a forecast, and update the allocation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError, SolveError
from ..planning.plan import Plan
from ..planning.solver import find_plan
from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..scenario.sensor import Arrivals, Sensor
from ..scenario.tasks import SET_BY_CODEC, Tasks
from ..scenario.values import Floats, Indices
from .backlog import cell_ends_s
from .channel import OUTAGE_DB, with_gains
from .energy import EnergyModel
from .forecast import GAIN_RATIOS, Forecast
from .ledger import Allocation, Ledger, errors_after, target_samples
from .scheduler import wakes_each_step, with_wake_ups_amortised

_SHARE_OF_WAIT = 1 / 4  # replanning is due after this share of the time to the next deadline
_STEPS_APART = 8  # at least, since a solve costs as much as twenty steps, and more with sensors or codecs
_SURPRISE_DB = 6.0  # a gain that has moved this far since the last solve brings the next one forward
_SURPRISES_APART = 3  # in multiples of _STEPS_APART
_KEPT_WEIGHT = 0.6  # the weight on a joule falls to no less than this share from one solve to the next
_LIKELY, _CAREFUL, _HOPEFUL = 0.5, 0.3, 0.95  # quantiles of the forecast, from the worst channel at 0
_RESERVE = 0.02  # the share of the battery that earlier tasks leave for a later error target
_SOLVER_ROUNDING = 1e-6  # the share by which a solver's answer may miss a whole number or a limit
_FEW_SAMPLES = 100  # below this, rounding down costs too much, and the solver chooses whole samples
_FLATNESS = 10.0  # with this many times its target stored, a task's samples are all worth about the same
_SOME_SAMPLES = 0.1  # replaces 0 stored samples, so that a task which cannot be reached has a finite error


def is_fixed(scenario: Scenario) -> bool:
    """Return whether there is nothing to allocate: one sensor sends only error targets, in one codec."""
    return len(scenario.senders) == 1 and not scenario.codecs and not scenario.tasks.weight.any()


@dataclass
class Replanner:
    """Decides when to plan again, and on which member of the forecast.

    `on_plan` is true while nothing has contradicted the plan that was made at the start.
    """

    on_plan: bool
    due_s: float = 0.0
    steps_since: float = math.inf
    levels_db: Sequence[float] = ()

    def step(
        self,
        ledger: Ledger,
        allocation: Allocation,
        forecasts: Sequence[Forecast],
        start_s: float,
        end_s: float,
        gains: Sequence[float],
    ) -> Allocation:
        """Return the allocation for this interval, whose gains the forecasts have observed."""
        scenario, is_open = ledger.scenario, ledger.tasks.deadline_s > start_s
        self.on_plan &= all(forecast.as_told for forecast in forecasts)
        self.on_plan &= not any(wakes_each_step(sender.link) for sender in scenario.senders)
        self.steps_since += 1
        levels_db = [float(forecast.seen.levels_db[-1]) for forecast in forecasts]
        if self.on_plan or not self._is_due(ledger, allocation, start_s, levels_db):
            return allocation
        self.due_s = start_s + _SHARE_OF_WAIT * float(ledger.tasks.deadline_s[is_open].min() - start_s)
        self.steps_since, self.levels_db = 0, levels_db

        has_targets = (is_open & (ledger.target_samples > ledger.samples)).any()
        quantile = _HOPEFUL if is_fixed(scenario) else _CAREFUL if has_targets else _LIKELY
        links = [
            _expected_link(ledger, *each, start_s, end_s, quantile)
            for each in zip(scenario.senders, forecasts, gains, strict=True)
        ]
        if is_fixed(scenario) and scenario.senders[0].max_energy_j == math.inf:
            targets = Allocation.for_targets(ledger)
            if _fits(ledger, targets, start_s, links[0]):
                return targets
        new = reallocate(ledger, start_s, links) or allocation
        # The battery seems free on a forecast that cannot use it up, so its price may only fall gradually.
        new.joule_weight = np.maximum(new.joule_weight, _KEPT_WEIGHT * allocation.joule_weight)
        return new

    def _is_due(self, ledger: Ledger, allocation: Allocation, now_s: float, levels_db: list[float]) -> bool:
        apart = _STEPS_APART * math.sqrt(len(levels_db)) * (2 if ledger.scenario.codecs else 1)
        rises_db = [now - then for now, then in zip(levels_db, self.levels_db, strict=False)] or [0.0]
        given_up = allocation.out_of_reach & (ledger.tasks.deadline_s > now_s)
        was_down = given_up.any() or max(self.levels_db, default=0.0) <= OUTAGE_DB
        if was_down and max(rises_db) > _SURPRISE_DB:  # the link is back
            return True
        if self.steps_since < apart:
            return False
        is_surprised = self.steps_since >= _SURPRISES_APART * apart and max(map(abs, rises_db)) > _SURPRISE_DB
        is_idle = ledger.sent_bits.any(axis=0) & ~allocation.unsent_bits(ledger, now_s).any(axis=0)
        return now_s >= self.due_s or is_surprised or bool((given_up & is_idle).any())


def _expected_link(
    ledger: Ledger,
    sender: Sensor,
    forecast: Forecast,
    gain: float,
    start_s: float,
    end_s: float,
    quantile: float,
) -> Link:
    """Give the link this step's gain, and then between deadlines the member that lies at `quantile`."""
    ends_s = cell_ends_s(start_s, end_s, ledger.breakpoints_s)
    spans_s = np.diff(ends_s, prepend=ends_s[0])
    ensemble = forecast.ensemble((start_s + end_s) / 2, gain, ends_s - spans_s / 2)
    next_deadline = np.searchsorted(np.unique(ledger.tasks.deadline_s), ends_s)
    _, first, stretch = np.unique(next_deadline, return_index=True, return_inverse=True)
    order = np.argsort(np.add.reduceat(ensemble.levels * spans_s, first, axis=1), axis=0, kind="stable")
    rank = np.argmax(ensemble.weights[order].cumsum(axis=0) >= quantile, axis=0)
    levels = ensemble.levels[order[rank[stretch], stretch], np.arange(len(ends_s))]
    gains = np.append(gain, ensemble.base_gain * GAIN_RATIOS[levels[1:]])
    if ledger.scenario.is_ideal:  # a deep fade in place of an outage keeps it on the fastest solver
        gains = np.maximum(gains, ensemble.base_gain * GAIN_RATIOS[1])
    link = with_wake_ups_amortised(sender.link, end_s - start_s, ledger.horizon_s)
    return with_gains(link, ends_s - start_s, gains)


def _fits(ledger: Ledger, allocation: Allocation, now_s: float, link: Link) -> bool:
    """Return whether the only sensor can send all the targets in time."""
    order, bits = ledger.by_deadline, allocation.bits[0]
    deadlines_s = np.maximum(ledger.tasks.deadline_s[order], now_s)
    edges_s: Floats = np.append(0.0, link.gain_until_s)
    peak_bps = EnergyModel(link, link.gain, ledger.horizon_s).peak_bps
    carried = np.cumsum(np.diff(edges_s) * ledger.max_shares[0] * peak_bps)
    most = np.interp(deadlines_s - now_s, edges_s, np.append(0.0, carried))
    due = allocation.unsent_bits(ledger, now_s)[0, order].cumsum()
    held = np.bincount(np.unique(deadlines_s, return_inverse=True)[1], bits[order])
    return bool(
        (bits >= ledger.target_samples * ledger.tasks.bits_per_sample).all()
        and (held <= ledger.scenario.buffer_bits).all()
        and (due <= np.minimum(most, ledger.available_bits(0, deadlines_s))).all()
    )


class _Remainder(NamedTuple):
    """The rest of a scenario. The indices say which of the original sensors, tasks and codecs it holds."""

    scenario: Scenario
    sensors: Indices
    tasks: Indices
    rows: Indices


def allocate(ledger: Ledger, plan: Plan | None = None) -> Allocation | None:
    """Allocate as `plan` does, or by default as the whole scenario's optimum. Return None if it has none."""
    scenario = ledger.scenario
    every = (
        np.arange(len(each)) for each in (scenario.senders, scenario.tasks, scenario.codecs or ledger.rows)
    )
    plan = plan or _solved(scenario, whole_samples=True)
    return _adopt(ledger, 0.0, _Remainder(scenario, *every), plan) if plan else None


def reallocate(ledger: Ledger, now_s: float, links: Sequence[Link]) -> Allocation | None:
    """Return the best allocation on these links, which are timed from now, or None if the solver fails."""
    left = _remainder(ledger, now_s, links)
    if left is None:
        allocation = Allocation.for_targets(ledger)
        allocation.bits = ledger.begun_samples * ledger.tasks.bits_per_sample
    elif plan := _solved(_with_whole_targets(left.scenario)) or _best_effort(left.scenario):
        held = plan.samples + left.scenario.tasks.stored_samples
        if ((plan.samples > _SOLVER_ROUNDING) & (held < _FEW_SAMPLES)).any():
            plan = _solved(left.scenario, whole_samples=True) or plan
        allocation = _adopt(ledger, now_s, left, plan)
    else:
        return None
    samples = np.rint(allocation.bits.sum(axis=0) / ledger.tasks.bits_per_sample)
    allocation.out_of_reach = samples < ledger.target_samples
    return allocation


def _remainder(ledger: Ledger, now_s: float, links: Sequence[Link]) -> _Remainder | None:
    """Build the scenario that starts now, or return None if nothing more can be sent.

    A sample that is partly sent counts as sent, and its task keeps its codec.
    """
    whole, tasks, begun = ledger.scenario, ledger.tasks, ledger.begun_samples
    is_open = tasks.deadline_s > now_s
    is_next = tasks.deadline_s == tasks.deadline_s[is_open].min()
    taken_bits = np.where(is_open, begun * tasks.bits_per_sample, ledger.sent_bits)
    budget_bits = whole.budget_bits - taken_bits.sum() - (ledger.lost_bits + ledger.overhead_bits).sum()
    # A scenario has one buffer size for all time, so what is held for later tasks reduces it throughout.
    buffer_bits = whole.buffer_bits - taken_bits[:, is_open & ~is_next].sum()
    senders = [_sensor(ledger, at, link, now_s, taken_bits[at].sum()) for at, link in enumerate(links)]
    able = np.flatnonzero(
        [min(each.budget_bits, each.max_energy_j) > 0 and any(each.tasks & is_open) for each in senders]
    )
    if not len(able) or min(budget_bits, buffer_bits) <= 0:
        return None
    kept = np.flatnonzero(is_open & np.any([senders[at].tasks for at in able], axis=0))

    done = begun.sum(axis=0)
    room = (buffer_bits - taken_bits[:, is_next].sum()) / tasks.bits_per_sample
    most = np.minimum(tasks.max_samples - done, np.where(is_next & (done > 0), room, math.inf))
    changed = {"deadline_s": tasks.deadline_s - now_s, "stored_samples": tasks.stored_samples + done}
    left = replace(tasks, max_samples=np.maximum(most, 0.0), **changed).take(kept)
    rows, codecs = ledger.rows[kept], None
    if whole.codecs:
        of_task, every = whole.codecs.task, np.arange(len(whole.codecs))
        rows = every[np.isin(of_task, kept) & ((done[of_task] == 0) | (ledger.rows[of_task] == every))]
        if len(rows) > len(kept):
            codecs = whole.codecs.take(rows)
            left = replace(left, **{key: getattr(codecs, key)[codecs.first_rows] for key in SET_BY_CODEC})
    sensors = tuple(replace(senders[at], tasks=senders[at].tasks[kept]) for at in able)
    scenario = replace(
        whole,
        budget_bits=budget_bits,
        buffer_bits=buffer_bits,
        margin_s=0.0,
        tasks=left,
        codecs=codecs,
        sensors=sensors if whole.sensors else (),
        link=sensors[0].link,
        max_energy_j=sensors[0].max_energy_j,
        arrivals=sensors[0].arrivals,
    )
    return _Remainder(scenario, able, kept, rows)


def _sensor(ledger: Ledger, index: int, link: Link, now_s: float, taken_bits: float) -> Sensor:
    """Return what a sensor has left. Standby is already paid for, and a reserve replaces planned wake-ups."""
    sender, deadline_s = ledger.scenario.senders[index], ledger.tasks.deadline_s
    is_open = deadline_s > now_s
    bursts = len(np.unique(deadline_s[sender.tasks & is_open]))
    sent_bits = ledger.sent_bits[index].sum()
    under_way_j = (taken_bits - sent_bits) * ledger.spent_j[index] / sent_bits if sent_bits else 0.0
    battery_j = ledger.battery_j(index) - under_way_j - link.wake_j * (bursts - ledger.is_awake(index, now_s))
    is_later = deadline_s > deadline_s[is_open].min()
    if (sender.tasks & is_later & (ledger.target_samples > ledger.samples)).any():
        battery_j *= 1 - _RESERVE
    return replace(
        sender,
        link=replace(link, wake_j=0.0, sleep_w=0.0, idle_w=0.0, circuit_w=link.circuit_w - link.sleep_w),
        budget_bits=sender.budget_bits - taken_bits - ledger.lost_bits[index] - ledger.overhead_bits[index],
        max_energy_j=battery_j,
        arrivals=sender.arrivals and _arrivals(sender.arrivals, now_s, taken_bits),
    )


def _arrivals(arrivals: Arrivals, now_s: float, taken_bits: float) -> Arrivals:
    later = arrivals.times_s > now_s
    on_hand: Floats = arrivals.bits_by(np.nextafter([now_s], math.inf))
    total_bits = np.maximum.accumulate(np.append(on_hand, arrivals.total_bits[later]) - taken_bits).clip(0.0)
    return replace(arrivals, times_s=np.append(0.0, arrivals.times_s[later] - now_s), total_bits=total_bits)


def _solved(scenario: Scenario, whole_samples: bool = False) -> Plan | None:
    try:
        return find_plan(scenario, "merged", whole_samples)
    except (InputError, SolveError):  # the channel is only a forecast, and a gateway must keep running
        return None


def _with_whole_targets(scenario: Scenario) -> Scenario:
    """Round the targets up to whole samples. With a choice of codec, that is done after the solve."""
    if scenario.codecs or (scenario.tasks.max_error == math.inf).all():
        return scenario
    return _with_targets(scenario, scenario.tasks, np.nan_to_num(target_samples(scenario.tasks), posinf=0))


def _with_targets(scenario: Scenario, tasks: Tasks, samples: Floats) -> Scenario:
    max_error = np.where(samples > 0, errors_after(samples, tasks), math.inf)
    return replace(scenario, tasks=replace(tasks, max_error=max_error))


def _best_effort(scenario: Scenario) -> Plan | None:
    """Deliver as much of the targets as possible, the nearest first. What is left serves the objective."""
    names = None
    if codecs := scenario.codecs:  # each task takes the codec whose target, or else sample, is the smallest
        samples = target_samples(scenario.tasks_with(np.arange(len(codecs))))
        rows = np.lexsort((codecs.bits_per_sample, samples * codecs.bits_per_sample, codecs.task))
        rows = rows[codecs.first_rows]
        scenario = replace(scenario, tasks=scenario.tasks_with(rows), codecs=None)
        names = tuple(codecs.names[row] for row in rows)
    tasks = replace(scenario.tasks, stored_samples=np.maximum(scenario.tasks.stored_samples, _SOME_SAMPLES))
    wanted = np.minimum(np.nan_to_num(target_samples(scenario.tasks), posinf=0), np.floor(tasks.max_samples))
    plan = None
    if wanted.any():
        ones, scale = np.ones(len(tasks)), _FLATNESS * np.maximum(wanted, 1)
        shares = replace(tasks, weight=ones, a=scale, b=ones, floor=0 * ones, stored_samples=scale)
        shares = replace(shares, max_samples=wanted, max_error=math.inf * ones)
        if not (plan := _solved(replace(scenario, tasks=shares, energy_weight=0.0))):
            return None
        wanted = np.minimum(plan.samples, wanted) * (1 - _SOLVER_ROUNDING / 2)
    if tasks.weight.any():
        plan = _solved(_with_targets(scenario, tasks, wanted)) or plan
    return plan and (replace(plan, codecs=names) if names else plan)


def _adopt(ledger: Ledger, now_s: float, left: _Remainder, plan: Plan) -> Allocation:
    """Take on the codecs of the remainder's plan, and convert it to an allocation for the whole scenario."""
    if codecs := ledger.scenario.codecs:
        offered = {(codecs.task[row], codecs.names[row]): row for row in left.rows}
        rows = ledger.rows.copy()
        rows[left.tasks] = [
            offered.get(key, rows[key[0]]) for key in zip(left.tasks, plan.codecs, strict=True)
        ]
        ledger.choose_codecs(rows)
    allocation, tasks = Allocation.for_targets(ledger), ledger.tasks
    new_bits = np.zeros_like(allocation.bits)
    new_bits[np.ix_(left.sensors, left.tasks)] = plan.sensor_bits
    allocation.bits = _in_whole_samples(ledger, new_bits / tasks.bits_per_sample) * tasks.bits_per_sample
    for sensor, sender in zip(left.sensors, left.scenario.senders, strict=True):
        if sender.max_energy_j < math.inf:
            inherited = plan.prices.get("max_energy_j", 0.0) / len(left.sensors)
            allocation.joule_weight[sensor] += plan.prices.get(
                f"sensors.{sender.name}.max_energy_j", inherited
            )
    if len(allocation.bits) > 1:
        _share_band_and_buffer(allocation, ledger, now_s, left.sensors, plan)
    return allocation


def _in_whole_samples(ledger: Ledger, new_samples: Floats) -> Floats:
    """Add the new samples to those begun, rounded down except for a target or a task's first sample."""
    more = np.minimum(np.floor(new_samples * (1 + _SOLVER_ROUNDING)), np.ceil(new_samples))
    samples, tasks = ledger.begun_samples + more, ledger.tasks
    least = np.maximum(ledger.target_samples, (tasks.stored_samples == 0) & (tasks.weight > 0))
    parts = np.where(new_samples - more > _SOLVER_ROUNDING, new_samples - more, 0.0)
    short = least - samples.sum(axis=0)
    ranks = np.argsort(np.argsort(-parts, axis=0), axis=0)
    samples += (parts > 0) & (ranks < short) & (short <= np.ceil(parts.sum(axis=0)))
    excess = np.maximum(samples.sum(axis=0) - np.floor(tasks.max_samples), 0.0)
    samples[samples.argmax(axis=0), np.arange(len(tasks))] -= excess
    return np.asarray(samples)


def _share_band_and_buffer(
    allocation: Allocation, ledger: Ledger, now_s: float, sensors: Indices, plan: Plan
) -> None:
    """Give each sensor the airtime and the buffer that the plan gives it, and an equal part of the rest."""
    sent, deadline_s, count = plan.transmissions, ledger.tasks.deadline_s, len(allocation.bits)
    edges_s = np.unique(np.concatenate([[0.0], sent.start_s, sent.end_s]))

    def totals(per_s: Floats, times_s: Floats) -> Floats:
        changes = np.zeros((count, len(edges_s)))
        np.add.at(changes, (sensors[sent.sensor], np.searchsorted(edges_s, sent.start_s)), per_s)
        np.add.at(changes, (sensors[sent.sensor], np.searchsorted(edges_s, sent.end_s)), -per_s)
        by_edge = np.cumsum(changes.cumsum(axis=1)[:, :-1] * np.diff(edges_s), axis=1)
        return np.array([np.interp(times_s - now_s, edges_s, np.append(0.0, row)) for row in by_edge])

    allocation.airtime_s = np.maximum(np.diff(totals(sent.share, ledger.breakpoints_s), prepend=0.0), 0.0)
    if ledger.scenario.buffer_bits < math.inf:
        is_due = deadline_s[:, None] <= deadline_s
        used = np.where(deadline_s > now_s, allocation.bits, ledger.sent_bits) @ is_due
        by_then = ledger.sent_bits.sum(axis=1, keepdims=True) + totals(sent.share * sent.rate_bps, deadline_s)
        ahead = np.maximum(by_then - used, 0.0)
        free = ledger.scenario.buffer_bits - allocation.bits.sum(axis=0) @ (is_due & is_due.T)
        ahead += np.maximum(free - ahead.sum(axis=0), 1.0) / count
        allocation.buffer_shares = ahead / ahead.sum(axis=0)
