"""A built-in model's version is in its recipes' ids, so its results may not change without it.

If a figure here changes on purpose, raise that model's `version`, and enter the new figure under it.
"""

from functools import partial

import numpy as np
import pytest
import torch
from curveplan import models
from torch import nn

# Another CPU adds in another order, and a few steps of training enlarge the difference.
ROUNDING = 2e-3


def inputs(*shape):
    return np.random.RandomState(0).uniform(-1, 1, (12, *shape)).astype(np.float32)


def trained(network, x, **settings):
    usual = {"steps": 2, "batch_size": 8, "device": "cpu", "precision": "fp32", "random_state": 0}
    model = models.NetworkClassifier(network, **usual | settings).fit(x, np.arange(12) % 3)
    return model.network_(model._scaled(torch.tensor(x))).numpy(force=True)


def by_sgd(network, *shape):
    """Adam would turn the rounding in a gradient of zero into a whole step."""
    return trained(network, inputs(*shape), optimizer="sgd", learning_rate=0.003)


def every_way_to_train():
    def network():
        return nn.Sequential(nn.Linear(5, 6), nn.Tanh(), nn.Dropout(0.2), nn.Linear(6, 3))

    x, usual = (
        (127 * inputs(5) + 128).astype(np.uint8),
        {"epochs": 3, "learning_rate": 0.1, "weight_decay": 0.1},
    )
    ways = [("adam", "constant"), ("adam", "decay"), ("adamw", "one_cycle"), ("sgd", "step")]
    return [
        trained(network, x, optimizer=optimizer, schedule=schedule, standardize=optimizer == "sgd", **usual)
        for optimizer, schedule in ways
    ]


def augmented(augment, *shape):
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        return augment(torch.tensor(inputs(*shape))).numpy()


def forest_probabilities(x):
    forest = models.random_forest().set_params(extratreesclassifier__random_state=0)
    return forest.fit(x, np.arange(12) % 2).predict_proba(-x)


RESULTS = {
    "CNN": lambda: by_sgd(models.CNN, 1, 28, 28),
    "ResNet": lambda: by_sgd(partial(models.ResNet, depth=14), 3, 8, 8),
    "PointNet": lambda: by_sgd(models.PointNet, 16, 3),
    "NetworkClassifier": every_way_to_train,
    "CropAndFlip": lambda: augmented(models.CropAndFlip(), 3, 8, 8),
    "RotateAndJitter": lambda: augmented(models.RotateAndJitter(), 16, 3),
    "SignalCNN": lambda: by_sgd(models.SignalCNN, 16, 3),
    "linear_model": lambda: models.linear_model().fit(inputs(5), np.arange(12) % 2).predict_proba(inputs(5)),
    "random_forest": lambda: forest_probabilities(inputs(5)),
    "rbf_svm": lambda: models.rbf_svm().fit(30 * inputs(5), np.arange(12) % 2).decision_function(inputs(5)),
}
FIGURES = {
    ("CNN", 1): [0.3617, 0.17572, 0.20007],
    ("ResNet", 1): [-1.4922, -2.0261, -3.3809],
    ("PointNet", 1): [-0.49039, -0.31963, -0.72021],
    ("NetworkClassifier", 1): [-0.98005, 2.6144, 2.0759],
    ("CropAndFlip", 1): [1.4257, 2.0755, -11.82],
    ("RotateAndJitter", 1): [9.5022, 8.482, 0.50292],
    ("SignalCNN", 1): [0.88266, -0.75588, 0.69522],
    ("linear_model", 1): [3.7297, 1.8837, -4.5682],
    ("random_forest", 1): [5.564, -1.3045, -4.4436],
    ("rbf_svm", 1): [-0.69152, -0.072692, -0.20836],
}


def figures(name):
    """A few random projections, which any change to the result moves."""
    result = np.ravel(RESULTS[name]())
    return np.random.RandomState(0).normal(size=(3, result.size)) @ result


@pytest.mark.parametrize("name", models.__all__)
def test_results_change_only_with_the_version(name):
    expected = FIGURES[name, getattr(models, name).version]
    assert figures(name) == pytest.approx(expected, abs=ROUNDING * np.abs(expected).max())
