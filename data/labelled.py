"""From a user's labelled samples to a Dataset: class numbers, the split and the size of a sample."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset, Labels
from .errors import DatasetError, DatasetUnavailable

TEST_FRACTION = 0.2


def existing_path(path: str | Path, expected: str) -> Path:
    resolved = Path(str(path)).expanduser().absolute()  # YAML makes a number of a folder called 2024
    if not resolved.exists():
        raise DatasetUnavailable(f"{resolved} does not exist; put {expected} there, or correct the path")
    return resolved


def number_and_split(
    source: object, names: NDArray[Any], in_test: NDArray[np.bool_] | None, test_fraction: float
) -> tuple[Labels, NDArray[np.bool_]]:
    """Each sample's class number, in the sorted order of `names`, and whether it is a test sample."""
    if not isinstance(test_fraction, float) or not 0 < test_fraction < 1:
        raise DatasetError(f"test_fraction must lie between 0 and 1, not {test_fraction!r}")
    classes, labels = np.unique(names, return_inverse=True)
    if len(classes) < 2:
        raise DatasetError(f"{source} has {len(classes)} class; a classifier needs at least two")
    if in_test is None:
        in_test = _stratified_test_mask(labels, test_fraction)
    if not in_test.any():
        raise DatasetError(f"{source} leaves no samples to test on; a class needs at least two")
    if len(untrained := np.setdiff1d(labels[in_test], labels[~in_test])):
        raise DatasetError(
            f"{source}: the class {classes[untrained[0]].item()!r} has test samples but no training "
            "samples; spell it the same way in both, or remove it"
        )
    return labels.astype(np.int64), in_test


def _stratified_test_mask(labels: NDArray[np.intp], fraction: float) -> NDArray[np.bool_]:
    """That share of every class, but at least one sample and never all of them."""
    # numpy promises RandomState's stream for ever, and a changed split would change every curve.
    shuffled = np.random.RandomState(0).permutation(len(labels))
    by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
    in_test = np.zeros(len(labels), bool)
    for members in np.split(by_class, np.cumsum(np.bincount(labels))[:-1]):
        count = min(max(round(fraction * len(members)), 1), len(members) - 1)
        in_test[members[:count]] = True
    return in_test


def assemble(
    x: NDArray[Any],
    labels: Labels,
    in_test: NDArray[np.bool_],
    *,
    bits_per_value: int,
    bits_per_sample: float | None,
) -> Dataset:
    """By default a sample costs its values, uncompressed, and the fewest bits that hold a label."""
    if bits_per_sample is None:
        bits_per_sample = math.prod(x.shape[1:]) * bits_per_value + int(labels.max()).bit_length()
    train_x, test_x = (np.ascontiguousarray(x[rows]) for rows in (~in_test, in_test))
    return Dataset(train_x, labels[~in_test], test_x, labels[in_test], bits_per_sample)
