"""How many samples each sensor is to send for each task: the planner's answer for what is left."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..planning.plan import Plan, SolveError
from ..planning.solver import solve
from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..scenario.values import Floats, Indices, Mask, derive
from .ledger import Ledger, errors_after, target_samples
from .remainder import Remainder, remainder

_SOLVER_ROUNDING = 1e-6  # the share by which a solver's answer may miss a whole number or a limit
_FLATNESS = 10.0  # with this many times its target stored, a task's samples are all worth about the same
_SOME_SAMPLES = 0.1  # stands for none stored, so that a task which cannot be reached has a finite error


@dataclass
class Sizes:
    """`bits` is [sensor, task], with those already sent. `joule_weight` adds the battery's price to energy's.

    Up to each of `turn_ends_s`, a sensor has `airtime_s[sensor, turn]` of the band still to use. Of the
    buffer that is free at a task's deadline it may fill `buffer_shares[sensor, task]`.
    """

    bits: Floats
    joule_weight: Floats
    airtime_s: Floats
    buffer_shares: Floats
    out_of_reach: Mask  # targets that the expected channel does not allow


def turn_ends_s(scenario: Scenario) -> Floats:
    """The deadlines, and the instants before the last at which arrivals change."""
    arrivals = (sender.arrivals.times_s for sender in scenario.senders if sender.arrivals)
    ends_s = np.unique(np.concatenate([scenario.tasks.deadline_s, *arrivals]))
    return np.asarray(ends_s[(ends_s > 0) & (ends_s <= scenario.tasks.deadline_s.max())])


def is_fixed(scenario: Scenario) -> bool:
    """Whether the targets are all that there is to send, and there is one way to send them."""
    return len(scenario.senders) == 1 and not scenario.codecs and not scenario.tasks.weight.any()


def targets_only(ledger: Ledger) -> Sizes:
    """Each target, from the first sensor that can send it."""
    scenario, tasks, count = ledger.scenario, ledger.tasks, len(ledger.scenario.senders)
    serves = np.array([sender.tasks for sender in scenario.senders])
    samples = np.minimum(np.nan_to_num(ledger.target_samples, posinf=0), np.floor(tasks.max_samples))
    return Sizes(
        bits=(serves & (serves.cumsum(axis=0) == 1)) * samples * tasks.bits_per_sample,
        joule_weight=np.full(count, scenario.energy_weight),
        airtime_s=np.zeros((count, len(turn_ends_s(scenario)))),
        buffer_shares=np.full(serves.shape, 1 / count),
        out_of_reach=np.zeros(len(tasks), bool),
    )


def as_planned(ledger: Ledger, plan: Plan | None = None) -> Sizes | None:
    """By the plan for the scenario as it stands, if it has one."""
    scenario = ledger.scenario
    every = (
        np.arange(len(each)) for each in (scenario.senders, scenario.tasks, scenario.codecs or ledger.rows)
    )
    plan = plan or _solved(scenario, whole_samples=True)
    return _adopt(ledger, 0.0, Remainder(scenario, *every), plan) if plan else None


def resized(ledger: Ledger, now_s: float, links: Sequence[Link]) -> Sizes | None:
    """The best sizes on the channels of `links`; None if the planner finds none."""
    left = remainder(ledger, now_s, links)
    if left is None:
        sizes = targets_only(ledger)
        sizes.bits = ledger.begun_samples * ledger.tasks.bits_per_sample
    elif plan := _solved(_with_whole_targets(left.scenario)) or _rescued(left.scenario):
        sizes = _adopt(ledger, now_s, left, plan)
    else:
        return None
    sizes.out_of_reach = (
        np.rint(sizes.bits.sum(axis=0) / ledger.tasks.bits_per_sample) < ledger.target_samples
    )
    return sizes


def _solved(scenario: Scenario, whole_samples: bool = False) -> Plan | None:
    try:
        return solve(scenario, whole_samples=whole_samples)
    except (InputError, SolveError):  # the channel in it is a guess, and a gateway must go on
        return None


def _with_whole_targets(scenario: Scenario) -> Scenario:
    """Under a choice of codec each has its own count, and the targets are rounded up afterwards."""
    if scenario.codecs:
        return scenario
    samples = target_samples(scenario.tasks)
    return _with_targets(scenario, np.where(samples < math.inf, samples, 0.0))


def _with_targets(scenario: Scenario, samples: Floats) -> Scenario:
    max_error = np.where(samples > 0, errors_after(samples, scenario.tasks), math.inf)
    return derive(scenario, tasks=derive(scenario.tasks, max_error=max_error))


def _rescued(scenario: Scenario) -> Plan | None:
    """Deliver as much of the targets as can be, the nearest first. What is left serves the objective."""
    names = None
    if codecs := scenario.codecs:  # each task takes the codec whose target, or else sample, is the smallest
        samples = target_samples(scenario.with_codecs(np.arange(len(codecs))).tasks)
        rows = np.lexsort((codecs.bits_per_sample, samples * codecs.bits_per_sample, codecs.task))
        rows = rows[codecs.first_rows]
        scenario, names = scenario.with_codecs(rows), tuple(codecs.names[row] for row in rows)
    tasks = derive(scenario.tasks, stored_samples=np.maximum(scenario.tasks.stored_samples, _SOME_SAMPLES))
    wanted = np.minimum(np.nan_to_num(target_samples(scenario.tasks), posinf=0), np.floor(tasks.max_samples))
    plan = None
    if wanted.any():
        ones, scale = np.ones(len(tasks)), _FLATNESS * np.maximum(wanted, 1)
        shares = derive(tasks, weight=ones, a=scale, b=ones, floor=0 * ones, stored_samples=scale)
        shares = derive(shares, max_samples=wanted, max_error=math.inf * ones)
        if not (plan := _solved(derive(scenario, tasks=shares, energy_weight=0.0))):
            return None
        wanted = np.minimum(plan.samples, wanted) * (1 - _SOLVER_ROUNDING / 2)
    if tasks.weight.any():
        plan = _solved(_with_targets(derive(scenario, tasks=tasks), wanted)) or plan
    return plan and (derive(plan, codecs=names) if names else plan)


def _adopt(ledger: Ledger, now_s: float, left: Remainder, plan: Plan) -> Sizes:
    """Take on the plan's codecs, and turn it into sizes for the whole scenario."""
    if codecs := ledger.scenario.codecs:
        offered = {(codecs.task[row], codecs.names[row]): row for row in left.rows}
        rows = ledger.rows.copy()
        rows[left.tasks] = [
            offered.get(key, rows[key[0]]) for key in zip(left.tasks, plan.codecs, strict=True)
        ]
        ledger.choose_codecs(rows)
    sizes, tasks = targets_only(ledger), ledger.tasks
    new_bits = np.zeros_like(sizes.bits)
    new_bits[np.ix_(left.sensors, left.tasks)] = plan.sensor_bits
    sizes.bits = _in_whole_samples(ledger, new_bits / tasks.bits_per_sample) * tasks.bits_per_sample
    for sensor, sender in zip(left.sensors, left.scenario.senders, strict=True):
        if sender.max_energy_j < math.inf:
            prices = plan.prices
            inherited = prices.get("max_energy_j", 0.0) / len(left.sensors)
            sizes.joule_weight[sensor] += prices.get(f"sensors.{sender.name}.max_energy_j", inherited)
    if len(sizes.bits) > 1:
        _share_out(sizes, ledger, now_s, left.sensors, plan)
    return sizes


