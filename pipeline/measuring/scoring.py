"""Scoring a trained model on the test set, in a built-in metric or with a scikit-learn scorer."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.dataset import Dataset, has_fractions, rows_of
from ..errors import InputError
from ..metrics import COMMON_METRICS, METRICS, find_metric, metric_named

Scorer = Callable[[Any, Any, Any], float]

_REGRESSION_METRICS = (
    *("rmse", "mae", "mse", "r2", "explained_variance", "max_error", "median_absolute_error"),
    *("d2_absolute_error_score", "mean_absolute_percentage_error", "mean_gamma_deviance"),
    *("mean_poisson_deviance", "mean_squared_log_error", "root_mean_squared_log_error"),
)
_BINARY_METRICS = ("precision", "recall", "jaccard")
_SCORER_NAMES = {"rmse": "root_mean_squared_error", "mae": "mean_absolute_error", "mse": "mean_squared_error"}
# The methods that a metric can be computed from, the preferred one first.
_RANKINGS = ("predict_proba", "decision_function")
_METHODS = {"auc": _RANKINGS, "map": _RANKINGS, "loss": ("predict_proba",)}
_JACKKNIFE_BLOCKS = 20


def is_regression(model: Any, asked: str | Scorer | None) -> bool | None:
    """Whether the targets are quantities, or None if neither the metric nor the model says."""
    name = _name_of(asked) if asked else None
    if name and not (callable(asked) and name in ("score", "loss")):
        return name in _REGRESSION_METRICS
    return {"regressor": True, "classifier": False}.get(_estimator_type(model) or "")


def metric_for(task: str, model: Any, asked: str | Scorer | None) -> str:
    """Return the name of the metric, if it suits the model. The default is error, or RMSE for a regressor."""
    kind, regression = _estimator_type(model), bool(is_regression(model, asked))
    metric = _name_of(asked) if asked else "rmse" if regression else "error"
    suited = ", ".join(
        name for name in COMMON_METRICS if (name in _REGRESSION_METRICS) == (kind == "regressor")
    )
    if kind == ("classifier" if regression else "regressor"):
        raise InputError(
            f"task {task!r}: the model is a {kind}, which metric {metric} cannot score; choose from {suited}"
        )
    if callable(asked):
        return metric
    if metric not in COMMON_METRICS and (not _named_scorer(metric) or metric.endswith("_samples")):
        raise InputError(
            f"task {task!r}: metric {metric} can be fitted but not measured; choose from {suited}, "
            "or name one of scikit-learn's scorers"
        )
    if metric in _METHODS and not any(hasattr(model, method) for method in _METHODS[metric]):
        raise InputError(
            f"task {task!r}: metric {metric} needs a model with {' or '.join(_METHODS[metric])}; "
            "error, accuracy and f1 need only predict"
        )
    return metric


def check_targets(task: str, dataset: Dataset, metric: str | Scorer, *, regression: bool) -> None:
    targets = np.concatenate([dataset.train_y, dataset.test_y])
    if regression and targets.dtype.kind not in "biuf":
        raise InputError(f"task {task!r}: metric {metric} needs targets that are numbers")
    if regression and dataset.renumbered:
        raise InputError(
            f"task {task!r}: the data's labels were numbered as classes, and a regressor needs the targets "
            "themselves; load them with npz or table, and regression=True"
        )
    if not regression and has_fractions(targets):
        raise InputError(
            f"task {task!r}: the targets are real numbers, not classes; "
            "give a regressor as the model, and for one that is not scikit-learn's set metric to rmse"
        )
    if metric in _BINARY_METRICS and (classes := len(np.unique(targets))) > 2:
        raise InputError(
            f"task {task!r}: metric {metric} is for two classes, not {classes}; use {metric}_macro"
        )


class Evaluation:
    """A trained model's error on the test set or on parts of it. Each sample is predicted only once.

    To scikit-learn's scorers it is itself a fitted estimator, whose samples are positions in the test set.
    """

    def __init__(
        self, model: Any, dataset: Dataset, metric: str, scorer: Scorer | None, *, regression: bool
    ) -> None:
        self._model, self._dataset, self._metric, self._scorer = model, dataset, metric, scorer
        self._regression, self.classes_ = regression, np.union1d(dataset.train_y, dataset.test_y)

    def error(self, rows: NDArray[np.intp] | None = None) -> float:
        """Return the error as it is fitted. F1, AUC and mAP are plain means over the classes."""
        from sklearn import metrics

        rows = np.arange(len(self._dataset.test_y)) if rows is None else rows
        truth, metric = self._dataset.test_y[rows], self._metric
        if self._scorer:
            value = float(self._scorer(self._model, rows_of(self._dataset.test_x, rows), truth))
        elif metric in ("error", "accuracy"):
            return float(np.mean(self.predict(rows) != truth))
        elif metric == "f1":
            value = metrics.f1_score(truth, self.predict(rows), labels=np.unique(truth), average="macro")
        elif metric == "loss":
            scores = self._class_scores[rows]
            value = -metrics.log_loss(truth, scores / scores.sum(axis=1, keepdims=True), labels=self.classes_)
        elif metric in ("auc", "map"):
            ranked = metrics.roc_auc_score if metric == "auc" else metrics.average_precision_score
            tested = np.flatnonzero(np.isin(self.classes_, truth))
            value = np.mean(
                [ranked(truth == self.classes_[at], self._class_scores[rows, at]) for at in tested]
            )
        else:
            value = _named_scorer(metric)(self, rows, truth)
        error = float(METRICS[metric].from_scorer(value))
        if self._scorer and not error >= 0:
            raise ValueError(
                f"the scorer gave {value:g}; it must give a score that is best at 1, or a loss made with "
                "make_scorer(function, greater_is_better=False)"
            )
        return error

    def jackknife(self) -> Iterator[float]:
        """Yield the error with each block of the test set left out in turn. Blocks keep groups whole."""
        groups, truth = self._dataset.test_groups, self._dataset.test_y
        if groups is None or len(np.unique(groups)) < 2:
            groups = np.argsort(np.argsort(truth, kind="stable"))  # so that every block has every class
        blocks = np.unique(groups, return_inverse=True)[1] % _JACKKNIFE_BLOCKS
        for block in range(blocks.max() + 1 if blocks.any() else 0):
            try:
                yield self.error(np.flatnonzero(blocks != block))
            except ValueError:  # the metric needs a class that only this block has
                yield self.error()

    def predict(self, rows: NDArray[np.intp]) -> NDArray[Any]:
        return self._predictions[rows]

    def predict_proba(self, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        needs_only_ranking = self._metric.startswith(("average_precision", "top_k"))
        if not needs_only_ranking and not hasattr(self._model, "predict_proba"):
            raise ValueError(f"metric {self._metric} needs a model with predict_proba")
        return self._class_scores[rows]

    def __sklearn_tags__(self) -> Any:
        from sklearn.dummy import DummyClassifier, DummyRegressor

        return (DummyRegressor() if self._regression else DummyClassifier()).__sklearn_tags__()

    @cached_property
    def _predictions(self) -> NDArray[Any]:
        predicted, truth = np.ravel(self._model.predict(self._dataset.test_x)), self._dataset.test_y
        if predicted.shape != truth.shape:
            raise ValueError(f"predict gave {predicted.size} values for {len(truth)} samples")
        if not self._regression and not np.isin(predicted, self.classes_).all():
            raise ValueError(
                "predict gave values that are not class labels; for a regressor, set metric to rmse"
            )
        return predicted

    @cached_property
    def _class_scores(self) -> NDArray[np.float64]:
        """A column for each class. One that the training subset lacked scores zero."""
        method = next((name for name in _RANKINGS if hasattr(self._model, name)), None)
        if not method:
            raise ValueError(f"metric {self._metric} needs a model with {' or '.join(_RANKINGS)}")
        given = np.asarray(getattr(self._model, method)(self._dataset.test_x), float)
        if given.ndim == 1:  # of the second of two classes
            given = np.column_stack([(method == "predict_proba") - given, given])
        scores = np.zeros((len(given), len(self.classes_)))
        scores[:, np.searchsorted(self.classes_, getattr(self._model, "classes_", self.classes_))] = given
        return scores


def _name_of(asked: str | Scorer) -> str:
    """Name a scorer object after its function, or else `score` or `loss` by its direction."""
    if not callable(asked):
        return metric_named(asked).name
    function = getattr(getattr(asked, "_score_func", None), "__name__", "")
    stem, average = function.removesuffix("_score"), getattr(asked, "_kwargs", {}).get("average")
    is_loss = getattr(asked, "_sign", 1) < 0
    known = find_metric(f"{stem}_{average}") or find_metric(stem) or find_metric(function)
    return known.name if known and known.name != "error" else "loss" if is_loss else "score"


def _named_scorer(metric: str) -> Any:
    from sklearn.metrics import get_scorer, get_scorer_names

    name = _SCORER_NAMES.get(metric, metric)
    return next((get_scorer(each) for each in (name, f"neg_{name}") if each in get_scorer_names()), None)


def _estimator_type(model: Any) -> str | None:
    """Return `classifier` or `regressor`, if the model says which it is."""
    from sklearn.utils import get_tags

    try:
        return get_tags(model).estimator_type or getattr(model, "_estimator_type", None)
    except AttributeError:
        return getattr(model, "_estimator_type", None)
