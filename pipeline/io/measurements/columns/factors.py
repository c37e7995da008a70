"""Whether a column was varied on purpose, judged by how its values lie over the sizes."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import pairwise

from .vocabulary import REPEAT

_RUN_NUMBER = re.compile(rf"(?<![a-z])(?:{'|'.join(REPEAT)}|s|r)[ _=-]?\d+", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:\.\d+)?[kK%]?")
_LOOSE_END = re.compile(r"(?:[ _=/-](?:n|size|frac)?)+$")
_LONGEST_NAME = 200
_FULL_CURVE = 3  # sizes
_MOST_STRAY_VALUES = 3  # of a setting that was changed for a few runs
_MOSTLY = 0.9

_Spans = dict[str, Counter[float]]  # each value's runs, by size


class Factor:
    """A column's values, beside each row's curve so far, its size, and its run: a size and seed."""

    def __init__(
        self, values: Sequence[str], curves: Sequence[int], samples: Sequence[float], runs: Sequence[int]
    ) -> None:
        self.values, self.curves, self.samples, self.runs = values, curves, samples, runs

    @cached_property
    def spans(self) -> list[_Spans]:
        """For each curve in which the column varies."""
        spans: defaultdict[int, defaultdict[str, Counter[float]]] = defaultdict(lambda: defaultdict(Counter))
        for (curve, value, size), count in Counter(
            zip(self.curves, self.values, self.samples, strict=True)
        ).items():
            spans[curve][value][size] = count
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
        """The test for a column of names."""
        is_curve = [len(sizes) > 1 for curve in self.spans for sizes in curve.values()]
        is_enough = 2 * sum(is_curve) >= len(is_curve) or (any(is_curve) and self.tells_runs_apart)
        return is_enough and any(map(_overlap, self.spans))

    @property
    def is_designed(self) -> bool:
        """The test for numbers. A setting is tried at every size, and an outcome falls where it may."""
        spans = [(curve, len(set().union(*curve.values()))) for curve in self.spans if _overlap(curve)]
        is_full = [
            len(own) >= max(2, min(_FULL_CURVE, sizes)) for curve, sizes in spans for own in curve.values()
        ]
        is_crossed = sum(is_full) >= _MOSTLY * len(is_full) > 0
        if not self.tells_runs_apart:
            return is_crossed and all(
                len(set(own.values())) == 1 for curve, _ in spans for own in curve.values()
            )
        has_strays = [
            len(curve) <= _MOST_STRAY_VALUES and max(map(len, curve.values())) == sizes > 1
            for curve, sizes in spans
        ]
        return is_crossed or (bool(spans) and all(has_strays))

    def without_run_numbers(self) -> "Factor":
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
            stems.append(_LOOSE_END.sub("", stem).strip(" _=/-"))
        return Factor(stems, self.curves, self.samples, self.runs)


def _overlap(curve: _Spans) -> bool:
    """False where the value merely follows the size, as `small` and `large` do."""
    ranges = sorted((min(sizes), max(sizes)) for sizes in curve.values())
    return any(later[0] <= earlier[1] for earlier, later in pairwise(ranges))
