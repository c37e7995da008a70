"""Finding the columns of held-out scores, inferring their metric, and converting them to errors."""

import math
import re
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import groupby
from operator import add
from statistics import fmean
from typing import NamedTuple

from ...data.tables.numerals import decimal_mark
from ...data.tables.table import loosely
from ...errors import InputError, nearest
from ...metrics import COMMON_METRICS, ERROR_RATE, METRICS, Metric
from ..files import quoted, some
from . import vocabulary as words
from .cells import Cells, ReadingSettings, numeral_in, setting_text
from .sizes import size_rank
from .vocabulary import TRAINING, UNSTAGED, VALIDATED, Name, name_of

_ANY_METRIC = frozenset().union(*words.METRIC_WORDS.values())
_SCORE_WORDS = (*words.STAGES, _ANY_METRIC, words.SCORE, words.MEAN, words.PERCENT, frozenset(words.VARIANTS))
_NO_SCORES = (words.SPREAD, words.TIME, words.COUNT, words.SIZE)
_SETTINGS = words.SETTINGS - {"model"}
_ORDER = [*words.METRIC_WORDS, None]
_RUN_NUMBER = re.compile(rf"\b(?:{'|'.join(words.REPEAT)}) \d+\b")
_LEADING_ROWS = 200
_ROUNDING = 0.011  # of an error and an accuracy that were each given to two decimals
_SPREAD_SHARE = 0.5  # the second of a pair is a spread, if it is always below this share of the first
_AGREEMENT = 0.75  # the share of curves, or of rows, that must point one way
_STEEP = 0.75  # an accuracy may sag by chance, but not to this share of its best
_HIGH = 0.5  # a share that rises from above this is no error, whatever the training set gave
_CLEAR_SCORE = 0.3  # a model that scores this much does not score exactly 0 on another fold
_SMALL_FOLD_SCORES = (0.25, 0.33, 0.5, 0.67, 0.75)  # of folds so small that they can truly score 0
_MOST_METRICS = 100
_OWN_UNITS = "metric=mae (or rmse, mse, loss)"


class ScoreColumn(NamedTuple):
    at: int
    label: str = ""  # what tells its curve from the other columns'; columns that share one are repeats
    is_guess: bool = False  # nothing in its name speaks of a score


def score_name(text: str) -> Name | None:
    """Parse the name of a score. Return None for a spread, a time, a count or a setting."""
    name = name_of(text)
    if name.has(*_NO_SCORES):
        return None
    if name.metric:
        is_error_bar = METRICS[name.metric].best_at_one and name.has(words.METRIC_WORDS["error"])
        return None if is_error_bar else name
    is_setting = name.has(words.SAMPLES, words.THINGS, words.SHARE, _SETTINGS) or size_rank(text) is not None
    return name if name.has(words.SCORE, words.MEAN, *words.STAGES) and not is_setting else None


def score_columns(cells: Cells, settings: ReadingSettings, size_at: int) -> list[ScoreColumn]:
    """Return the columns that the settings name, or else those of the preferred held-out metric."""
    if settings.score:
        named = dict.fromkeys(cells.named(name, "columns.score") for name in settings.score)
        return [ScoreColumn(at, (cells.header[at] or cells.title(at)) * (len(named) > 1)) for at in named]
    if cells.is_trial_log and (ours := cells.exactly("error")) is not None:
        return [ScoreColumn(ours)]
    taken = {size_at, *(cells.named(name, "columns.task") for name in settings.task or ())}
    numeric = [at for at in range(len(cells.header)) if at not in taken and cells.is_numeric(at)]
    scores = {at: name for at in numeric if (name := score_name(cells.header[at]))}
    # A bare mean may be that of a count, and a score that never moves is a baseline's.
    scores = {
        at: name
        for at, name in scores.items()
        if name.metric or not _subject(name) or _has_fractions(cells, at)
    }
    held_out = _held_out(scores)
    held_out = {
        at: name for at, name in held_out.items() if len(set(cells.columns[at])) > 1 or not _subject(name)
    } or held_out
    if not held_out:
        return _unnamed(cells, numeric, scores)
    metric = _first_metric(cells, held_out, settings.metric)
    return _by_subject(cells, {at: name for at, name in held_out.items() if name.metric == metric})


def _leading_values(cells: Cells, at: int) -> list[float]:
    return [float(numeral_in(cell).value() or 0) for cell in cells.columns[at][:_LEADING_ROWS]]


def _has_fractions(cells: Cells, at: int) -> bool:
    return any(number % 1 for number in _leading_values(cells, at)) or "%" in cells.columns[at][0]


