"""What a column of scores measures, and its cells as the errors that are fitted."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from statistics import fmean
from typing import NamedTuple

from ...data.tables.numerals import decimal_mark
from ...errors import InputError
from ...metrics import METRICS, Metric
from ..syntax.names import quoted, some
from . import vocabulary as words
from .cells import Cells, written
from .score_columns import ScoreColumn, no_score, score_name
from .vocabulary import TRAINING, name_of

_AGREEMENT = 0.75  # the share of the curves that must move one way, for the scores to be said to
_MOST_METRICS = 100
_OWN_UNITS = "metric=mae (or rmse, mse, loss)"


class Runs(NamedTuple):
    """Each row's size and curve."""

    samples: Sequence[float]
    curves: Sequence[object]


class Scores(NamedTuple):
    column: int
    label: str
    metric: Metric
    errors: dict[int, float]  # by row
    how: str  # what the column's name does not say


def metric_column(cells: Cells, scores: Sequence[ScoreColumn]) -> int | None:
    """The column that says, row by row, what a bare `value` or `error` is."""
    if any(name_of(cells.header[score.at]).metric not in (None, "error") for score in scores):
        return None
    for at, header in enumerate(cells.header):
        kinds = [kind for kind in dict.fromkeys(cells.columns[at]) if kind]
        if 0 < len(kinds) <= _MOST_METRICS and not name_of(header).has(
            words.CURVE, words.METRIC_WORDS["loss"]
        ):
            known = sum(bool(name_of(kind).metric) for kind in kinds)
            if known and (name_of(header).has(words.SCORE) or (known == len(kinds) and not cells.is_ours)):
                return at
    return None


def read_scores(
    cells: Cells, score: ScoreColumn, kinds_at: int | None, runs: Runs, given: Metric | None
) -> Iterator[Scores]:
    """One set of scores for a column, or one for each metric that its rows name."""
    if kinds_at is None:
        yield _read(cells, score, cells.header[score.at], range(len(cells.lines)), runs, given)
        return
    rows: defaultdict[str, list[int]] = defaultdict(list)
    for row, kind in enumerate(cells.columns[kinds_at]):
        rows[kind or cells.header[score.at]].append(row)
    names = {kind: name for kind in rows if (name := score_name(kind)) and name.metric}
    stages = {name.metric: name.stage for name in sorted(names.values(), key=lambda name: -name.stage)}
    held_out = [kind for kind, name in names.items() if name.stage == stages[name.metric] < TRAINING]
    held_out = held_out or list(names)[: len(rows) == 1]
    kept = [kind for kind in held_out if given is None or names[kind].metric in (given.name, "other")]
    if not kept:
        remedy = f"leave out metric={given.name}" if given else "add rows with a test or validation score"
        raise InputError(
            f"{cells.source}: {cells.title(kinds_at)} says that the scores are {some(list(map(quoted, rows)))}; {remedy}"
        )
    for kind in rows:
        if kind in kept:
            label = f"{score.label} {kind}".strip()
            yield _read(cells, score._replace(label=label), kind, rows[kind], runs, given)
        else:
            cells.remark(f"skipped, since {cells.title(kinds_at)} is {quoted(kind)}", rows[kind])


