"""Metrics, and how a score in each becomes the error that is fitted and planned with.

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

    def from_scorer(self, value: float) -> float:
        """Return the error for a value from a scikit-learn scorer, which negates a loss."""
        return 1 - value if self.best_at_one else 0.0 - value

    def format_score(self, error: float) -> str:
        """Write the score to three digits of the error, so that an accuracy of 0.9991 is not 0.999.

        >>> METRICS["recall"].format_score(0.00091), METRICS["mae"].format_score(1234.5)
        ('0.999090', '1,234')
        """
        error = min(error, self.most_error)
        if not 1e-9 < error < 1e9:
            return f"{self.to_score(error):.3g}"
        decimals = max(2 - math.floor(math.log10(error)), 0)
        return f"{self.to_score(error):z,.{decimals}f}"


def _rate(name: str, label: str | None = None) -> Metric:
    return Metric(name, label or name.replace("_", " "), best_at_one=True, most_error=1)


_COMMON = (
    Metric("error", "error", most_error=1),
    _rate("accuracy"),
    _rate("f1", "F1"),
    _rate("map", "mAP"),
    _rate("auc", "AUC"),
    Metric("r2", "R^2", best_at_one=True),
    Metric("mae", "MAE"),
    Metric("rmse", "RMSE"),
    Metric("mse", "MSE"),
    Metric("loss", "loss"),
)
# The rest are named as scikit-learn's scorers are, without the "neg_" of a loss.
_AVERAGES = ("macro", "micro", "weighted", "samples")
_RATES = """
    balanced_accuracy top_k_accuracy average_precision precision recall jaccard specificity success_rate
    roc_auc_ovo roc_auc_ovr roc_auc_ovo_weighted roc_auc_ovr_weighted
"""
_BEST_AT_ONE = """
    kappa correlation explained_variance d2_absolute_error_score d2_brier_score d2_log_loss_score score
"""
_LOSSES = """
    log_loss brier_score max_error median_absolute_error mean_absolute_percentage_error mean_gamma_deviance
    mean_poisson_deviance mean_squared_log_error root_mean_squared_log_error negative_likelihood_ratio
"""
_ALIASES = {
    "roc_auc": "auc",
    "mean_absolute_error": "mae",
    "root_mean_squared_error": "rmse",
    "mean_squared_error": "mse",
    "mcc": "matthews_corrcoef",
}

METRICS = {
    metric.name: metric
    for metric in (
        *_COMMON,
        *(_rate(label.lower(), label) for label in ("IoU", "BLEU", "ROUGE", "NDCG", "MRR", "F2")),
        Metric("matthews_corrcoef", "MCC", best_at_one=True),
        *map(_rate, _RATES.split()),
        *(_rate(f"f1_{average}", f"{average} F1") for average in _AVERAGES),
        *(
            _rate(f"{name}_{average}", f"{average} {name}")
            for name in ("precision", "recall", "jaccard")
            for average in _AVERAGES
        ),
        *(Metric(name, name.replace("_", " "), best_at_one=True) for name in _BEST_AT_ONE.split()),
        *(Metric(name, name.replace("_", " ")) for name in _LOSSES.split()),
    )
}
# Messages list these, and they are the only ones that a file of format 2 can name.
COMMON_METRICS = tuple(metric.name for metric in _COMMON)
ERROR_RATE = METRICS["error"]


def find_metric(name: str) -> Metric | None:
    """Look up a metric by its own name or by that of a scikit-learn scorer, in any letter case.

    >>> [find_metric(name).label for name in ("f1_macro", "neg_mean_absolute_error", "roc_auc")]
    ['macro F1', 'MAE', 'AUC']
    """
    bare = name.lower().removeprefix("neg_")
    return METRICS.get(_ALIASES.get(bare, bare))


def metric_named(name: object) -> Metric:
    """Return the metric that `find_metric` finds, or raise `InputError`."""
    if isinstance(name, str) and (metric := find_metric(name)):
        return metric
    raise InputError(f"metric {str(name)[:40]!r} is unknown; {suggest(str(name), METRICS)}")
