"""What a channel may do next: what it did after the moments of the past that were most like this one.

Whole stretches of the past are replayed, so the futures keep its correlation and its long outages. Each
is moved towards the present level and drifts a little, since the past may come from another place.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..planning.compiled import kernel
from ..scenario.link import Link
from ..scenario.values import Floats, Indices
from .costs import faintest_gain
from .tape import OUTAGE_DB, Tape, level_db

# A future's gains are whole dB from the present one. Index 0 is an outage.
REACH_DB = 40
PRESENT = REACH_DB + 1
GAIN_RATIOS = np.append(0.0, 10 ** (np.arange(-REACH_DB, REACH_DB + 1) / 10))

_FROM_HISTORY, _FROM_SEEN = 48, 16  # futures; more changed no score
_MOST_MOMENTS = 32768  # of history, which bounds the time of a step

# Times, as shares of the time to the last deadline, since that is the scale on which waiting pays.
_QUICK, _SLOW = 1 / 60, 1 / 8  # a moment is known by its level, and by its means over these
_FADING = 1 / 15  # a future forgets how far its first level was from the present one
_LEARNING = 1 / 6  # what was seen for this long counts half as much as it ever will

_KEPT_OFFSET = 0.5  # of the difference in slow means: as likely to be the place as a passing fade
_DRIFT = 0.6  # by the last deadline, in standard deviations of the levels
_ALIKE = 0.1  # moments are alike within this share of the levels' variance
_UNLIKE_DB = 10.0  # history whose nearest moment is this far off counts half
_AS_TOLD_DB = 0.1  # a gain this near to the scenario's is that gain
_STEADY_DB = 1.0  # with this spread of levels, half of the hedge against the unforeseen is taken
_UNHEARD_DB = 3.0  # in comparing moments, an outage lies this far below the faintest level

# Normal quantiles in the golden ratio's order: evenly spread over any few futures, and never random.
_DRIFTS = ndtri(((np.arange(_FROM_HISTORY + _FROM_SEEN) + 0.5) * (math.sqrt(5) - 1) / 2) % 1)


class Futures(NamedTuple):
    """Future m has the gain `base_gain * GAIN_RATIOS[levels[m, cell]]`. The weights add up to 1.

    `doubt` runs from 0, for a channel that has never moved, towards 1.
    """

    base_gain: float
    levels: Indices
    weights: Floats
    doubt: float


class _Moments(NamedTuple):
    """Tapes end to end. `traits` is [moment, (level, quick mean, slow mean)]; `starts` bounds the tapes."""

    levels_db: Floats
    traits: Floats
    starts: Indices
    slots_s: Floats


class Forecast:
    """One sensor's channel. Until a gain contradicts the scenario's, `as_told` holds and that is believed."""

    def __init__(self, link: Link, horizon_s: float, history: Sequence[Tape]) -> None:
        self.history, self.seen = _thinned(history), Tape()
        self._link, self.horizon_s = link, horizon_s
        self._faintest_db = float(level_db(faintest_gain(link)))
        guess = Tape.of(np.minimum(link.gain_until_s, np.finfo(np.float32).max), link.gain)
        self._earlier = self._moments(self.history or [guess])
        self._history_spread_db = float(self._earlier.traits[:, 0].std()) if history else 0.0
        self.as_told = all(
            np.ptp(np.append(tape.levels_db, guess.levels_db)) <= _AS_TOLD_DB for tape in history
        )

    def observe(self, start_s: float, end_s: float, gain: float) -> None:
        level = float(level_db(gain))
        self.seen.record(end_s - start_s, level)
        if self.as_told:
            self.as_told = (
                abs(level - float(level_db(self._told(np.array((start_s + end_s) / 2))))) <= _AS_TOLD_DB
            )

    def futures(self, now_s: float, gain: float, times_s: Floats) -> Futures:
        """The gains at `times_s`, given that at `now_s`, which has been observed."""
        if self.as_told:
            told = self._told(times_s)
            base_gain = gain or float(told.max()) or 1.0
            return Futures(base_gain, _index(level_db(told) - level_db(base_gain))[None], np.ones(1), 0.0)

        seen = self._moments([self.seen])
        now = seen.traits[-1].copy()
        if gain > 0:
            now[0] = max(float(level_db(gain)), self._faintest_db - _UNHEARD_DB)
        spread_db = max(self._history_spread_db, float(seen.traits[:, 0].std()) / (2 if self.history else 1))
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
        return Futures(base_gain, levels, weights, spread_db / (spread_db + _STEADY_DB))

    def _odds_on_seen(self, nearest_distance: float) -> float:
        """What was seen earns as much trust as history in time, and more if history holds nothing like it."""
        learnt = self.seen.span_s / (_LEARNING * self.horizon_s)
        odds = learnt / (2 + learnt) if self.history else learnt / _QUICK * _LEARNING
        return odds * (1 + nearest_distance / _UNLIKE_DB**2)

    def _told(self, times_s: Floats) -> Floats:
        return self._link.gain_at(np.minimum(times_s, self.horizon_s))

    def _moments(self, tapes: Sequence[Tape]) -> _Moments:
        levels_db = np.concatenate([tape.levels_db for tape in tapes])
        starts = np.cumsum([0, *(len(tape.levels_db) for tape in tapes)])
        slots_s = np.array([tape.slot_s for tape in tapes])
        faintest_db = self._faintest_db
        if faintest_db == OUTAGE_DB:  # this radio hears everything, so take the faintest on the tapes
            faintest_db = levels_db.min(where=levels_db > OUTAGE_DB, initial=0.0)
        floored_db = np.maximum(levels_db, faintest_db - _UNHEARD_DB)
        return _Moments(levels_db, _traits(floored_db, starts, slots_s / self.horizon_s), starts, slots_s)


def _thinned(history: Sequence[Tape]) -> list[Tape]:
    """The latest tapes that fit."""
    moments = np.cumsum([len(tape.levels_db) for tape in reversed(history)])
    return list(history[int(np.count_nonzero(moments > _MOST_MOMENTS)) :])


def _index(offset_db: Floats) -> Indices:
    return np.asarray(np.clip(np.rint(offset_db) + PRESENT, 0, len(GAIN_RATIOS) - 1), np.intp)


@kernel
def _traits(levels_db: Floats, starts: Indices, slots: Floats) -> Floats:
    traits = np.empty((len(levels_db), 3))
    for tape in range(len(slots)):
        quick_kept, slow_kept = math.exp(-slots[tape] / _QUICK), math.exp(-slots[tape] / _SLOW)
        quick = slow = quick_count = slow_count = 0.0
        for moment in range(starts[tape], starts[tape + 1]):
            quick, quick_count = quick_kept * quick + levels_db[moment], quick_kept * quick_count + 1
            slow, slow_count = slow_kept * slow + levels_db[moment], slow_kept * slow_count + 1
            traits[moment, 0] = levels_db[moment]
            traits[moment, 1] = quick / quick_count
            traits[moment, 2] = slow / slow_count
    return traits


@kernel
def _continue_nearest(
    levels_db: Floats,
    traits: Floats,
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
    """Fill `levels` and `distances`. Each future comes from its own stretch of the past, so they differ."""
    tape = 0
    for future in range(len(drifts)):
        nearest = first = future * len(traits) // len(drifts)
        least = math.inf
        for moment in range(first, max((future + 1) * len(traits) // len(drifts), first + 1)):
            distance = 0.0
            for trait in range(3):
                distance += (traits[moment, trait] - now[trait]) ** 2
            if distance < least:
                least, nearest = distance, moment
        distances[future] = least
        while starts[tape + 1] <= nearest:
            tape += 1
        start, length = starts[tape], starts[tape + 1] - starts[tape]
        at_first_db, at_last_db = now[0] - traits[nearest, 0], _KEPT_OFFSET * (now[2] - traits[nearest, 2])
        for cell in range(len(ahead_s)):
            slot = (nearest - start + int(ahead_s[cell] / slots_s[tape] + 0.5)) % (2 * length)
            level = levels_db[start + min(slot, 2 * length - 1 - slot)]  # at its end a tape plays backwards
            moved_db = at_last_db + remembered[cell] * (at_first_db - at_last_db)
            index = int(level + moved_db + drifts[future] * drift_db[cell] - base_db + PRESENT + 0.5)
            levels[future, cell] = 0 if level == OUTAGE_DB else min(max(index, 0), 2 * REACH_DB + 1)
