"""Turning labelled samples into a Dataset: class numbers, the train/test split and the bits per sample."""

import logging
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset, Samples, has_fractions, is_table, label_bits, rows_of
from .errors import DatasetError, DatasetUnavailable, check_choice, file_errors
from .tables.table import loosely, quoted, some

_logger = logging.getLogger(__name__)

Mask = NDArray[np.bool_]

TEST_FRACTION = 0.2
_SPLITS = {
    "given": "the given test files",
    "group": "whole groups",
    "time": "the latest in time",
    "random": "chosen at random",
}
_GROUP_NAMES = "(subject|user|participant|person)(id)?", "device(id)?|(sensor|node|machine)id"
_MIN_TEST_GROUPS = 20  # with fewer, an error rate over groups may be 0.1 off by chance alone
_MAX_PLAUSIBLE_CLASSES = 20  # more than this, with under two samples each, are probably quantities


class Split(NamedTuple):
    """The label of each sample, and the side of the train/test split that it is on."""

    labels: NDArray[Any]  # class numbers, or the targets of a regression
    in_test: Mask
    groups: NDArray[Any] | None  # samples with the same value are not independent
    renumbered: bool
    kind: str

    def __str__(self) -> str:
        trained, tested = np.bincount(self.in_test)
        return f"Split: {trained:,} for training and {tested:,} for testing ({_SPLITS[self.kind]})."

    @property
    def target(self) -> str:
        """What is predicted, in words."""
        return "a quantity" if self.labels.dtype.kind == "f" else f"{self.labels.max() + 1:,} classes"

    def at(self, rows: Mask) -> "Split":
        """Select some of the samples."""
        groups = None if self.groups is None else self.groups[rows]
        return self._replace(labels=self.labels[rows], in_test=self.in_test[rows], groups=groups)

    def dataset(
        self, x: Samples, bits_per_sample: float | None, x_bits: int | None = None, **facts: Any
    ) -> Dataset:
        """Split the samples. By default one costs its label, and `x_bits` or else its raw values."""
        labels, in_test = self.labels, self.in_test
        if bits_per_sample is None:
            bits_per_sample = (x_bits or _row_bits(x)) + label_bits(labels)
        train_x, test_x = (rows_of(x, rows) for rows in (~in_test, in_test))
        if not is_table(x):
            train_x, test_x = np.ascontiguousarray(train_x), np.ascontiguousarray(test_x)
        arrays = train_x, labels[~in_test], test_x, labels[in_test]
        groups = None if self.groups is None else self.groups[in_test]
        return Dataset(*arrays, bits_per_sample, self.renumbered, test_groups=groups, **facts)


def existing_path(path: str | Path, expected: str) -> Path:
    resolved = Path(str(path)).expanduser().absolute()  # YAML makes a number of a folder called 2024
    if not resolved.exists():
        raise DatasetUnavailable(f"{resolved} does not exist; put {expected} there, or correct the path")
    return resolved


def from_samples(
    source: object,
    x: Any,
    y: Any,
    *,
    groups: Any = None,
    in_test: Mask | None = None,
    regression: bool | None = None,
    test_fraction: float = TEST_FRACTION,
    bits_per_sample: float | None = None,
) -> Dataset:
    """Split arrays into a Dataset. `y` holds classes, unless it has fractions or `regression` is true."""
    if hasattr(x, "toarray"):
        raise DatasetError(f"{source}: x is sparse; give x.toarray(), or make it sparse in a Pipeline")
    with file_errors(source, "give an array or a DataFrame with a row for each sample"):
        x = x if is_table(x) else np.asarray(x)
        y = _column(source, "y", y, len(x))
    groups = None if groups is None else _column(source, "groups", groups, len(x))
    split = label_and_split(source, y, test_fraction, regression, in_test=in_test, groups=groups)
    return split.dataset(x, bits_per_sample)


def _column(source: object, name: str, values: Any, count: int) -> NDArray[Any]:
    """Check that there is one number or text for each sample, and that none is missing."""
    column = np.asarray(values)
    if column.shape not in ((count,), (count, 1)) or not count:
        raise DatasetError(
            f"{source}: {name} has the shape {column.shape}, for {count:,} samples; give one value for each"
        )
    column = column.ravel()
    missing = ~np.isfinite(column) if column.dtype.kind == "f" else np.zeros(count, bool)
    if column.dtype == object:
        from pandas import isna

        missing, column = isna(column), np.array(column.tolist())
    if missing.any():
        raise DatasetError(
            f"{source}: {name}[{missing.argmax()}] is missing; fill it in, or remove that sample"
        )
    return column


