"""The built-in models, and a trainer that works with any torch module.

A task's YAML names them by `_target_`. Names load on first use, so the SVM needs no torch.

Each has a `version`, which is part of a recipe's id. Raise it when, and only when, an edit changes
what training gives: that retires every stored measurement of the model.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .augment import CropAndFlip, RotateAndJitter
    from .classifier import NetworkClassifier
    from .cnn import CNN
    from .estimators import linear_model, random_forest
    from .pointnet import PointNet
    from .resnet import ResNet
    from .signal_cnn import SignalCNN
    from .svm import rbf_svm

__all__ = [
    "CNN",
    "CropAndFlip",
    "NetworkClassifier",
    "PointNet",
    "ResNet",
    "RotateAndJitter",
    "SignalCNN",
    "linear_model",
    "random_forest",
    "rbf_svm",
]

_HOMES = {
    "CNN": "cnn",
    "CropAndFlip": "augment",
    "NetworkClassifier": "classifier",
    "PointNet": "pointnet",
    "ResNet": "resnet",
    "RotateAndJitter": "augment",
    "SignalCNN": "signal_cnn",
    "linear_model": "estimators",
    "random_forest": "estimators",
    "rbf_svm": "svm",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
