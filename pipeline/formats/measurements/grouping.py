"""Which rows make one curve. A column tells curves apart if each of its values has sizes of its own."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...data.tables.lookup import loosely
from ...errors import InputError
from ..syntax.names import clean_name, quoted, some
from ..syntax.writing import unescape_cell
from . import vocabulary as words
from .cells import Cells
from .score_columns import score_name
from .settings import typed
from .sizes import ANY_COUNT, size_rank
from .vocabulary import name_of

JOINT = " / "
_TASK_NAMES = ("task", "tasks", "taskname", "dataset", "model", "curve", "name")
_RUN_NUMBER = re.compile(rf"(?<![a-z])(?:{'|'.join(words.REPEAT)}|s|r)[ _=-]?\d+", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:\.\d+)?[kK%]?")
_FULL_CURVE = 3  # sizes
_MOST_STRAY_VALUES = 3  # of a setting that was changed for a few runs
_MOSTLY = 0.9


class Grouping(NamedTuple):
    names: list[str]  # of each row's curve; empty if no column gives one
    columns: list[int]  # that the names come from
    repeats: list[int]  # the columns that number a run's repeats


def labels(cells: Cells, at: int | None) -> list[str]:
    """A column's cells, spelt as task names are."""
    if at is None:
        return [""] * len(cells.lines)
    cleaned = {}
    for cell in dict.fromkeys(cells.columns[at]):
        try:
            cleaned[cell] = clean_name(unescape_cell(cell))
        except ValueError as problem:
            raise cells.fault(cells.columns[at].index(cell), at, str(problem)) from None
    return [cleaned[cell] for cell in cells.columns[at]]


def group_rows(
    cells: Cells,
    samples: Sequence[float],
    asked: Sequence[str] | None,
    taken: Collection[int],
    apart: Sequence[int],
) -> Grouping:
    """`taken` columns hold something else, and those in `apart` split the rows without naming them."""
    free = [at for at in range(len(cells.header)) if at not in taken and at not in apart]
    repeats = [at for at in free if _numbers_repeats(cells, at)]
    task = cells.exactly("task")
    if asked is not None:
        chosen = {at: labels(cells, at) for at in (cells.named(name, "columns.task") for name in asked)}
    else:
        chosen = {} if task is None or task not in free else {task: labels(cells, task)}
        if not cells.is_ours:
            candidates = [at for at in free if at not in (task, *repeats) and not is_outcome(cells, at)]
            chosen = _telling(cells, samples, chosen, candidates, apart, repeats)
        if not any(map(any, chosen.values())):
            named = [at for key in _TASK_NAMES for at in free if loosely(cells.header[at]) == key]
            constant = [at for at in named if len(set(cells.columns[at])) == 1 and cells.columns[at][0]]
            chosen = {at: labels(cells, at) for at in constant[:1]}
    columns = sorted(chosen) if asked is None else list(chosen)
    parts = [_spelt(cells, at, chosen[at]) for at in columns]
    keys = list(zip(*parts, strict=True)) if parts else [()] * len(samples)
    names = {key: JOINT.join(filter(None, key)) for key in dict.fromkeys(keys)}
    if (
        asked is None
        and set(columns) - {task}
        and len(names) == len(set(zip(keys, samples, strict=True))) > 1
    ):
        raise InputError(
            f"{cells.source}: each value of {cells.titles(columns)} has only one size, and a curve needs more; "
            f"measure more sizes, or if these are runs of one model, add {typed('columns.task', [])}"
        )
    return Grouping([names[key] for key in keys], columns, repeats)


def _numbers_repeats(cells: Cells, at: int) -> bool:
    name = name_of(cells.header[at])
    is_index = not name.besides(frozenset({"index", "idx", "unnamed", "0"})) and "name" not in name.words
    if name.has(words.COUNT, words.SIZE, words.SHARE) or not (is_index or name.has(words.REPEAT)):
        return False
    return cells.is_numeric(at) or name.has(frozenset({"seed", "fold", "rep", "repeat", "replicate"}))


