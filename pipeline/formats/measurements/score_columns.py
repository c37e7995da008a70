"""Which columns hold the score: a held-out one, of the first metric that the table has."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ...data.tables.lookup import loosely
from ...errors import InputError, nearest
from ...metrics import METRICS
from . import vocabulary as words
from .cells import Cells, written
from .settings import ReadingSettings, typed
from .sizes import size_rank
from .vocabulary import TRAINING, UNSTAGED, Name, name_of

_ANY_METRIC = frozenset().union(*words.METRIC_WORDS.values())
_STAGES = (words.TRAIN, words.TEST, words.VALIDATION)
_SCORE_WORDS = (*_STAGES, _ANY_METRIC, words.SCORE, words.MEAN, words.PERCENT, frozenset(words.VARIANTS))
_ORDER = [*words.METRIC_WORDS, None]
_ROUNDING = 0.011  # of an error and an accuracy that were each given to two decimals


class ScoreColumn(NamedTuple):
    at: int
    label: str = ""  # what tells its curve from the other columns'; columns that share one are repeats
    is_guess: bool = False  # nothing in its name speaks of a score


def score_name(text: str) -> Name | None:
    """None if it is not the name of a score: a spread, a time, a count, a setting."""
    name = name_of(text)
    if name.has(words.SPREAD, words.TIME, words.COUNT, words.SIZE):
        return None
    if name.metric:
        is_error_bar = name.has(words.METRIC_WORDS["error"]) and name.metric in (
            "accuracy",
            "map",
            "f1",
            "auc",
            "r2",
        )
        return None if is_error_bar else name
    is_setting = name.has(words.SAMPLES, words.THINGS, words.SHARE, words.SETTINGS - {"model"})
    return name if name.has(words.SCORE, words.MEAN, *_STAGES) and not is_setting else None


def score_columns(cells: Cells, settings: ReadingSettings, taken: Collection[int]) -> list[ScoreColumn]:
    if settings.score:
        named = dict.fromkeys(cells.named(name, "columns.score") for name in settings.score)
        return [ScoreColumn(at, (cells.header[at] or cells.title(at)) * (len(named) > 1)) for at in named]
    if cells.is_ours and (ours := cells.exactly("error")) is not None:
        return [ScoreColumn(ours)]
    numeric = [at for at in range(len(cells.header)) if at not in taken and cells.is_numeric(at)]
    scores = {at: name for at in numeric if (name := score_name(cells.header[at]))}
    held_out = _held_out(cells, scores)
    if not held_out:
        return _unnamed(cells, numeric, scores)
    by_metric: defaultdict[str | None, list[int]] = defaultdict(list)
    for at, name in held_out.items():
        by_metric[name.metric].append(at)
    if "error" in by_metric and "accuracy" in by_metric:
        is_complement = _sum_to_one(cells, by_metric["error"][0], by_metric["accuracy"][0])
        if not (is_complement and loosely(cells.header[by_metric["error"][0]]) == "error"):
            stage = {metric: held_out[by_metric[metric][0]].stage for metric in ("accuracy", "error")}
            del by_metric["accuracy" if stage["error"] < stage["accuracy"] else "error"]

    def order(metric: str | None) -> tuple[object, ...]:
        is_wanted = settings.metric is not None and settings.metric.name == metric
        is_doubtful = metric in ("other", "loss", None)
        stage = 0 if metric in ("error", "accuracy") else held_out[by_metric[metric][0]].stage
        return not is_wanted, is_doubtful, min(stage, 1) if not is_doubtful else stage, _ORDER.index(metric)

    return _by_subject(cells, {at: held_out[at] for at in by_metric[min(by_metric, key=order)]})


def _held_out(cells: Cells, scores: dict[int, Name]) -> dict[int, Name]:
    """Of each metric, the columns of its best stage."""
    stages: defaultdict[str | None, set[int]] = defaultdict(set)
    for name in scores.values():
        stages[name.metric].add(name.stage)
    # Keras calls the training scores `loss` and `accuracy`, beside `val_loss`.
    bare_is_training = any(own == {1, UNSTAGED} for metric, own in stages.items() if metric)
    means = {
        name_of(cells.header[at]).besides(words.MEAN) for at, name in scores.items() if name.has(words.MEAN)
    }
    return {
        at: name
        for at, name in scores.items()
        if name.stage == min(stages[name.metric]) < (UNSTAGED if bare_is_training else TRAINING)
        # `val_err` beside `val_mean` is its error bar.
        and not (
            "err" in name.words and not name.has(words.MEAN) and name.besides(frozenset({"err"})) in means
        )
    }


def _sum_to_one(cells: Cells, first: int, second: int) -> bool:
    pairs = list(zip(cells.columns[first], cells.columns[second], strict=True))[:20]
    sums = [sum(float(written(cell).value() or 0) for cell in pair) for pair in pairs if all(pair)]
    return any(all(abs(total / whole - 1) <= _ROUNDING for total in sums) for whole in (1, 100))


def _subject(name: Name) -> tuple[str, ...]:
    """The words that say whose score it is. A fold's or a run's number is not among them."""
    text = re.sub(rf"\b(?:{'|'.join(words.REPEAT)}) \d+\b", "", " ".join(name.words))
    return Name(tuple(text.split())).besides(*_SCORE_WORDS)


def _by_subject(cells: Cells, names: dict[int, Name]) -> list[ScoreColumn]:
    """`oak_f1` and `elm_f1` are two curves. `macro_f1` and `micro_f1` are one, and so is `f1` beside others."""
    subjects: defaultdict[tuple[str, ...], list[int]] = defaultdict(list)
    for at, name in names.items():
        subjects[_subject(name)].append(at)
    plain = subjects.get((), [])
    if any(not names[at].has(frozenset(words.VARIANTS[1:])) for at in plain):
        subjects = defaultdict(list, {(): plain})
    shared = set.intersection(*map(set, subjects))
    chosen = []
    for subject, columns in subjects.items():
        best = min(_oddness(names[at]) for at in columns)
        same = [at for at in columns if _oddness(names[at]) == best]
        is_repeats = names[same[0]].has(words.REPEAT)
        if same[1:] and not is_repeats and len({names[at].besides(*_STAGES) for at in same}) == 1:
            raise InputError(
                f"{cells.source}: the columns {cells.titles(same)} could each hold the "
                f"{names[same[0]].metric or 'score'}; add "
                + " or ".join(typed("columns.score", cells.handle(at)) for at in same[:5])
            )
        label = _label(cells.header[same[0]], set(subject) - shared) if len(subjects) > 1 else ""
        chosen += [ScoreColumn(at, label) for at in (same if is_repeats else same[:1])]
    return chosen


def _oddness(name: Name) -> tuple[object, ...]:
    variants = [words.VARIANTS.index(word) for word in name.words if word in words.VARIANTS]
    is_mixed = name.has(words.METRIC_WORDS["error"]) and name.metric != "error"
    return (
        is_mixed,
        sorted(variants, reverse=True),
        name.has(words.REPEAT),
        not name.has(words.SCORE, _ANY_METRIC),
    )


def _label(header: str, own_words: Collection[str]) -> str:
    """The part of a name that has those words, as it was spelt."""
    chunks = [
        chunk for chunk in re.finditer(r"[^\W_]+", header) if set(name_of(chunk[0]).words) & set(own_words)
    ]
    label = header[chunks[0].start() : chunks[-1].end()] if chunks else header
    return label + ")" * (label.count("(") > label.count(")"))


def _unnamed(cells: Cells, numeric: Sequence[int], scores: Collection[int]) -> list[ScoreColumn]:
    """A wide table may name its columns after the models alone."""
    known = (words.SPREAD, words.TIME, words.COUNT, words.SIZE, words.SETTINGS - {"model"})
    rest = [
        at
        for at in numeric
        if at not in scores
        and cells.header[at]
        and size_rank(cells.header[at]) is None
        and not name_of(cells.header[at]).has(*known)
        and any((written(cell).value() or 0) % 1 or "%" in cell for cell in cells.columns[at])
    ]
    if rest and not scores:
        labels = [
            "" if name_of(cells.header[at]).has(words.REPEAT) or not rest[1:] else cells.header[at]
            for at in rest
        ]
        return [ScoreColumn(at, label, is_guess=True) for at, label in zip(rest, labels, strict=True)]
    raise no_score(cells, rest or list(scores) or numeric[-1:], "only a training score" if scores else "")


def no_score(cells: Cells, candidates: Sequence[int], found: str = "") -> InputError:
    remedy = "start with a header such as task,samples,error"
    if candidates:
        at = candidates[0]
        remedy = f"name its column, as in {typed('columns.score', cells.handle(at))}"
        if not name_of(cells.header[at]).metric:
            remedy += f", and say what it is with metric=NAME, one of {', '.join(METRICS)}"
        if meant := nearest(cells.header[at], ("error", "accuracy"), 0.8) if not found else None:
            remedy += f"; for {cells.title(at)}, did you mean {meant!r}?"
    return InputError(
        f"{cells.source}: found {found + ' among ' if found else ''}{cells.titles(range(len(cells.header)))}, "
        f"and no column named as a test or validation score; {remedy}"
    )