def group_column(names: Sequence[str]) -> str:
    """Return the column that names each row's subject or else its device, or "" if there is none."""
    found = (name for kind in _GROUP_NAMES for name in names if re.fullmatch(kind, loosely(name)))
    return next(found, "")


def choose_split(source: object, split: str | None, *, has_groups: bool, has_time: bool) -> str:
    """Check the kind of split that was asked for, or return the first that the data allow."""
    check_choice("split", split, ("group", "time", "random", None))
    if split == "group" and not has_groups:
        raise DatasetError(
            f"{source}: split: group needs at least two groups; name their column as groups, "
            "or put {group} in pattern"
        )
    return split or ("group" if has_groups else "time" if has_time else "random")


def label_and_split(
    source: object,
    y: NDArray[Any],
    test_fraction: float,
    regression: bool | None = False,
    *,
    in_test: Mask | None = None,
    groups: NDArray[Any] | None = None,
    times: NDArray[Any] | None = None,
) -> Split:
    """Number the classes, and choose the test set.

    Unless `in_test` is given, the test set is whole `groups`, or else the latest `times`, or else random.
    """
    if not isinstance(test_fraction, float) or not 0 < test_fraction < 1:
        raise DatasetError(f"test_fraction must lie between 0 and 1, not {test_fraction!r}")
    if regression is None:
        regression = has_fractions(y)
    if regression and y.dtype.kind not in "biuf":
        raise DatasetError(f"{source}: the targets are text, such as {str(y[0])[:40]!r}; use a classifier")
    classes, labels = np.unique(np.zeros(len(y)) if regression else y, return_inverse=True)
    if len(classes) < 2 and not regression:
        raise DatasetError(f"{source} has {len(classes)} class; a classifier needs at least two")
    if y.dtype.kind in "iuf" and len(classes) > max(_MAX_PLAUSIBLE_CLASSES, len(y) / 2):
        _logger.info(
            f"{source}: {len(classes):,} different numbers among {len(y):,} labels are taken as classes. "
            "If they are quantities, use a regressor, or set metric to rmse."
        )
    if in_test is not None:
        kind = "given"
    elif groups is not None:
        kind, in_test = "group", _grouped_test_mask(labels, groups, test_fraction)
    elif times is not None:
        kind, in_test = "time", _latest_test_mask(labels, times, test_fraction)
    else:
        kind, in_test = "random", _stratified_test_mask(labels, test_fraction)
    if groups is not None and len(leaked := np.intersect1d(groups[in_test], groups[~in_test])):
        raise DatasetError(
            f"{source}: the group {str(leaked[0])[:40]!r} is in both the training set and the test set; "
            "move it to one of them, or give all samples together to have them split"
        )
    if not in_test.any():
        needs = "at least two" if groups is None else "samples from at least two groups, or another split"
        raise DatasetError(f"{source} leaves no samples to test on; a class needs {needs}")
    if len(untrained := np.setdiff1d(labels[in_test], labels[~in_test])):
        raise DatasetError(
            f"{source}: the class {classes[untrained[0]].item()!r} has test samples but no training "
            "samples; spell it the same way in both, or remove it"
        )
    if times is not None:
        groups = np.zeros(len(y), np.intp)
        groups[in_test] = deciles(times[in_test])
    if regression:
        return Split(y.astype(np.float64), in_test, groups, False, kind)
    return Split(labels.astype(np.int64), in_test, groups, not np.array_equal(y, labels), kind)


def merge_spellings(source: object, names: NDArray[np.str_]) -> NDArray[np.str_]:
    """Make one class of names that differ only in letter case or in how accents are stored.

    Names of one or two letters keep their case, since `a` and `A` may well be different classes.
    """
    distinct, inverse = np.unique(names, return_inverse=True)
    spellings: dict[str, list[str]] = {}
    merged = []
    for name in distinct.tolist():
        key = unicodedata.normalize("NFC", " ".join(name.split()))
        same = spellings.setdefault(key.casefold() if len(key) > 2 else key, [])
        same.append(name)
        merged.append(same[0])
    if several := [" = ".join(map(quoted, same)) for same in spellings.values() if same[1:]]:
        _logger.info(f"{source}: these spellings are taken as one class each: {some(several)}.")
    return np.array(merged)[inverse]


