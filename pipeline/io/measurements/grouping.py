"""Finding the columns that tell curves apart, and those that number the repeats of a run."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Sequence
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from ...data.tables.table import loosely
from ...errors import InputError
from . import vocabulary as words
from .cells import Cells, setting_text
from .scores import score_name
from .sizes import ANY_COUNT, size_rank
from .vocabulary import REPEAT, name_of

NAME_SEPARATOR = " / "
_TASK_NAMES = ("task", "tasks", "taskname", "dataset", "model", "curve")
_INDEX = frozenset({"index", "idx", "id", "unnamed", "0"})
_ALWAYS_REPEATS = frozenset({"seed", "fold", "rep", "repeat", "replicate"})
_SWITCH = {"true", "false", "yes", "no", ""}
_RUN_NUMBER = re.compile(rf"(?<![a-z])(?:{'|'.join(REPEAT)}|s|r)[ _=-]?\d+", re.IGNORECASE)
_RUN_LABEL = re.compile(rf"(?:{'|'.join(REPEAT)}|cv)[ _=#-]?\d{{1,6}}", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:\.\d+)?[kK%]?")
_TRAILING_SEPARATORS = re.compile(r"(?:[ _=/-](?:n|size|frac)?)+$")
_LONGEST_NAME = 200
_FULL_CURVE = 3  # sizes
_MOST_RARE_VALUES = 3  # of a setting that was changed for a few runs
_MOSTLY = 0.9

_Spans = dict[str, Counter[float]]  # each value's runs, by size


class _Kind(IntEnum):
    """How likely a column is to name curves. The likeliest is tried first, and its duplicates are ignored."""

    TASK = 0
    METHOD = 1
    TEXT = 2
    RUN_NAME = 3
    NUMBER = 4


class Grouping(NamedTuple):
    names: list[str]  # of each row's curve; empty if no column gives one
    columns: list[int]  # that the names come from
    repeats: list[int]


def group_rows(
    cells: Cells,
    samples: Sequence[float],
    asked: Sequence[str] | None,
    taken: Collection[int],
    apart: Sequence[int],
) -> Grouping:
    """Assign each row to a curve, by the columns `asked` for or else by inferred ones.

    The `taken` columns hold something else, and those in `apart` split the rows without naming them.
    """
    free = [at for at in range(len(cells.header)) if at not in taken and at not in apart]
    repeats = [at for at in free if _numbers_repeats(cells, at)]
    task = cells.exactly("task")
    if asked is not None:
        chosen = {at: cells.labels(at) for at in (cells.named(name, "columns.task") for name in asked)}
    else:
        chosen = {at: cells.labels(at) for at in free if at == task and any(cells.columns[at])}
        if not cells.is_trial_log:
            candidates = [at for at in free if at not in (task, *repeats) and not is_outcome(cells, at)]
            chosen = dict(
                sorted(_add_grouping_columns(cells, samples, chosen, candidates, apart, repeats).items())
            )
        if not chosen:
            named = [at for key in (*_TASK_NAMES, "name") for at in free if loosely(cells.header[at]) == key]
            constant = [at for at in named if len(set(cells.columns[at])) == 1]
            chosen = {at: cells.labels(at) for at in constant[:1]}
    spelt = (_with_column_name(cells, at, own) for at, own in chosen.items())
    keys = list(zip([""] * len(samples), *spelt, strict=True))
    names = {key: NAME_SEPARATOR.join(filter(None, key)) for key in dict.fromkeys(keys)}
    is_inferred = asked is None and chosen.keys() - {task}
    if is_inferred and len(names) == len(set(zip(keys, samples, strict=True))) > 1:
        raise InputError(
            f"{cells.source}: each value of {cells.titles(chosen)} has only one size; "
            "measure more sizes, or name another column of sizes with columns.samples=NAME, "
            f"or if these are runs of one model, add {setting_text('columns.task', [])}"
        )
    return Grouping([names[key] for key in keys], list(chosen), [at for at in repeats if at not in chosen])


def _numbers_repeats(cells: Cells, at: int) -> bool:
    name = name_of(cells.header[at])
    if name.has(words.COUNT, words.SIZE, words.SHARE, words.SPREAD) or score_name(cells.header[at]):
        return False
    if not name.has(words.CURVE) and all(map(_RUN_LABEL.fullmatch, set(cells.columns[at]))):
        return True
    return name.has(_ALWAYS_REPEATS) or (
        (name.has(words.REPEAT) or set(name.words) <= _INDEX) and cells.is_numeric(at)
    )


def is_outcome(cells: Cells, at: int) -> bool:
    """Whether the column holds a number that a run produced, or one that follows from its size."""
    header = cells.header[at]
    name, rank = name_of(header), size_rank(header)
    is_score = name.metric or (score_name(header) and name.has(words.SCORE, *words.STAGES))
    is_cost = name.has(words.SPREAD, words.TIME) and not name.has(words.SETTINGS) and len(name.words) > 1
    is_test_count = name.has(words.TEST, words.VALIDATION) and name.has(
        words.COUNT, words.SIZE, words.SAMPLES
    )
    is_size = rank is not None and rank < ANY_COUNT
    return bool(is_score or is_cost or is_test_count or is_size) and cells.is_numeric(at)


def _kind(cells: Cells, at: int) -> _Kind:
    name = name_of(cells.header[at])
    if loosely(cells.header[at]) in _TASK_NAMES:
        return _Kind.TASK
    if cells.is_numeric(at) or name.has(words.RECORD_KEEPING):
        return _Kind.NUMBER
    if name.has(words.CURVE):
        return _Kind.METHOD
    return _Kind.RUN_NAME if name.has(words.REPEAT - {"split"}) or not name.besides() else _Kind.TEXT


def _add_grouping_columns(
    cells: Cells,
    samples: Sequence[float],
    chosen: dict[int, list[str]],
    candidates: Sequence[int],
    apart: Sequence[int],
    repeats: Sequence[int],
) -> dict[int, list[str]]:
    """Add to `chosen` the columns that split its curves further, with the names that each gives."""

    def numbered(*columns: Sequence[Hashable]) -> list[int]:
        numbers: dict[Hashable, int] = {}
        return [
            numbers.setdefault(key, len(numbers)) for key in zip([0] * len(samples), *columns, strict=True)
        ]

    curves = numbered(*chosen.values(), *(cells.columns[at] for at in apart))
    runs = numbered(samples, *(cells.columns[at] for at in repeats))
    for kind, at in sorted((_kind(cells, at), at) for at in candidates):
        factor = Factor(cells.columns[at], curves, samples, runs)
        varies = len(set(zip(curves, factor.values, strict=True))) > max(curves) + 1
        if varies and (names := _curve_names(cells, at, kind, factor)):
            chosen[at] = names
            curves = numbered(curves, names)
    return chosen


def _curve_names(cells: Cells, at: int, kind: _Kind, factor: Factor) -> list[str] | None:
    """Return the curve name that the column gives each row, or None if it does not tell curves apart."""
    name = name_of(cells.header[at])
    if kind == _Kind.NUMBER:
        return cells.labels(at) if factor.is_designed else None
    is_of_runs = kind == _Kind.RUN_NAME and name.has(words.REPEAT)
    if not is_of_runs and not factor.has_one_size_each:
        return (
            cells.labels(at) if kind <= _Kind.METHOD or name.words == ("name",) or factor.has_curves else None
        )
    stems = factor.without_run_numbers()
    # `a` and `b`, or `run-a` and `run-b`, only number the runs.
    are_letters = all(len("".join(name_of(stem).besides(words.REPEAT))) < 2 for stem in set(stems.values))
    if stems.has_curves and not (is_of_runs and are_letters):
        return list(stems.values)
    return cells.labels(at) if kind <= _Kind.METHOD and stems.spans else None


def _with_column_name(cells: Cells, at: int, values: list[str]) -> list[str]:
    """Put the column's name before a number or a Boolean, which says nothing alone."""
    is_switch = {value.casefold() for value in set(values)} <= _SWITCH
    if loosely(cells.header[at]) in (*_TASK_NAMES, "name") or not (is_switch or cells.is_numeric(at)):
        return values
    spelt = {value: f"{cells.header[at] or at + 1}={value}" for value in set(values)}
    return [spelt[value] for value in values]


