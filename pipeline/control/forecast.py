"""An ensemble forecast of the channel, by the method of analogues (Lorenz, J. Atmos. Sci. 26, 1969).

The forecast finds the past moments that are most like the present, and replays what followed each. The
members therefore keep the channel's correlation and its long outages. Each is shifted towards the present
level and given a slow drift, since the history may come from another place.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..planning.compiled import kernel
from ..scenario.link import Link
from ..scenario.values import Floats, Indices
from .channel import OUTAGE_DB, ChannelHistory, level_db
from .energy import faintest_gain

# A member's gains differ from the present one by whole dB. Index 0 is an outage.
REACH_DB = 40
PRESENT = REACH_DB + 1
GAIN_RATIOS = np.append(0.0, 10 ** (np.arange(-REACH_DB, REACH_DB + 1) / 10))

_FROM_HISTORY, _FROM_SEEN = 48, 16  # members drawn from earlier traces, and from this run
_MOST_MOMENTS = 32768  # readings of history that are searched, which bounds the time of a step

# These times are shares of the time to the last deadline, since that is the scale on which waiting pays.
_QUICK, _SLOW = 1 / 60, 1 / 8  # a moment's features are its level, and its moving averages over these times
_FADING = 1 / 15  # the decay time of a member's initial offset from the present level
_LEARNING = 1 / 6  # the time after which this run's readings begin to rival the history

_KEPT_OFFSET = 0.5  # the share of the difference in slow averages that is taken to be permanent
_DRIFT = 0.6  # the drift by the last deadline, in standard deviations of the levels
_ALIKE = 0.1  # distances below this share of the levels' variance count as about equal
_UNLIKE_DB = 10.0  # history whose nearest moment is this far away has half of its weight
_AS_TOLD_DB = 0.1  # a reading this near to the scenario's gain confirms it
_STEADY_DB = 1.0  # the spread of levels at which `Ensemble.uncertainty` is one half
_OUTAGE_BELOW_DB = 3.0  # when moments are compared, an outage lies this far below the faintest level

# Normal quantiles of a golden-ratio sequence, which are deterministic and evenly spread over any few members.
_DRIFTS = ndtri(((np.arange(_FROM_HISTORY + _FROM_SEEN) + 0.5) * (math.sqrt(5) - 1) / 2) % 1)


class Ensemble(NamedTuple):
    """Member m has the gain `base_gain * GAIN_RATIOS[levels[m, cell]]`. The weights add up to 1.

    `uncertainty` runs from 0, for a channel that has never changed, towards 1.
    """

    base_gain: float
    levels: Indices
    weights: Floats
    uncertainty: float


class _Moments(NamedTuple):
    """Histories joined end to end at `starts`. A row of `features` is a level and its two moving averages."""

    levels_db: Floats
    features: Floats
    starts: Indices
    slots_s: Floats


class Forecast:
    """The forecast of one sensor's channel.

    The scenario's own gain is the forecast for as long as `as_told` is true, which is until a reading or
    the history contradicts it.
    """

    def __init__(self, link: Link, horizon_s: float, history: Sequence[ChannelHistory]) -> None:
        self.history, self.seen = _thinned(history), ChannelHistory()
        self._link, self.horizon_s = link, horizon_s
        self._faintest_db = float(level_db(faintest_gain(link)))
        guess = ChannelHistory.of(np.minimum(link.gain_until_s, np.finfo(np.float32).max), link.gain)
        self._earlier = self._moments(self.history or [guess])
        self._history_spread_db = float(self._earlier.features[:, 0].std()) if history else 0.0
        self.as_told = all(
            np.ptp(np.append(trace.levels_db, guess.levels_db)) <= _AS_TOLD_DB for trace in history
        )

    def observe(self, start_s: float, end_s: float, gain: float) -> None:
        """Record the gain of one interval."""
        level = float(level_db(gain))
        self.seen.record(end_s - start_s, level)
        if self.as_told:
            self.as_told = (
                abs(level - float(level_db(self._told(np.array((start_s + end_s) / 2))))) <= _AS_TOLD_DB
            )

    def ensemble(self, now_s: float, gain: float, times_s: Floats) -> Ensemble:
        """Forecast the gains at `times_s`, given the observed gain at `now_s`."""
        if self.as_told:
            told = self._told(times_s)
            base_gain = gain or float(told.max()) or 1.0
            return Ensemble(base_gain, _index(level_db(told) - level_db(base_gain))[None], np.ones(1), 0.0)

        seen = self._moments([self.seen])
        now = seen.features[-1].copy()
        if gain > 0:
            now[0] = max(float(level_db(gain)), self._faintest_db - _OUTAGE_BELOW_DB)
        spread_db = max(
            self._history_spread_db, float(seen.features[:, 0].std()) / (2 if self.history else 1)
        )
        base_gain = gain or 10 ** (max(seen.levels_db.max(), self._earlier.levels_db.max()) / 10 - 1)
        ahead_s = np.maximum(times_s - now_s, 0.0)
        remembered = np.exp(-ahead_s / (_FADING * self.horizon_s))
        drift_db = _DRIFT * spread_db * np.sqrt(ahead_s / self.horizon_s)

        levels = np.empty((len(_DRIFTS), len(times_s)), np.intp)
        distances = np.empty(len(_DRIFTS))
        parts = slice(_FROM_HISTORY), slice(_FROM_HISTORY, None)
        for moments, part in zip((self._earlier, seen), parts, strict=True):
            _continue_nearest(
                *moments, now, ahead_s, remembered, drift_db, _DRIFTS[part], 10 * math.log10(base_gain),
                levels[part], distances[part],
            )  # fmt: skip
        weights = 1 / (distances + _ALIKE * spread_db**2 + _AS_TOLD_DB**2)
        odds = self._odds_on_seen(distances[parts[0]].min())
        weights[parts[0]] /= weights[parts[0]].sum() * (1 + odds)
        weights[parts[1]] *= odds / (weights[parts[1]].sum() * (1 + odds))
        return Ensemble(base_gain, levels, weights, spread_db / (spread_db + _STEADY_DB))

    def _odds_on_seen(self, nearest_distance: float) -> float:
        """Weigh this run's readings against the history: more with time, and more if the history differs."""
        learnt = self.seen.span_s / (_LEARNING * self.horizon_s)
        odds = learnt / (2 + learnt) if self.history else learnt / _QUICK * _LEARNING
        return odds * (1 + nearest_distance / _UNLIKE_DB**2)

    def _told(self, times_s: Floats) -> Floats:
        return self._link.gain_at(np.minimum(times_s, self.horizon_s))

    def _moments(self, traces: Sequence[ChannelHistory]) -> _Moments:
        levels_db = np.concatenate([trace.levels_db for trace in traces])
        starts = np.cumsum([0, *(len(trace.levels_db) for trace in traces)])
        slots_s = np.array([trace.slot_s for trace in traces])
        faintest_db = self._faintest_db
        if faintest_db == OUTAGE_DB:  # this radio has no threshold, so take the faintest reading
            faintest_db = levels_db.min(where=levels_db > OUTAGE_DB, initial=0.0)
        floored_db = np.maximum(levels_db, faintest_db - _OUTAGE_BELOW_DB)
        return _Moments(levels_db, _features(floored_db, starts, slots_s / self.horizon_s), starts, slots_s)