def deciles(values: NDArray[Any]) -> NDArray[np.intp]:
    """Number ten equally large sets of the values, from the lowest to the highest."""
    return np.argsort(np.argsort(values, kind="stable")) * 10 // len(values)


def _latest_test_mask(labels: NDArray[np.intp], times: NDArray[Any], fraction: float) -> Mask:
    """Hold out the latest samples, or the latest of each class if the classes were recorded in turn."""

    def latest(times: NDArray[Any]) -> Mask:
        last_trained = max(len(times) - max(round(fraction * len(times)), 1), 1) - 1
        return np.asarray(times > np.sort(times)[last_trained])

    in_test, totals = latest(times), np.bincount(labels)
    shares = np.bincount(labels, in_test) / totals
    common = shares[totals >= 0.2 * totals.mean()]
    if (shares == 1).any() or (common == 0).any() or (common > (1 + fraction) / 2).any():
        for label in range(len(totals)):
            in_test[labels == label] = latest(times[labels == label])
    return in_test


def _stratified_test_mask(labels: NDArray[np.intp], fraction: float) -> Mask:
    """Hold out a fraction of every class: at least one sample, and never all of them."""
    # numpy never changes RandomState's stream. A changed split would change every curve.
    shuffled = np.random.RandomState(0).permutation(len(labels))
    by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
    in_test = np.zeros(len(labels), bool)
    for members in np.split(by_class, np.cumsum(np.bincount(labels))[:-1]):
        count = min(max(round(fraction * len(members)), 1), len(members) - 1)
        in_test[members[:count]] = True
    return in_test


def _grouped_test_mask(labels: NDArray[np.intp], groups: NDArray[Any], fraction: float) -> Mask:
    """Hold out whole groups, taking in random order each that brings the class shares nearer to `fraction`.

    No group is taken that holds the last training samples of a class.
    """
    group = np.unique(groups, return_inverse=True)[1]
    members = np.split(labels[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])
    totals = np.bincount(labels)
    taken, chosen = np.zeros_like(totals), np.zeros(len(members), bool)
    passed_over = []
    for candidate in np.random.RandomState(0).permutation(len(members)):
        after = taken + np.bincount(members[candidate], minlength=len(totals))
        miss_before, miss_after = (np.square(count / totals - fraction).sum() for count in (taken, after))
        if (after < totals).all() and miss_after < miss_before:
            taken, chosen[candidate] = after, True
        elif (after < totals).all():
            passed_over.append(candidate)
    # Where groups are few and large, a class that is not yet tested takes the smallest that it can.
    for candidate in sorted(passed_over, key=lambda candidate: len(members[candidate])):
        after = taken + np.bincount(members[candidate], minlength=len(totals))
        if (after < totals).all() and after[taken == 0].any():
            taken, chosen[candidate] = after, True
    if 0 < chosen.sum() < _MIN_TEST_GROUPS:
        _logger.info(
            f"The test set is {chosen.sum()} of the {len(chosen)} groups, so scores depend on which ones. "
            "More groups, or a larger test_fraction, would steady it."
        )
    return chosen[group]


def _row_bits(x: Samples) -> int:
    if is_table(x):
        return sum(value_bits(np.asarray(column)) for _, column in x.items())
    if x.dtype.kind in "biuf":
        return math.prod(x.shape[1:]) * value_bits(x)
    return sum(map(value_bits, x.reshape(len(x), -1).T))


def value_bits(values: NDArray[Any]) -> int:
    """Whole numbers cost the bits that span their range, whatever wide type holds them.

    A category costs the bits that tell it from the others, and text that seldom repeats its mean length.

    >>> [value_bits(np.array(v)) for v in ([0, 16], [0.5], [0, 3, np.nan], ["oak", "elm"] * 2, ["oak"])]
    [5, 64, 3, 1, 24]
    """
    kind, width = values.dtype.kind, 8 * values.dtype.itemsize
    if kind == "b":
        return 1
    if kind in "mMc":
        return width
    if kind not in "iuf":
        texts = list(map(str, values.tolist()))
        if 2 * (categories := len(set(texts))) <= len(texts):
            return max(1, (categories - 1).bit_length())
        return math.ceil(8 * len("".join(texts).encode(errors="replace")) / len(texts))
    gaps = kind == "f" and bool(np.isnan(values).any())  # a gap is one more value
    known = values[~np.isnan(values)] if gaps else values
    if width == 8 or not known.size or (kind == "f" and (np.isinf(known).any() or (known % 1).any())):
        return width
    return min(width, max(1, (int(known.max()) - int(known.min()) + gaps).bit_length()))