def _held_out(scores: dict[int, Name]) -> dict[int, Name]:
    """Keep each metric's test columns, or else its validation columns, or else its unmarked ones."""
    stages: defaultdict[str | None, set[int]] = defaultdict(set)
    for name in scores.values():
        stages[name.metric].add(name.stage)
    # Keras calls the training scores `loss` and `accuracy`, beside `val_loss`.
    bare_is_training = any(own == {VALIDATED, UNSTAGED} for metric, own in stages.items() if metric)
    # `val_err` beside `val_mean` is its error bar.
    bars = {(*name.besides(words.MEAN), "err") for name in scores.values() if name.has(words.MEAN)}
    return {
        at: name
        for at, name in scores.items()
        if name.stage == min(stages[name.metric]) < (UNSTAGED if bare_is_training else TRAINING)
        and name.words not in bars
    }


def _family(metric: Metric) -> str:
    """Return the key of `METRIC_WORDS` under which a column of this metric is found."""
    return name_of(metric.name).metric or metric.name


def _first_metric(cells: Cells, scores: dict[int, Name], given: Metric | None) -> str | None:
    wanted = given and _family(given)
    first = {name.metric: at for at, name in reversed(scores.items())}
    stages = {metric: scores[at].stage for metric, at in first.items()}
    if {"error", "accuracy"} <= first.keys() and not (wanted and wanted in first):
        # Beside an accuracy, an error that is not its complement is its error bar.
        sums = list(map(add, *(_leading_values(cells, first[metric]) for metric in ("error", "accuracy"))))
        is_complement = any(all(abs(s / whole - 1) <= _ROUNDING for s in sums if s) for whole in (1, 100))
        is_error_rate = is_complement and loosely(cells.header[first["error"]]) == "error"
        del first["accuracy" if is_error_rate or stages["error"] < stages["accuracy"] else "error"]

    def order(metric: str | None) -> tuple[bool, bool, int, int]:
        is_last_resort = metric in (*words.SECONDARY_METRICS, "loss", None)
        stage = 0 if metric in ("error", "accuracy") else stages[metric]
        return not (wanted and wanted == metric), is_last_resort, stage, _ORDER.index(metric)

    return min(first, key=order)


def _subject(name: Name) -> tuple[str, ...]:
    """Return the words that name the model. A fold's or a run's number is not among them."""
    return Name(tuple(_RUN_NUMBER.sub("", " ".join(name.words)).split())).besides(*_SCORE_WORDS)


def _by_subject(cells: Cells, names: dict[int, Name]) -> list[ScoreColumn]:
    """`oak_f1` and `elm_f1` are two curves. Of `f1`, `macro_f1` and `micro_f1`, only one is taken."""
    subjects: dict[tuple[str, ...], list[int]] = {}
    for at, name in names.items():
        subjects.setdefault(_subject(name), []).append(at)
    if any(not names[at].has(frozenset(words.VARIANTS[1:])) for at in subjects.get((), [])):
        subjects = {(): subjects[()]}
    chosen = []
    for columns in subjects.values():
        best = min(_preference(names[at]) for at in columns)
        same = [at for at in columns if _preference(names[at]) == best]
        if not names[same[0]].has(words.REPEAT):
            if len(same) > 1 and len({names[at].besides(*words.STAGES) for at in same}) == 1:
                raise cells.ambiguity(same, names[same[0]].metric or "score", "columns.score")
            same = same[:1]
        elif len(same) == 2:
            pairs = zip(*(_leading_values(cells, at) for at in same), strict=True)
            same = same[:1] if all(second < _SPREAD_SHARE * first for first, second in pairs) else same
        chosen.append(same)
    labels = _labels([cells.header[same[0]] for same in chosen])
    return [ScoreColumn(at, label) for same, label in zip(chosen, labels, strict=True) for at in same]


def _preference(name: Name) -> tuple[bool, list[int], bool, bool]:
    """A sort key that puts the plainest variant of a metric first."""
    variants = sorted(
        (words.VARIANTS.index(word) for word in name.words if word in words.VARIANTS), reverse=True
    )
    is_mixed = name.has(words.METRIC_WORDS["error"]) and name.metric != "error"
    return is_mixed, variants, name.has(words.REPEAT), not name.has(words.SCORE, _ANY_METRIC)


