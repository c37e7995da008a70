"""What the samples are for, and the ways to code them."""

from dataclasses import dataclass

import numpy as np

from ..metrics import ERROR_RATE, METRICS, Metric
from .values import Floats, Indices, ReadOnlyArrays

SET_BY_CODEC = ("bits_per_sample", "a", "b", "floor")


@dataclass(frozen=True, eq=False)
class Tasks(ReadOnlyArrays):
    """The tasks as columns, in the order given. A limit that is absent is infinite.

    In the paper's symbols `deadline_s` is t_n, `bits_per_sample` d_n, `weight` beta_n and
    `stored_samples` c_n.
    """

    names: tuple[str, ...]
    deadline_s: Floats
    bits_per_sample: Floats
    weight: Floats
    stored_samples: Floats
    max_samples: Floats
    max_error: Floats
    a: Floats
    b: Floats
    floor: Floats
    metrics: tuple[str, ...] = ()  # what each error is; empty when all are error rates

    def __len__(self) -> int:
        return len(self.names)

    def metric(self, index: int) -> Metric:
        return METRICS[self.metrics[index]] if self.metrics else ERROR_RATE


@dataclass(frozen=True, eq=False)
class Codecs(ReadOnlyArrays):
    """A row for each task and codec. `task` is the task's index: it ascends, and leaves none out."""

    task: Indices
    names: tuple[str, ...]
    bits_per_sample: Floats
    a: Floats
    b: Floats
    floor: Floats

    def __len__(self) -> int:
        return len(self.names)

    @property
    def first_rows(self) -> Indices:
        return np.flatnonzero(np.diff(self.task, prepend=-1))