class Factor:
    """A column's values, beside each row's curve so far, its size, and its run: a size and seed."""

    def __init__(
        self, values: Sequence[str], curves: Sequence[int], samples: Sequence[float], runs: Sequence[int]
    ) -> None:
        self.values, self.curves, self.samples, self.runs = values, curves, samples, runs

    @cached_property
    def spans(self) -> list[_Spans]:
        """The sizes at which each value was run, for each curve in which the column varies."""
        spans: defaultdict[int, defaultdict[str, Counter[float]]] = defaultdict(lambda: defaultdict(Counter))
        for curve, value, size in zip(self.curves, self.values, self.samples, strict=True):
            spans[curve][value][size] += 1
        return [curve for curve in spans.values() if len(curve) > 1]

    @property
    def has_one_size_each(self) -> bool:
        return all(len(sizes) == 1 for curve in self.spans for sizes in curve.values())

    @property
    def tells_runs_apart(self) -> bool:
        """Whether it alone separates two rows of one size and seed."""
        places = list(zip(self.curves, self.runs, strict=True))
        return len(set(zip(places, self.values, strict=True))) > len(set(places))

    @property
    def has_curves(self) -> bool:
        """Whether a column of names separates curves: enough values span several, overlapping sizes."""
        is_curve = [len(sizes) > 1 for curve in self.spans for sizes in curve.values()]
        is_enough = 2 * sum(is_curve) >= len(is_curve) or (any(is_curve) and self.tells_runs_apart)
        return is_enough and any(map(_overlap, self.spans))

    @property
    def is_designed(self) -> bool:
        """Whether a numeric column is a setting, which is crossed with the sizes, and not an outcome."""
        spans = [(curve, len(set().union(*curve.values()))) for curve in self.spans if _overlap(curve)]
        is_full = [
            len(own) >= max(2, min(_FULL_CURVE, sizes)) for curve, sizes in spans for own in curve.values()
        ]
        is_crossed = sum(is_full) >= _MOSTLY * len(is_full) > 0
        if not self.tells_runs_apart:
            return is_crossed and all(
                len(set(own.values())) == 1 for curve, _ in spans for own in curve.values()
            )
        is_nearly_fixed = [
            len(curve) <= _MOST_RARE_VALUES and max(map(len, curve.values())) == sizes > 1
            for curve, sizes in spans
        ]
        return is_crossed or (bool(spans) and all(is_nearly_fixed))

    def without_run_numbers(self) -> Factor:
        """`resnet18_n100_seed0` is a run of `resnet18`: a number goes if it is only ever seen at one size."""
        names = [_RUN_NUMBER.sub("", name[:_LONGEST_NAME]) for name in self.values]
        rows = [
            (curve, tuple(_NUMBER.split(name)), _NUMBER.findall(name))
            for curve, name in zip(self.curves, names, strict=True)
        ]
        seen: defaultdict[Hashable, set[float]] = defaultdict(set)
        for (curve, texts, numbers), size in zip(rows, self.samples, strict=True):
            seen[curve, texts].add(size)
            for number in enumerate(numbers):
                seen[curve, texts, number].add(size)
        stems = []
        for curve, texts, numbers in rows:
            is_alone = len(seen[curve, texts]) == 1
            kept = [each[1] * (is_alone or len(seen[curve, texts, each]) > 1) for each in enumerate(numbers)]
            stem = "".join(text + number for text, number in zip(texts, [*kept, ""], strict=True))
            stems.append(_TRAILING_SEPARATORS.sub("", stem).strip(" _=/-"))
        return Factor(stems, self.curves, self.samples, self.runs)


def _overlap(curve: _Spans) -> bool:
    """Whether the values share sizes. They do not if they follow the size, as `small` and `large` do."""
    ranges = sorted((min(sizes), max(sizes)) for sizes in curve.values())
    return any(later[0] <= earlier[1] for earlier, later in pairwise(ranges))