def _read(
    cells: Cells, score: ScoreColumn, kind: str, rows: Iterable[int], runs: Runs, given: Metric | None
) -> Scores:
    """`kind` is what the scores are called: the column's name, or a cell of each row."""
    at, name, header = score.at, name_of(kind), name_of(cells.header[score.at])
    column = cells.columns[at]
    texts = {row: column[row] for row in rows}
    numbers = {cell: written(cell) for cell in dict.fromkeys(texts.values())}
    metric = given or METRICS.get(name.metric or "")
    point = (
        decimal_mark((n.digits for n in numbers.values()), cells.separator)
        if metric and not metric.best_at_one and not metric.is_rate
        else None
    )
    values = {cell: value for cell, number in numbers.items() if (value := number.value(point)) is not None}
    texts = {row: cell for row, cell in texts.items() if cell in values}
    in_percent = name.has(words.PERCENT) or header.has(words.PERCENT)
    signed = {cell for cell in values if numbers[cell].in_percent}
    said = METRICS.get(name.metric or "")
    if given and said and said.name != "error" and said.best_at_one != given.best_at_one:
        raise InputError(
            f"{cells.source}: metric={given.name} contradicts the name {quoted(kind)}; leave it out, or rename that"
        )

    how = ""
    if metric is None:
        shares = {
            cell: float(value) / (100 if in_percent or cell in signed else 1)
            for cell, value in values.items()
        }
        metric = _from_behaviour(
            cells, score, name.metric, {row: shares[cell] for row, cell in texts.items()}, runs
        )
        how = f"{'higher' if metric.best_at_one else 'lower'} is taken as better; metric=NAME says otherwise"
    is_fitted = "complement" in name.words
    if header.metric == "error" and metric.best_at_one and kind != cells.header[at]:
        # Our own files hold 1 minus the score under `error`, and users' may hold the score itself.
        is_fitted = (
            cells.is_ours or _trend({row: float(values[cell]) for row, cell in texts.items()}, runs) < 0
        )
        how = "" if cells.is_ours else "taken as 1 minus the score, since it falls" if is_fitted else how
    if (
        not metric.best_at_one
        and values
        and max(values.values()) <= 0 > min(values.values())
        and not metric.is_rate
    ):
        values, how = {cell: -value for cell, value in values.items()}, "without its minus sign"
    if metric.is_rate or metric.best_at_one:
        if metric.is_rate and not in_percent and not cells.is_ours:
            in_percent = _is_in_percent(
                cells, at, texts, values, signed, is_named=given is not None or metric.best_at_one
            )
            how = "; ".join(filter(None, ["in percent" * in_percent, how]))
            _refuse_mixed_signs(cells, at, texts, values, signed, runs)
        elif (
            in_percent and 0 < (top := max((v for c, v in values.items() if c not in signed), default=0)) <= 1
        ):
            how = (
                f"the header says percent, so {top} is read as {top}%; for fractions, remove the unit from it"
            )
        values = {
            cell: value / 100 if in_percent or cell in signed else value for cell, value in values.items()
        }
    errors = {
        cell: float(1 - value if metric.best_at_one and not is_fitted else value) + 0.0
        for cell, value in values.items()
    }
    errors = {
        cell: error for cell, error in errors.items() if 0 <= error <= metric.most_error and error < math.inf
    }
    if impossible := [row for row, cell in texts.items() if cell not in errors]:
        problem = f"is out of range; as {metric.label} it must be {metric.score_range}"
        if 2 * len(impossible) > len(texts):
            raise cells.fault(impossible[0], at, f"{problem}, so say what it is, as in {_OWN_UNITS}")
        cells.remark(
            f"skipped, since {cells.title(at)} {quoted(column[impossible[0]])} {problem}", impossible
        )
    return Scores(
        at, score.label, metric, {row: errors[cell] for row, cell in texts.items() if cell in errors}, how
    )


