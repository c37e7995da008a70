"""Scoring a trained model on the test set."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.dataset import Dataset
from ..errors import InputError
from ..metrics import METRICS, metric_named

REGRESSION_METRICS = ("rmse", "mae", "mse", "r2")
# The methods that a metric can be computed from, the preferred one first. The rest need only `predict`.
_RANKINGS = ("predict_proba", "decision_function")
_METHODS = {"auc": _RANKINGS, "map": _RANKINGS, "loss": ("predict_proba",)}


def metric_for(task: str, model: Any, asked: str | None) -> str:
    """The metric that was asked for, if it suits the model. By default error, or RMSE for a regressor."""
    kind = _kind(model)
    metric = metric_named(asked).name if asked else "rmse" if kind == "regressor" else "error"
    if kind == ("classifier" if metric in REGRESSION_METRICS else "regressor"):
        suited = [name for name in METRICS if (name in REGRESSION_METRICS) == (kind == "regressor")]
        raise InputError(
            f"task {task!r}: the model is a {kind}, which metric {metric} cannot score; "
            f"choose from {', '.join(suited)}"
        )
    if metric in _METHODS and not any(hasattr(model, method) for method in _METHODS[metric]):
        raise InputError(
            f"task {task!r}: metric {metric} needs a model with {' or '.join(_METHODS[metric])}; "
            "error, accuracy and f1 need only predict"
        )
    return metric


def check_targets(task: str, dataset: Dataset, metric: str) -> None:
    targets = np.concatenate([dataset.train_y, dataset.test_y])
    if metric in REGRESSION_METRICS and targets.dtype.kind not in "biuf":
        raise InputError(f"task {task!r}: metric {metric} needs targets that are numbers")
    if metric in REGRESSION_METRICS and getattr(dataset, "renumbered", False):
        raise InputError(
            f"task {task!r}: the data's labels were numbered as classes, and a regressor needs the targets "
            "themselves; load them with npz or table, and regression=True"
        )
    if metric not in REGRESSION_METRICS and targets.dtype.kind == "f" and (targets % 1).any():
        raise InputError(
            f"task {task!r}: the targets are real numbers, not classes; "
            "give a regressor as the model, and for one that is not scikit-learn's set metric to rmse"
        )


def evaluate_model(model: Any, dataset: Dataset, metric: str) -> float:
    """The score on the whole test set, as it is fitted. F1, AUC and mAP are means over the classes."""
    from sklearn import metrics

    truth = dataset.test_y
    if metric in _METHODS:
        classes = np.union1d(dataset.train_y, truth)
        scores = _class_scores(model, dataset, classes, metric)
        if metric == "loss":
            return float(metrics.log_loss(truth, scores / scores.sum(axis=1, keepdims=True), labels=classes))
        ranked = metrics.roc_auc_score if metric == "auc" else metrics.average_precision_score
        tested = np.flatnonzero(np.isin(classes, truth))
        return 1 - float(np.mean([ranked(truth == classes[at], scores[:, at]) for at in tested]))
    predicted = np.ravel(model.predict(dataset.test_x))
    if predicted.shape != truth.shape:
        raise ValueError(f"predict gave {predicted.size} values for {len(truth)} samples")
    if metric in REGRESSION_METRICS:
        score = {
            "rmse": metrics.root_mean_squared_error,
            "mae": metrics.mean_absolute_error,
            "mse": metrics.mean_squared_error,
            "r2": metrics.r2_score,
        }[metric]
        return METRICS[metric].to_error(float(score(truth, predicted)))
    if not np.isin(predicted, np.union1d(dataset.train_y, truth)).all():
        raise ValueError("predict gave values that are not class labels; for a regressor, set metric to rmse")
    if metric == "f1":
        return 1 - float(metrics.f1_score(truth, predicted, labels=np.unique(truth), average="macro"))
    return float(np.mean(predicted != truth))


def _class_scores(model: Any, dataset: Dataset, classes: NDArray[Any], metric: str) -> NDArray[np.float64]:
    """A column for each class. One that the subset lacked is the least likely for every sample."""
    method = next(name for name in _METHODS[metric] if hasattr(model, name))
    given = np.asarray(getattr(model, method)(dataset.test_x), float)
    if given.ndim == 1:  # of the second of two classes
        given = np.column_stack([(method == "predict_proba") - given, given])
    scores = np.zeros((len(given), len(classes)))
    scores[:, np.searchsorted(classes, getattr(model, "classes_", classes))] = given
    return scores


def _kind(model: Any) -> str | None:
    """`classifier` or `regressor`, where the model says which it is."""
    from sklearn.utils import get_tags

    try:
        return get_tags(model).estimator_type or getattr(model, "_estimator_type", None)
    except AttributeError:
        return getattr(model, "_estimator_type", None)
