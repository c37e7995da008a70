"""What is left of a scenario, as a scenario of its own that starts now."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..scenario.sensor import Arrivals, Sensor
from ..scenario.tasks import Codecs, Tasks
from ..scenario.values import Floats, Indices, derive, fields_of
from .ledger import Ledger

_RESERVE = 0.02  # of the battery, so that earlier tasks do not leave a later target short by a hair
_Columns = TypeVar("_Columns", Tasks, Codecs)


class Remainder(NamedTuple):
    """`sensors`, `tasks` and `rows` say which of the whole scenario's sensors, tasks and codecs it holds."""

    scenario: Scenario
    sensors: Indices
    tasks: Indices
    rows: Indices


def remainder(ledger: Ledger, now_s: float, links: Sequence[Link]) -> Remainder | None:
    """None if nothing more can be sent. `links` holds each sensor's expected channel, timed from now.

    A sample that is under way counts as sent, and its task keeps its codec.
    """
    whole, tasks = ledger.scenario, ledger.tasks
    is_open = tasks.deadline_s > now_s
    begun = ledger.begun_samples
    taken_bits = np.where(is_open, begun * tasks.bits_per_sample, ledger.sent_bits)
    budget_bits = whole.budget_bits - taken_bits.sum()

    senders = [
        _sensor(ledger, index, link, now_s, taken_bits[index].sum()) for index, link in enumerate(links)
    ]
    able = np.flatnonzero([min(each.budget_bits, each.max_energy_j) > 0 for each in senders])
    able = able[[(senders[index].tasks & is_open).any() for index in able]] if len(able) else able
    if not len(able) or budget_bits <= 0:
        return None
    kept = np.flatnonzero(is_open & np.any([senders[index].tasks for index in able], axis=0))

    # A scenario has one buffer for all time, so what is held for later tasks comes off it throughout.
    is_next = tasks.deadline_s == tasks.deadline_s[is_open].min()
    buffer_bits = whole.buffer_bits - taken_bits[:, is_open & ~is_next].sum()
    if buffer_bits <= 0:
        return None
    done = begun.sum(axis=0)
    room = (buffer_bits - taken_bits[:, is_next].sum()) / tasks.bits_per_sample
    most = np.minimum(tasks.max_samples - done, np.where(is_next & (done > 0), room, math.inf))
    left = derive(
        tasks,
        deadline_s=tasks.deadline_s - now_s,
        stored_samples=tasks.stored_samples + done,
        max_samples=np.maximum(most, 0.0),
    )

    rows, codecs = ledger.rows[kept], None
    if whole.codecs:
        of_task, every = whole.codecs.task, np.arange(len(whole.codecs))
        rows = every[np.isin(of_task, kept) & ((done[of_task] == 0) | (ledger.rows[of_task] == every))]
        codecs = derive(_some(whole.codecs, rows), task=np.searchsorted(kept, of_task[rows]))
    sensors = tuple(derive(senders[index], tasks=senders[index].tasks[kept]) for index in able)
    scenario = derive(
        whole,
        budget_bits=budget_bits,
        buffer_bits=buffer_bits,
        tasks=_some(left, kept),
        codecs=codecs if len(rows) > len(kept) else None,
        sensors=sensors if whole.sensors else (),
        link=sensors[0].link,
        max_energy_j=sensors[0].max_energy_j,
        arrivals=sensors[0].arrivals,
    )
    return Remainder(scenario, able, kept, rows)


def _sensor(ledger: Ledger, index: int, link: Link, now_s: float, taken_bits: float) -> Sensor:
    """Sleep is paid for already, and waking is left to a reserve: planning it takes a search."""
    sender = ledger.scenario.senders[index]
    bursts = len(np.unique(ledger.tasks.deadline_s[sender.tasks & (ledger.tasks.deadline_s > now_s)]))
    sent_bits = ledger.sent_bits[index].sum()
    under_way_j = (taken_bits - sent_bits) * ledger.spent_j[index] / sent_bits if sent_bits else 0.0
    battery_j = ledger.battery_j(index) - under_way_j - link.wake_j * (bursts - ledger.is_awake(index, now_s))
    is_open = ledger.tasks.deadline_s > now_s
    is_later = ledger.tasks.deadline_s > ledger.tasks.deadline_s[is_open].min()
    if (sender.tasks & is_later & (ledger.target_samples > ledger.samples)).any():
        battery_j *= 1 - _RESERVE
    return derive(
        sender,
        link=derive(link, wake_j=0.0, sleep_w=0.0, circuit_w=link.circuit_w - link.sleep_w),
        budget_bits=sender.budget_bits - taken_bits,
        max_energy_j=battery_j,
        arrivals=sender.arrivals and _arrivals(sender.arrivals, now_s, taken_bits),
    )


def _arrivals(arrivals: Arrivals, now_s: float, taken_bits: float) -> Arrivals:
    later = arrivals.times_s > now_s
    on_hand: Floats = arrivals.bits_by(np.nextafter([now_s], math.inf))
    total_bits = np.maximum(np.append(on_hand, arrivals.total_bits[later]) - taken_bits, 0.0)
    return derive(arrivals, times_s=np.append(0.0, arrivals.times_s[later] - now_s), total_bits=total_bits)


def _some(columns: _Columns, kept: Indices) -> _Columns:
    chosen = {
        key: column[kept] if isinstance(column, np.ndarray) else column and tuple(column[i] for i in kept)
        for key, column in fields_of(columns).items()
    }
    return derive(columns, **chosen)