def _thinned(history: Sequence[ChannelHistory]) -> list[ChannelHistory]:
    """Keep the latest traces that fit within `_MOST_MOMENTS`."""
    moments = np.cumsum([len(trace.levels_db) for trace in reversed(history)])
    return list(history[int(np.count_nonzero(moments > _MOST_MOMENTS)) :])


def _index(offset_db: Floats) -> Indices:
    return np.asarray(np.clip(np.rint(offset_db) + PRESENT, 0, len(GAIN_RATIOS) - 1), np.intp)


@kernel
def _features(levels_db: Floats, starts: Indices, slots: Floats) -> Floats:
    features = np.empty((len(levels_db), 3))
    for trace in range(len(slots)):
        quick_kept, slow_kept = math.exp(-slots[trace] / _QUICK), math.exp(-slots[trace] / _SLOW)
        quick = slow = quick_count = slow_count = 0.0
        for moment in range(starts[trace], starts[trace + 1]):
            quick, quick_count = quick_kept * quick + levels_db[moment], quick_kept * quick_count + 1
            slow, slow_count = slow_kept * slow + levels_db[moment], slow_kept * slow_count + 1
            features[moment, 0] = levels_db[moment]
            features[moment, 1] = quick / quick_count
            features[moment, 2] = slow / slow_count
    return features


@kernel
def _continue_nearest(
    levels_db: Floats,
    features: Floats,
    starts: Indices,
    slots_s: Floats,
    now: Floats,
    ahead_s: Floats,
    remembered: Floats,
    drift_db: Floats,
    drifts: Floats,
    base_db: float,
    levels: Indices,
    distances: Floats,
) -> None:
    """Fill `levels` and `distances`. Each member searches its own part of the past, so that they differ."""
    trace = 0
    for member in range(len(drifts)):
        nearest = first = member * len(features) // len(drifts)
        least = math.inf
        for moment in range(first, max((member + 1) * len(features) // len(drifts), first + 1)):
            distance = 0.0
            for feature in range(3):
                distance += (features[moment, feature] - now[feature]) ** 2
            if distance < least:
                least, nearest = distance, moment
        distances[member] = least
        while starts[trace + 1] <= nearest:
            trace += 1
        start, length = starts[trace], starts[trace + 1] - starts[trace]
        at_first_db, at_last_db = (
            now[0] - features[nearest, 0],
            _KEPT_OFFSET * (now[2] - features[nearest, 2]),
        )
        for cell in range(len(ahead_s)):
            slot = (nearest - start + int(ahead_s[cell] / slots_s[trace] + 0.5)) % (2 * length)
            level = levels_db[start + min(slot, 2 * length - 1 - slot)]  # reflected at the end
            moved_db = at_last_db + remembered[cell] * (at_first_db - at_last_db)
            index = int(level + moved_db + drifts[member] * drift_db[cell] - base_db + PRESENT + 0.5)
            levels[member, cell] = 0 if level == OUTAGE_DB else min(max(index, 0), 2 * REACH_DB + 1)