def _in_whole_samples(ledger: Ledger, new_samples: Floats) -> Floats:
    """Rounded down, but for the targets and for a task's very first sample."""
    more = np.floor(new_samples * (1 + _SOLVER_ROUNDING))
    more = np.minimum(more, np.ceil(new_samples))
    samples, tasks = ledger.begun_samples + more, ledger.tasks
    least = np.maximum(ledger.target_samples, (tasks.stored_samples == 0) & (tasks.weight > 0))
    parts = np.where(new_samples - more > _SOLVER_ROUNDING, new_samples - more, 0.0)
    short = least - samples.sum(axis=0)
    ranks = np.argsort(np.argsort(-parts, axis=0), axis=0)
    samples += (parts > 0) & (ranks < short) & (short <= np.ceil(parts.sum(axis=0)))
    excess = np.maximum(samples.sum(axis=0) - np.floor(tasks.max_samples), 0.0)
    samples[samples.argmax(axis=0), np.arange(len(tasks))] -= excess
    return np.asarray(samples)


def _share_out(sizes: Sizes, ledger: Ledger, now_s: float, sensors: Indices, plan: Plan) -> None:
    """Each sensor gets the airtime and the buffer that the plan gives it, and a like part of the rest."""
    sent, ends_s = plan.transmissions, turn_ends_s(ledger.scenario)
    deadline_s, count = ledger.tasks.deadline_s, len(sizes.bits)
    edges_s = np.unique(np.concatenate([[0.0], sent.start_s, sent.end_s]))

    def totals(per_s: Floats, times_s: Floats) -> Floats:
        changes = np.zeros((count, len(edges_s)))
        np.add.at(changes, (sensors[sent.sensor], np.searchsorted(edges_s, sent.start_s)), per_s)
        np.add.at(changes, (sensors[sent.sensor], np.searchsorted(edges_s, sent.end_s)), -per_s)
        by_edge = np.cumsum(changes.cumsum(axis=1)[:, :-1] * np.diff(edges_s), axis=1)
        return np.array([np.interp(times_s - now_s, edges_s, np.append(0.0, row)) for row in by_edge])

    sizes.airtime_s = np.maximum(np.diff(totals(sent.share, ends_s), prepend=0.0), 0.0)
    if ledger.scenario.buffer_bits < math.inf:
        is_due = deadline_s[:, None] <= deadline_s
        used = np.where(deadline_s > now_s, sizes.bits, ledger.sent_bits) @ is_due
        by_then = ledger.sent_bits.sum(axis=1, keepdims=True) + totals(sent.share * sent.rate_bps, deadline_s)
        ahead = np.maximum(by_then - used, 0.0)
        free = ledger.scenario.buffer_bits - sizes.bits.sum(axis=0) @ (is_due & is_due.T)
        ahead += np.maximum(free - ahead.sum(axis=0), 1.0) / count
        sizes.buffer_shares = ahead / ahead.sum(axis=0)