def _labels(headers: Sequence[str]) -> list[str]:
    """Return the parts of each name that are neither about scores nor common to all the names."""

    def is_own(chunk: re.Match[str]) -> bool:
        own = name_of(chunk[0]).words
        return not own or not all(any(word in kind for kind in _SCORE_WORDS) for word in own)

    parts = []
    for header in headers:
        texts = []
        for step in re.split(r"(?<=\D)[./](?=\D)", header):  # of a path, such as models.svm.f1
            runs = [list(run) for own, run in groupby(re.finditer(r"[^\W_]+", step), is_own) if own]
            texts += [step[run[0].start() : run[-1].end()] for run in runs]
        parts.append([text + ")" * (text.count("(") > text.count(")")) for text in texts])
    if len(headers) == 1:
        return [""]
    shared = set(parts[0]).intersection(*parts)
    labels = [" ".join(part for part in own if part not in shared) for own in parts]
    return labels if all(labels) and len(set(labels)) == len(labels) else list(headers)


def _unnamed(cells: Cells, numeric: Sequence[int], training: Collection[int]) -> list[ScoreColumn]:
    """A wide table may name its columns after the models alone."""
    rest = [
        at
        for at in numeric
        if at not in training and cells.header[at] and size_rank(cells.header[at]) is None
        if not name_of(cells.header[at]).has(*_NO_SCORES, _SETTINGS) and _has_fractions(cells, at)
    ]
    if training or not rest:
        raise missing_score_error(
            cells, (rest or [*training] or numeric[::-1])[:1], "only a training score among " * bool(training)
        )
    labels = {at: cells.header[at] for at in rest if not name_of(cells.header[at]).has(words.REPEAT)}
    return [ScoreColumn(at, labels.get(at, ""), is_guess=True) for at in rest]


def missing_score_error(cells: Cells, candidates: Sequence[int], found: str = "") -> InputError:
    remedy = "start with a header such as task,samples,error"
    if candidates:
        handles = [cells.reference(at) for at in candidates[:5]]
        remedy = (
            f"name its column, as in {setting_text('columns.score', handles if handles[1:] else handles[0])}"
        )
        name = cells.header[candidates[0]]
        if not name_of(name).metric:
            remedy += f", and say what it is with metric=NAME, one of {', '.join(COMMON_METRICS)}"
            if meant := nearest(name, ("error", "accuracy"), 0.8):
                remedy += f"; for {cells.title(candidates[0])}, did you mean {meant!r}?"
    return InputError(
        f"{cells.source}: found {found}{cells.titles(range(len(cells.header)))}, "
        f"and no column named as a test or validation score; {remedy}"
    )


class Runs(NamedTuple):
    """Each row's size and curve."""

    samples: Sequence[float]
    curves: Sequence[object]


def trend(values: Mapping[int, float], runs: Runs) -> int:
    """Return 1 if the rows' values rise with the size, -1 if they fall, and 0 if that is unclear."""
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
        raise missing_score_error(cells, [score.at])
    is_steep = low < _STEEP * high and not name_of(cells.header[score.at]).has(words.SCORE)
    if way + lead < 0 and low >= 0 and (is_steep or lead):
        return METRICS["error" if high <= 1 else "loss"]
    raise InputError(
        f"{cells.source}: neither its name nor its values say what {cells.title(score.at)} measures; "
        f"add metric=NAME, one of {', '.join(COMMON_METRICS)}"
    )


def _training_lead(cells: Cells, at: int, rows: Iterable[int]) -> int:
    """Return 1 if the matching training score is higher, -1 if it is lower, and otherwise 0."""
    own = name_of(cells.header[at]).besides(words.TEST, words.VALIDATION)
    for training_at, name in enumerate(map(name_of, cells.header)):
        if training_at != at and name.stage == TRAINING and name.besides(words.TRAIN) == own:
            pairs = ((numeral_in(cells.columns[k][row]).value() for k in (training_at, at)) for row in rows)
            return _agreed([(a > b) - (a < b) for a, b in pairs if a is not None and b is not None])
    return 0


class Scores(NamedTuple):
    column: int
    label: str
    metric: Metric
    errors: dict[int, float]  # by row
    how: str  # what the column's name does not say


def metric_column(cells: Cells, scores: Sequence[ScoreColumn]) -> int | None:
    """Find the column that says, row by row, what a bare `value` or `error` is."""
    if any(name_of(cells.header[score.at]).metric not in (None, "error") for score in scores):
        return None
    if cells.is_trial_log:
        return cells.exactly("metric")
    for at, name in enumerate(map(name_of, cells.header)):
        kinds = [kind for kind in dict.fromkeys(cells.columns[at]) if kind]
        if len(kinds) <= _MOST_METRICS and not name.has(words.CURVE, words.METRIC_WORDS["loss"]):
            known = sum(bool(name_of(kind).metric) for kind in kinds)
            if known and (name.has(words.SCORE) or known == len(kinds)):
                return at
    return None