def is_outcome(cells: Cells, at: int) -> bool:
    """A number that a run gave, or that follows from its size."""
    header = cells.header[at]
    name, rank = name_of(header), size_rank(header)
    is_measured = score_name(header) and name.has(words.SCORE, words.TEST, words.TRAIN, words.VALIDATION)
    is_spread = name.has(words.SPREAD, words.TIME) and not name.has(words.SETTINGS) and bool(name.words[1:])
    is_held_out = name.has(words.TEST, words.VALIDATION) and name.has(words.COUNT, words.SIZE, words.SAMPLES)
    is_size = rank is not None and rank < ANY_COUNT
    return bool(name.metric or is_measured or is_spread or is_held_out or is_size) and cells.is_numeric(at)


def _telling(
    cells: Cells,
    samples: Sequence[float],
    chosen: dict[int, list[str]],
    candidates: Sequence[int],
    apart: Sequence[int],
    repeats: Sequence[int],
) -> dict[int, list[str]]:
    """Adds the columns that split the curves so far: the likeliest first, so that echoes of them add nothing."""
    numeric = {at for at in candidates if cells.is_numeric(at)}

    def doubt(at: int) -> int:
        name = name_of(cells.header[at])
        if loosely(cells.header[at]) in _TASK_NAMES[:-1]:
            return 0
        if at in numeric or name.has(words.RECORD_KEEPING):
            return 4
        return 1 if name.has(words.CURVE) else 3 if name.has(words.REPEAT) or not name.besides() else 2

    def numbered(*columns: Sequence[Hashable]) -> list[int]:
        numbers: dict[Hashable, int] = {}
        return [
            numbers.setdefault(key, len(numbers)) for key in zip([0] * len(samples), *columns, strict=True)
        ]

    curves = numbered(*chosen.values(), *(cells.columns[at] for at in apart))
    runs = numbered(samples, *(cells.columns[at] for at in repeats))
    for at in sorted(candidates, key=doubt):
        values = cells.columns[at]
        if len(set(zip(curves, values, strict=True))) == max(curves) + 1:
            continue
        if doubt(at) == 4:
            splits = _is_designed(curves, values, samples, runs)
        else:
            spread = _spans(curves, values, samples)
            is_run_name = name_of(cells.header[at]).has(words.REPEAT) and not cells.header[at].lower().count(
                "split"
            )
            if is_run_name or all(len(sizes) == 1 for curve in spread for sizes in curve.values()):
                values = _without_run_numbers(curves, values, samples)
                splits = _has_curves(curves, values, samples, runs) and not (
                    is_run_name and _are_letters(values)
                )
                if not splits and doubt(at) < 2 and len(set(values)) > 1:
                    values, splits = cells.columns[at], True
            else:
                splits = (
                    doubt(at) < 2
                    or loosely(cells.header[at]) == "name"
                    or _has_curves(curves, values, samples, runs)
                )
        if splits:
            chosen[at] = labels(cells, at) if values is cells.columns[at] else values
            curves = numbered(curves, chosen[at])
    return chosen


def _spans(
    curves: Sequence[int], values: Sequence[str], samples: Sequence[float]
) -> list[dict[str, Counter[float]]]:
    """For each curve in which the column varies, each value's runs by size."""
    spans: defaultdict[int, defaultdict[str, Counter[float]]] = defaultdict(lambda: defaultdict(Counter))
    for (curve, value, size), count in Counter(zip(curves, values, samples, strict=True)).items():
        spans[curve][value][size] = count
    return [curve for curve in spans.values() if len(curve) > 1]


def _overlap(curve: dict[str, Counter[float]]) -> bool:
    """False where the value merely follows the size, as `small` and `large` do."""
    ranges = sorted((min(sizes), max(sizes)) for sizes in curve.values())
    return any(later[0] <= earlier[1] for earlier, later in pairwise(ranges))


def _tells_runs_apart(curves: Sequence[int], values: Sequence[str], runs: Sequence[int]) -> bool:
    """Whether it alone separates two rows of one size and seed."""
    return len(set(zip(curves, runs, values, strict=True))) > len(set(zip(curves, runs, strict=True)))


