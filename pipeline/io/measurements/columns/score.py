"""Which columns hold the score: a held-out one, of the first metric that the table has."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import NamedTuple

from ....data.tables.lookup import loosely
from ....errors import InputError, nearest
from ....metrics import METRICS, Metric
from ..cells import Cells, written
from ..settings import ReadingSettings, typed
from . import vocabulary as words
from .size import size_rank
from .vocabulary import TRAINING, UNSTAGED, VALIDATED, Name, name_of

_ANY_METRIC = frozenset().union(*words.METRIC_WORDS.values())
_STAGES = (words.TRAIN, words.TEST, words.VALIDATION)
_SCORE_WORDS = (*_STAGES, _ANY_METRIC, words.SCORE, words.MEAN, words.PERCENT, frozenset(words.VARIANTS))
_NO_SCORES = (words.SPREAD, words.TIME, words.COUNT, words.SIZE)
_SETTINGS = words.SETTINGS - {"model"}
_ORDER = [*words.METRIC_WORDS, None]
_RUN_NUMBER = re.compile(rf"\b(?:{'|'.join(words.REPEAT)}) \d+\b")
_ROWS_SAMPLED = 200
_ROUNDING = 0.011  # of an error and an accuracy that were each given to two decimals
_SPREAD_SHARE = 0.5  # the second of a pair is a spread, if it is always below this share of the first


class ScoreColumn(NamedTuple):
    at: int
    label: str = ""  # what tells its curve from the other columns'; columns that share one are repeats
    is_guess: bool = False  # nothing in its name speaks of a score


def score_name(text: str) -> Name | None:
    """None if it is not the name of a score: a spread, a time, a count, a setting."""
    name = name_of(text)
    if name.has(*_NO_SCORES):
        return None
    if name.metric:
        metric = METRICS.get(name.metric)
        is_error_bar = metric and metric.best_at_one and name.has(words.METRIC_WORDS["error"])
        return None if is_error_bar else name
    is_setting = name.has(words.SAMPLES, words.THINGS, words.SHARE, _SETTINGS) or size_rank(text) is not None
    return name if name.has(words.SCORE, words.MEAN, *_STAGES) and not is_setting else None


def score_columns(cells: Cells, settings: ReadingSettings, size_at: int) -> list[ScoreColumn]:
    if settings.score:
        named = dict.fromkeys(cells.named(name, "columns.score") for name in settings.score)
        return [ScoreColumn(at, (cells.header[at] or cells.title(at)) * (len(named) > 1)) for at in named]
    if cells.is_ours and (ours := cells.exactly("error")) is not None:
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


def _numbers(cells: Cells, at: int) -> list[float]:
    return [float(written(cell).value() or 0) for cell in cells.columns[at][:_ROWS_SAMPLED]]


def _has_fractions(cells: Cells, at: int) -> bool:
    return any(number % 1 for number in _numbers(cells, at)) or "%" in cells.columns[at][0]


def _held_out(scores: dict[int, Name]) -> dict[int, Name]:
    """Of each metric, the columns of its best stage."""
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


def _first_metric(cells: Cells, scores: dict[int, Name], wanted: Metric | None) -> str | None:
    first = {name.metric: at for at, name in reversed(scores.items())}
    stages = {metric: scores[at].stage for metric, at in first.items()}
    if {"error", "accuracy"} <= first.keys() and not (wanted and wanted.name in first):
        # Beside an accuracy, an error that is not its complement is its error bar.
        sums = list(
            map(sum, zip(_numbers(cells, first["error"]), _numbers(cells, first["accuracy"]), strict=True))
        )
        is_complement = any(all(abs(s / whole - 1) <= _ROUNDING for s in sums if s) for whole in (1, 100))
        is_ours = is_complement and loosely(cells.header[first["error"]]) == "error"
        del first["accuracy" if is_ours or stages["error"] < stages["accuracy"] else "error"]

    def order(metric: str | None) -> tuple[bool, bool, int, int]:
        is_last_resort = metric in ("other", "loss", None)
        stage = 0 if metric in ("error", "accuracy") else stages[metric]
        return not (wanted and wanted.name == metric), is_last_resort, stage, _ORDER.index(metric)

    return min(first, key=order)


def _subject(name: Name) -> tuple[str, ...]:
    """The words that say whose score it is. A fold's or a run's number is not among them."""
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
        best = min(_oddness(names[at]) for at in columns)
        same = [at for at in columns if _oddness(names[at]) == best]
        if not names[same[0]].has(words.REPEAT):
            if len(same) > 1 and len({names[at].besides(*_STAGES) for at in same}) == 1:
                raise cells.ambiguity(same, names[same[0]].metric or "score", "columns.score")
            same = same[:1]
        elif len(same) == 2:
            pairs = zip(*(_numbers(cells, at) for at in same), strict=True)
            same = same[:1] if all(second < _SPREAD_SHARE * first for first, second in pairs) else same
        chosen.append(same)
    labels = _labels([cells.header[same[0]] for same in chosen])
    return [ScoreColumn(at, label) for same, label in zip(chosen, labels, strict=True) for at in same]


def _oddness(name: Name) -> tuple[bool, list[int], bool, bool]:
    variants = sorted(
        (words.VARIANTS.index(word) for word in name.words if word in words.VARIANTS), reverse=True
    )
    is_mixed = name.has(words.METRIC_WORDS["error"]) and name.metric != "error"
    return is_mixed, variants, name.has(words.REPEAT), not name.has(words.SCORE, _ANY_METRIC)


def _labels(headers: Sequence[str]) -> list[str]:
    """The parts of each name that are neither about scores nor in all the names, as they were spelt."""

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
        raise no_score(
            cells, (rest or [*training] or numeric[::-1])[:1], "only a training score among " * bool(training)
        )
    return [
        ScoreColumn(
            at, "" if name_of(cells.header[at]).has(words.REPEAT) else cells.header[at], is_guess=True
        )
        for at in rest
    ]


def no_score(cells: Cells, candidates: Sequence[int], found: str = "") -> InputError:
    remedy = "start with a header such as task,samples,error"
    if candidates:
        handles = [cells.handle(at) for at in candidates[:5]]
        remedy = f"name its column, as in {typed('columns.score', handles if handles[1:] else handles[0])}"
        name = cells.header[candidates[0]]
        if not name_of(name).metric:
            remedy += f", and say what it is with metric=NAME, one of {', '.join(METRICS)}"
            if meant := nearest(name, ("error", "accuracy"), 0.8):
                remedy += f"; for {cells.title(candidates[0])}, did you mean {meant!r}?"
    return InputError(
        f"{cells.source}: found {found}{cells.titles(range(len(cells.header)))}, "
        f"and no column named as a test or validation score; {remedy}"
    )
