"""Which samples a trial trains on. For one seed, each subset holds all the smaller ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_TARGET_BANDS = 10  # a regressor's strata


def nested_subset(train_size: int, samples: int, seed: int) -> NDArray[np.int64]:
    return np.random.default_rng(seed).permutation(train_size)[:samples]


def stratified_subset(strata: NDArray[Any], samples: int, seed: int) -> NDArray[np.int64]:
    """One sample of every stratum, and from there on each stratum in proportion to its size.

    >>> labels = np.repeat([0, 1], [90, 10])
    >>> [np.bincount(labels[stratified_subset(labels, size, 0)]).tolist() for size in (2, 50)]
    [[1, 1], [45, 5]]
    """
    shuffled = nested_subset(len(strata), len(strata), seed)
    _, stratum, counts = np.unique(strata[shuffled], return_inverse=True, return_counts=True)
    rank = np.empty(len(strata))
    rank[np.argsort(stratum, kind="stable")] = np.concatenate([np.arange(count) for count in counts])
    turn = np.where(rank == 0, 0.0, (rank + 0.5) / counts[stratum])
    return shuffled[np.sort(np.argsort(turn, kind="stable")[:samples])]


def target_bands(targets: NDArray[Any]) -> NDArray[np.int64]:
    """Strata of equal size, from the lowest targets to the highest."""
    return np.argsort(np.argsort(targets, kind="stable")) * _TARGET_BANDS // len(targets)
