"""What a score is, and how it becomes the error that is fitted and planned with.

An error is never negative and is best at 0. A score that is best at 1 is fitted as 1 minus it, and
the others in their own unit.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from .errors import InputError, suggest

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_Values = TypeVar("_Values", float, "NDArray[np.float64]")


@dataclass(frozen=True)
class Metric:
    """One kind of score.

    >>> f1 = metric_named("f1")
    >>> f1.to_error(0.75), f1.to_score(0.25), f1.error_label
    (0.25, 0.75, '1 - F1')
    """

    name: str
    label: str
    best_at_one: bool = False
    most_error: float = math.inf

    @property
    def is_rate(self) -> bool:
        """Whether score and error both lie from 0 to 1, and so may be written as percentages."""
        return self.most_error == 1

    @property
    def is_error_rate(self) -> bool:
        """Whether the error is the share of wrong answers, on which the forecast was calibrated."""
        return self.name in ("error", "accuracy")

    @property
    def error_label(self) -> str:
        return "error" if self.is_error_rate else f"1 - {self.label}" if self.best_at_one else self.label

    @property
    def score_range(self) -> str:
        """The scores that are possible, in words that follow "it must be"."""
        return "from 0 to 1" if self.is_rate else "1 or less" if self.best_at_one else "0 or more"

    def chance_error(self, classes: int | None) -> float | None:
        """Return the error of guessing, where it is known."""
        if self.is_error_rate and classes:
            return 1 - 1 / classes
        return {"auc": 0.5, "r2": 1.0}.get(self.name)

    def to_error(self, score: _Values) -> _Values:
        return 1 - score if self.best_at_one else score

    def to_score(self, error: _Values) -> _Values:
        return self.to_error(error)


METRICS = {
    metric.name: metric
    for metric in (
        Metric("error", "error", most_error=1),
        Metric("accuracy", "accuracy", best_at_one=True, most_error=1),
        Metric("f1", "F1", best_at_one=True, most_error=1),
        Metric("map", "mAP", best_at_one=True, most_error=1),
        Metric("auc", "AUC", best_at_one=True, most_error=1),
        Metric("r2", "R^2", best_at_one=True),
        Metric("mae", "MAE"),
        Metric("rmse", "RMSE"),
        Metric("mse", "MSE"),
        Metric("loss", "loss"),
    )
}

ERROR_RATE = METRICS["error"]


def metric_named(name: object) -> Metric:
    """The metric of that name, in any case."""
    if isinstance(name, str) and name.lower() in METRICS:
        return METRICS[name.lower()]
    raise InputError(f"metric {str(name)[:40]!r} is unknown; {suggest(str(name), METRICS)}")