def _trend(values: Mapping[int, float], runs: Runs) -> int:
    """1 if the curves rise with the size, -1 if they fall, and 0 if that is not plain."""
    curves: defaultdict[object, defaultdict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row, value in values.items():
        curves[runs.curves[row]][runs.samples[row]].append(value)
    votes = []
    for by_size in curves.values():
        means = [fmean(by_size[size]) for size in sorted(by_size)]
        if half := len(means) // 2:
            changes = means[-1] - means[0], fmean(means[-half:]) - fmean(means[:half])
            votes.append((min(changes) > 0) - (max(changes) < 0))
    return next((way for way in (1, -1) if votes.count(way) >= _AGREEMENT * len(votes) > 0), 0)


def _from_behaviour(
    cells: Cells, score: ScoreColumn, named: str | None, values: Mapping[int, float], runs: Runs
) -> Metric:
    """More samples make a score better, and so does training on the samples that are scored."""
    low, high = min(values.values(), default=0), max(values.values(), default=0)
    signs = {_trend(values, runs), _training_lead(cells, score.at, values)} - {0}
    if named == "other" or (signs == {1} and 0 < high <= 1 and (low >= 0 or not score.is_guess)):
        return METRICS["accuracy" if low >= 0 else "r2"]
    # An accuracy may sag by chance, so only a steep fall shows an error.
    is_steep = low < _AGREEMENT * high and not name_of(cells.header[score.at]).has(words.SCORE)
    if (
        signs == {-1}
        and low >= 0
        and not score.is_guess
        and (is_steep or _training_lead(cells, score.at, values))
    ):
        return METRICS["error" if high <= 1 else "loss"]
    if score.is_guess:
        raise no_score(cells, [score.at])
    raise InputError(
        f"{cells.source}: neither its name nor its values say what {cells.title(score.at)} measures; "
        f"add metric=NAME, one of {', '.join(METRICS)}"
    )


def _training_lead(cells: Cells, at: int, values: Mapping[int, float]) -> int:
    """1 if the column's twin for the training set is higher, -1 if it is lower, and 0 if there is none."""
    own = name_of(cells.header[at]).besides(words.TEST, words.VALIDATION)
    for twin, header in enumerate(cells.header):
        name = name_of(header)
        if twin != at and name.stage == TRAINING and name.besides(words.TRAIN) == own:
            pairs = ((written(cells.columns[k][row]).value() for k in (twin, at)) for row in values)
            leads = [a > b for a, b in pairs if a is not None and b is not None and a != b]
            return next((way for way in (1, -1) if leads.count(way > 0) >= _AGREEMENT * len(leads) > 0), 0)
    return 0


def _is_in_percent(
    cells: Cells,
    at: int,
    texts: Mapping[int, str],
    values: Mapping[str, Decimal],
    signed: set[str],
    *,
    is_named: bool,
) -> bool:
    """An accuracy of 91 can only be a percentage. An error of 40 may as well be in metres."""
    bare = [row for row, cell in texts.items() if cell not in signed]
    for row in bare:
        if re.fullmatch(r"0\d\d", texts[row]):
            raise cells.fault(
                row, at, "looks like the end of a number with a thousands comma; put that number in quotes"
            )
    above = [row for row in bare if values[texts[row]] > 1]
    below = [row for row in bare if 0 < values[texts[row]] <= 1]
    if not above or (is_named and len(above) == 1 < len(below)):  # one slip is skipped as out of range
        return False
    if (
        is_named
        and len(above) > 2 * len(below)
        and not any(values[texts[row]] > Decimal("0.1") and len(below) > 1 for row in below)
    ):
        return True
    remedy = "for percentages, add (%) to the column's name"
    if not is_named:
        remedy += f"{'' if below else ' or add metric=error'}; for an error in its own unit, add {_OWN_UNITS}"
    raise cells.fault(above[0], at, f"is above 1 but has no percent sign; {remedy}")


def _refuse_mixed_signs(
    cells: Cells,
    at: int,
    texts: Mapping[int, str],
    values: Mapping[str, Decimal],
    signed: set[str],
    runs: Runs,
) -> None:
    """Among 3% and 1.2%, a bare 0.8 is as likely 0.8% as 80%."""
    with_signs = {runs.curves[row] for row, cell in texts.items() if cell in signed and values[cell] <= 100}
    for row, cell in texts.items():
        if cell not in signed and 0 < values[cell] <= 1 and runs.curves[row] in with_signs:
            raise cells.fault(
                row, at, "has no percent sign, though other rows of this task do; write them all one way"
            )