def read_scores(
    cells: Cells, score: ScoreColumn, metric_at: int | None, runs: Runs, given: Metric | None
) -> Iterator[Scores]:
    """Yield one set of scores for a column, or one for each metric that its rows name."""
    if metric_at is None:
        yield _Column(cells, score, cells.header[score.at], range(len(cells.lines)), runs).read(given)
        return
    rows: defaultdict[str, list[int]] = defaultdict(list)
    for row, kind in enumerate(cells.columns[metric_at]):
        rows[kind or cells.header[score.at]].append(row)
    names = {kind: name for kind in rows if (name := score_name(kind)) and name.metric}
    stages = {name.metric: name.stage for name in sorted(names.values(), key=lambda name: -name.stage)}
    held_out = [kind for kind, name in names.items() if name.stage == stages[name.metric] < TRAINING]
    if len(rows) == 1:  # the only kind was chosen on purpose
        held_out = list(names)
    kept = [kind for kind in held_out if given is None or names[kind].metric == _family(given)]
    kept = kept or [kind for kind in held_out if names[kind].metric in words.SECONDARY_METRICS]
    if cells.is_trial_log and given is None:
        kept = [kind for kind in rows if kind in METRICS] or kept
    if not kept:
        remedy = f"leave out metric={given.name}" if given else "add rows with a test or validation score"
        kinds = some(list(map(quoted, rows)))
        raise InputError(
            f"{cells.source}: {cells.title(metric_at)} says that the scores are {kinds}; {remedy}"
        )
    for kind, own in rows.items():
        if kind in kept:
            labelled = score._replace(label=f"{score.label} {kind}".strip())
            yield _Column(cells, labelled, kind, own, runs).read(given)
        else:
            cells.remark(f"skipped, since {cells.title(metric_at)} is {quoted(kind)}", own)


def _failed_fits(errors: Mapping[int, float], metric: Metric, runs: Runs) -> set[int]:
    """Return the rows whose score of exactly 0 is contradicted by the other runs of their curve."""
    if metric is ERROR_RATE:
        return set()
    curves: defaultdict[object, dict[int, float]] = defaultdict(dict)
    for row, error in errors.items():
        curves[runs.curves[row]][row] = metric.to_score(error)
    failed = set()
    for scores in curves.values():
        others = [(runs.samples[row], score) for row, score in scores.items() if score]
        if all(score == 1 or round(score, 2) in _SMALL_FOLD_SCORES for _, score in others):
            continue
        low, high = 0.0, math.inf
        if not metric.best_at_one:  # a loss may truly reach 0, but not before larger sizes have some
            high = max(size for size, _ in others)
        # Guessing gives an accuracy or an AUC above 0, but a score such as F1 may truly start at 0.
        elif metric.name not in ("accuracy", "balanced_accuracy", "auc"):
            low = min((size for size, score in others if score >= _CLEAR_SCORE), default=math.inf)
        failed |= {row for row, score in scores.items() if not score and low <= runs.samples[row] <= high}
    return failed