def _has_curves(
    curves: Sequence[int], values: Sequence[str], samples: Sequence[float], runs: Sequence[int]
) -> bool:
    spans = _spans(curves, values, samples)
    lengths = [len(sizes) > 1 for curve in spans for sizes in curve.values()]
    is_enough = 2 * sum(lengths) >= len(lengths) or (any(lengths) and _tells_runs_apart(curves, values, runs))
    return is_enough and any(map(_overlap, spans))


def _is_designed(
    curves: Sequence[int], values: Sequence[str], samples: Sequence[float], runs: Sequence[int]
) -> bool:
    """A setting was tried at every size. An outcome, such as the epoch of stopping, falls where it may."""
    spans = [curve for curve in _spans(curves, values, samples) if _overlap(curve)]
    ladders = [set().union(*curve.values()) for curve in spans]
    is_full = [
        len(sizes) >= max(2, min(_FULL_CURVE, len(ladder)))
        for curve, ladder in zip(spans, ladders, strict=True)
        for sizes in curve.values()
    ]
    is_crossed = sum(is_full) >= _MOSTLY * len(is_full) > 0
    if not _tells_runs_apart(curves, values, runs):
        return is_crossed and all(
            len(set(sizes.values())) == 1 for curve in spans for sizes in curve.values()
        )
    return is_crossed or (
        bool(spans)
        and all(
            len(curve) <= _MOST_STRAY_VALUES and len(ladder) in map(len, curve.values()) and len(ladder) > 1
            for curve, ladder in zip(spans, ladders, strict=True)
        )
    )


def _without_run_numbers(curves: Sequence[int], names: Sequence[str], samples: Sequence[float]) -> list[str]:
    """`resnet18_n100_seed0` is a run of `resnet18_n`. Only the numbers that follow the size are dropped."""
    plain = [_RUN_NUMBER.sub("", name) for name in names]
    seen: defaultdict[Hashable, set[float]] = defaultdict(set)
    for curve, name, size in zip(curves, plain, samples, strict=True):
        for place, number in enumerate(_NUMBER.findall(name)):
            seen[curve, _NUMBER.sub("", name), place, number].add(size)
    stems = []
    for curve, name in zip(curves, plain, strict=True):
        shape, *texts = _NUMBER.sub("", name), *_NUMBER.split(name)
        kept = [
            number * (len(seen[curve, shape, place, number]) > 1)
            for place, number in enumerate(_NUMBER.findall(name))
        ]
        stem = "".join(text + number for text, number in zip(texts, [*kept, ""], strict=True))
        stems.append(re.sub(r"(?:[ _=/-]+(?:n|size|frac)?)+$", "", stem[:200]).strip(" _=/-"))
    return stems


def _are_letters(values: Sequence[str]) -> bool:
    """`a` and `b`, or `run-a` and `run-b`, number the runs."""
    return all(
        len("".join(name_of(value).besides(words.REPEAT))) < 2 or value.isdigit() for value in set(values)
    )


def _spelt(cells: Cells, at: int, values: list[str]) -> list[str]:
    """A number or a switch says nothing without its column's name."""
    is_switch = {value.casefold() for value in set(values)} <= {"true", "false", "yes", "no", ""}
    if loosely(cells.header[at]) in _TASK_NAMES or not (is_switch or cells.is_numeric(at)):
        return values
    spelt = {value: f"{cells.header[at] or at + 1}={value}" for value in set(values)}
    return [spelt[value] for value in values]


def note_lookalikes(source: str, names: Sequence[str], notes: list[str]) -> None:
    spellings: dict[str, str] = {}
    twins = [
        f"{quoted(first)} and {quoted(name)}"
        for name in dict.fromkeys(names)
        if (first := spellings.setdefault(_skeleton(name), name)) != name
    ]
    if twins:
        notes.append(f"{source}: these look alike, but are kept as separate tasks: {some(twins)}.")


def _skeleton(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
