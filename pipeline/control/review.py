"""When the tasks are sized anew, and on which channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..scenario.link import Link
from ..scenario.values import Floats, derive
from .backlog import cell_ends_s, unsent_bits
from .forecast import GAIN_RATIOS, Forecast
from .ledger import Ledger
from .sizing import Sizes, is_fixed, resized, targets_only, turn_ends_s
from .tape import OUTAGE_DB
from .turn import wakes_each_step, with_waking_spread

_SHARE_OF_WAIT = 1 / 4  # of the time to the next deadline, after which a review is due
# Planning costs as much as some twenty steps, and more with each sensor or choice of codec.
_STEPS_APART = 8
_SURPRISE_DB = 6.0  # a gain this far from the last review's brings the next one forward
_SURPRISES_APART = 3  # times _STEPS_APART
_KEPT_WEIGHT = 0.6  # of a joule, from one review to the next
# Which of the futures to plan on, from the worst at 0 to the best at 1.
_LIKELY, _CAREFUL, _HOPEFUL = 0.5, 0.3, 0.95


@dataclass
class Reviews:
    """`on_plan` holds while the plan made at the start has met with nothing unforeseen."""

    on_plan: bool
    due_s: float = 0.0
    steps_since: float = math.inf
    levels_db: Sequence[float] = ()

    def step(
        self,
        ledger: Ledger,
        sizes: Sizes,
        forecasts: Sequence[Forecast],
        start_s: float,
        end_s: float,
        gains: Sequence[float],
    ) -> Sizes:
        """The sizes for this step, which has been observed."""
        scenario = ledger.scenario
        self.on_plan &= all(forecast.as_told for forecast in forecasts)
        self.on_plan &= not any(wakes_each_step(sender.link) for sender in scenario.senders)
        self.steps_since += 1
        apart = _STEPS_APART * math.sqrt(len(forecasts)) * (2 if scenario.codecs else 1)
        if self.on_plan:
            return sizes
        levels_db = [float(forecast.seen.levels_db[-1]) for forecast in forecasts]
        rises_db = [now - then for now, then in zip(levels_db, self.levels_db, strict=False)] or [0.0]
        is_open = ledger.tasks.deadline_s > start_s
        # What was given up on a dead or faint link is taken up again as soon as the link is back.
        gave_up = (sizes.out_of_reach & is_open).any() or max(self.levels_db, default=0.0) <= OUTAGE_DB
        is_back = gave_up and max(rises_db) > _SURPRISE_DB
        if self.steps_since < apart and not is_back:
            return sizes
        is_surprised = is_back or (
            self.steps_since >= _SURPRISES_APART * apart and max(map(abs, rises_db)) > _SURPRISE_DB
        )
        could_do_more = sizes.out_of_reach & is_open & ~unsent_bits(ledger, sizes, start_s).any(axis=0)
        could_do_more &= ledger.sent_bits.any(axis=0)
        if start_s < self.due_s and not is_surprised and not could_do_more.any():
            return sizes
        self.due_s = start_s + _SHARE_OF_WAIT * float(ledger.tasks.deadline_s[is_open].min() - start_s)
        self.steps_since, self.levels_db = 0, levels_db

        def links(hope: float) -> list[Link]:
            return [
                _expected_link(ledger, *each, start_s, end_s, hope)
                for each in zip(range(len(gains)), forecasts, gains, strict=True)
            ]

        if is_fixed(scenario) and scenario.senders[0].max_energy_j == math.inf:
            targets = targets_only(ledger)
            if _fits(ledger, targets, start_s, links(_HOPEFUL)[0]):
                return targets
        has_targets = (is_open & (ledger.target_samples > ledger.samples)).any()
        hope = _HOPEFUL if is_fixed(scenario) else _CAREFUL if has_targets else _LIKELY
        new = resized(ledger, start_s, links(hope)) or sizes
        # A forecast in which the battery cannot be used up makes it seem free, so its price falls by steps.
        new.joule_weight = np.maximum(new.joule_weight, _KEPT_WEIGHT * sizes.joule_weight)
        return new


def _expected_link(
    ledger: Ledger, sensor: int, forecast: Forecast, gain: float, start_s: float, end_s: float, hope: float
) -> Link:
    """This step's gain, and then up to each deadline the future that has the rank `hope` there."""
    ends_s = cell_ends_s(start_s, end_s, turn_ends_s(ledger.scenario))
    spans_s = np.diff(ends_s, prepend=ends_s[0])
    futures = forecast.futures((start_s + end_s) / 2, gain, ends_s - spans_s / 2)
    deadlines_s = np.unique(ledger.tasks.deadline_s)
    _, first, stretch = np.unique(
        np.searchsorted(deadlines_s, ends_s), return_index=True, return_inverse=True
    )
    order = np.argsort(np.add.reduceat(futures.levels * spans_s, first, axis=1), axis=0, kind="stable")
    rank = np.argmax(futures.weights[order].cumsum(axis=0) >= hope, axis=0)
    levels = futures.levels[order[rank[stretch], stretch], np.arange(len(ends_s))]
    gains = np.append(gain, futures.base_gain * GAIN_RATIOS[levels[1:]])
    if ledger.scenario.is_ideal:  # a deep fade in place of an outage keeps it on the quickest solver
        gains = np.maximum(gains, futures.base_gain * GAIN_RATIOS[1])
    changes = np.append(gains[1:] != gains[:-1], True)
    link = with_waking_spread(ledger.scenario.senders[sensor].link, end_s - start_s)
    return derive(link, gain=gains[changes], gain_until_s=ends_s[changes] - start_s)


def _fits(ledger: Ledger, sizes: Sizes, now_s: float, link: Link) -> bool:
    """Whether the only sensor can send it all in time."""
    order, scenario = ledger.by_deadline, ledger.scenario
    deadlines_s = np.maximum(ledger.tasks.deadline_s[order], now_s)
    edges_s: Floats = np.append(0.0, link.gain_until_s)
    carried = np.cumsum(np.diff(edges_s) * link.duty_cycle * np.minimum(link.peak_bps(link.gain), 1e30))
    most = np.interp(deadlines_s - now_s, edges_s, np.append(0.0, carried))
    due = unsent_bits(ledger, sizes, now_s)[0, order].cumsum()
    is_whole = (sizes.bits[0] >= ledger.target_samples * ledger.tasks.bits_per_sample).all()
    is_held = (
        np.bincount(np.unique(deadlines_s, return_inverse=True)[1], sizes.bits[0, order])
        <= scenario.buffer_bits
    ).all()
    return bool(
        is_whole and is_held and (due <= np.minimum(most, ledger.available_bits(0, deadlines_s))).all()
    )
