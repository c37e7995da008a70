"""Data sets: the paper's five, and the user's own. A task's YAML names a loader by `_target_`."""

from .builtin import cifar10, digits, fashion_mnist, mnist, modelnet40
from .dataset import Dataset
from .errors import DatasetError, DatasetUnavailable

__all__ = [
    "Dataset",
    "DatasetError",
    "DatasetUnavailable",
    "cifar10",
    "digits",
    "fashion_mnist",
    "mnist",
    "modelnet40",
]
