"""What a score measures, where its name does not say: more samples make it better."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from ....errors import InputError
from ....metrics import METRICS, Metric
from ..cells import Cells, written
from . import vocabulary as words
from .score import ScoreColumn, no_score
from .vocabulary import TRAINING, name_of

_AGREEMENT = 0.75  # the share of curves, or of rows, that must point one way
_STEEP = 0.75  # an accuracy may sag by chance, but not to this share of its best
_HIGH = 0.5  # a share that rises from above this is no error, whatever the training set gave


class Runs(NamedTuple):
    """Each row's size and curve."""

    samples: Sequence[float]
    curves: Sequence[object]


def trend(values: Mapping[int, float], runs: Runs) -> int:
    """1 if the curves rise with the size, -1 if they fall, and 0 if that is not plain. `values` is by row."""
    curves: defaultdict[object, defaultdict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row, value in values.items():
        curves[runs.curves[row]][runs.samples[row]].append(value)
    votes = []
    for by_size in curves.values():
        means = [fmean(by_size[size]) for size in sorted(by_size)]
        if half := len(means) // 2:
            changes = means[-1] - means[0], fmean(means[-half:]) - fmean(means[:half])
            votes.append((min(changes) > 0) - (max(changes) < 0))
    return _agreed(votes)


def _agreed(votes: Sequence[int]) -> int:
    return next((way for way in (1, -1) if votes.count(way) >= _AGREEMENT * len(votes) > 0), 0)


def metric_from_values(cells: Cells, score: ScoreColumn, values: Mapping[int, float], runs: Runs) -> Metric:
    low, high = min(values.values(), default=0), max(values.values(), default=0)
    way, lead = trend(values, runs), _training_lead(cells, score.at, values)
    is_best_at_one = way + lead > 0 or (way > 0 and low > _HIGH)
    if is_best_at_one and 0 < high <= 1 and (low >= 0 or not score.is_guess):
        return METRICS["accuracy" if low >= 0 else "r2"]
    if score.is_guess:
        raise no_score(cells, [score.at])
    is_steep = low < _STEEP * high and not name_of(cells.header[score.at]).has(words.SCORE)
    if way + lead < 0 and low >= 0 and (is_steep or lead):
        return METRICS["error" if high <= 1 else "loss"]
    raise InputError(
        f"{cells.source}: neither its name nor its values say what {cells.title(score.at)} measures; "
        f"add metric=NAME, one of {', '.join(METRICS)}"
    )


def _training_lead(cells: Cells, at: int, rows: Iterable[int]) -> int:
    """1 if the column's twin for the training set is higher, -1 if it is lower, and else 0."""
    own = name_of(cells.header[at]).besides(words.TEST, words.VALIDATION)
    for twin, name in enumerate(map(name_of, cells.header)):
        if twin != at and name.stage == TRAINING and name.besides(words.TRAIN) == own:
            pairs = ((written(cells.columns[k][row]).value() for k in (twin, at)) for row in rows)
            return _agreed([(a > b) - (a < b) for a, b in pairs if a is not None and b is not None])
    return 0