class _Column:
    """Some rows of a column. `kind` is what their scores are called: its name, or a cell beside each."""

    def __init__(self, cells: Cells, score: ScoreColumn, kind: str, rows: Iterable[int], runs: Runs) -> None:
        self.cells, self.score, self.kind, self.runs = cells, score, kind, runs
        self.name, self.header = name_of(kind), name_of(cells.header[score.at])
        texts = {row: cells.columns[score.at][row] for row in rows}
        self.numerals = {cell: numeral_in(cell) for cell in dict.fromkeys(texts.values())}
        self.values = {
            cell: value for cell, own in self.numerals.items() if (value := own.value()) is not None
        }
        self.texts = {row: cell for row, cell in texts.items() if cell in self.values}
        self.in_percent = self.name.has(words.PERCENT) or self.header.has(words.PERCENT)
        self.how: list[str] = []

    def read(self, given: Metric | None) -> Scores:
        metric = self._metric(given)
        if (metric.is_rate or self.name.metric in words.SECONDARY_METRICS) and not self.cells.is_trial_log:
            self._detect_percent(is_named=given is not None or metric.best_at_one)
        values = self._shares() if metric.is_rate or metric.best_at_one else self._in_own_unit()
        if metric.best_at_one and not self._is_fitted_already():
            values = {cell: 1 - value for cell, value in values.items()}
        most = min(metric.most_error, sys.float_info.max)
        errors = {cell: float(value) + 0.0 for cell, value in values.items() if 0 <= value <= most}
        if impossible := [row for row, cell in self.texts.items() if cell not in errors]:
            problem = f"is out of range; as {metric.label} it must be {metric.score_range}"
            if 2 * len(impossible) > len(self.texts):
                raise self._fault(impossible[0], f"{problem}, so say what it is, as in {_OWN_UNITS}")
            example = f"{self.cells.title(self.score.at)} {quoted(self.texts[impossible[0]])}"
            self.cells.remark(f"skipped, since {example} {problem}", impossible)
        by_row = {row: errors[cell] for row, cell in self.texts.items() if cell in errors}
        if not self.cells.is_trial_log:
            failed = _failed_fits(by_row, metric, self.runs)
            remark = (
                "skipped, since a score of exactly 0 is what scikit-learn's error_score=0 gives a failed fit"
            )
            self.cells.remark(remark, sorted(failed))
            by_row = {row: error for row, error in by_row.items() if row not in failed}
        return Scores(self.score.at, self.score.label, metric, by_row, "; ".join(self.how))

    def _fault(self, row: int, problem: str) -> InputError:
        return self.cells.fault(row, self.score.at, problem)

    def _by_row(self, values: dict[str, Decimal]) -> dict[int, float]:
        return {row: float(values[cell]) for row, cell in self.texts.items()}

    def _metric(self, given: Metric | None) -> Metric:
        exact = self.cells.is_trial_log and self.kind in METRICS
        named = METRICS.get(self.kind if exact else self.name.specific_metric or "")
        if given and named and named.name != "error" and named.best_at_one != given.best_at_one:
            raise InputError(
                f"{self.cells.source}: metric={given.name} contradicts the name {quoted(self.kind)}; "
                "leave it out, or name another column with columns.score=NAME"
            )
        if metric := given or named:
            return metric
        metric = metric_from_values(self.cells, self.score, self._by_row(self._shares()), self.runs)
        self.how.append(
            f"{'higher' if metric.best_at_one else 'lower'} is taken as better; metric=NAME says otherwise"
        )
        return metric

    def _is_fitted_already(self) -> bool:
        """A trial log holds 1 minus the score under `error`, and a user's file may hold the score itself."""
        if self.header.metric != "error" or self.name == self.header:
            return "complement" in self.name.words
        if self.cells.is_trial_log:
            return True
        if falls := trend(self._by_row(self.values), self.runs) < 0:
            self.how.append("taken as 1 minus the score, since it falls")
        return falls

    def _shares(self) -> dict[str, Decimal]:
        return {
            cell: value / 100 if self.in_percent or self.numerals[cell].in_percent else value
            for cell, value in self.values.items()
        }

    def _in_own_unit(self) -> dict[str, Decimal]:
        point = decimal_mark((own.digits for own in self.numerals.values()), self.cells.point)
        values = {cell: self.numerals[cell].value(point) or Decimal(0) for cell in self.values}
        # scikit-learn's scorers negate a loss.
        if max(values.values(), default=0) <= 0 > min(values.values(), default=0):
            self.how.append("without its minus sign")
            return {cell: -value for cell, value in values.items()}
        return values

    def _detect_percent(self, *, is_named: bool) -> None:
        """An accuracy of 91 can only be a percentage. An error of 40 may as well be in metres."""
        bare = {
            row: self.values[cell] for row, cell in self.texts.items() if not self.numerals[cell].in_percent
        }
        above = [row for row, value in bare.items() if value > 1]
        below = [row for row, value in bare.items() if 0 < value <= 1]
        if split := [row for row in bare if re.fullmatch(r"0\d\d", self.texts[row])]:
            raise self._fault(
                split[0], "looks like the end of a number with a thousands comma; put that number in quotes"
            )
        if self.in_percent:
            if below and not above:
                top = max(bare.values())
                self.how.append(
                    f"the header says percent, so {top} is read as {top}%; for fractions, remove the unit"
                )
        elif is_named and len(below) < min(2, len(above)):
            self.in_percent = True
            self.how.append("in percent")
        elif above and not (is_named and len(above) == 1 < len(below)):  # one slip is skipped as out of range
            remedy = "for percentages, add (%) to the column's name"
            if not is_named:
                remedy += f"{'' if below else ' or add metric=error'}"
                remedy += f"; for an error in its own unit, add {_OWN_UNITS}"
            raise self._fault(above[0], f"is above 1 but has no percent sign; {remedy}")
        else:  # among 3% and 1.2%, a bare 0.8 is as likely 0.8% as 80%
            signed = [row for row in self.texts.keys() - bare if self.values[self.texts[row]] <= 100]
            curves = {self.runs.curves[row] for row in signed}
            if mixed := [row for row in below if self.runs.curves[row] in curves]:
                problem = "has no percent sign, though other rows of this task do; write them all one way"
                raise self._fault(mixed[0], problem)
