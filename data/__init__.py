"""Data sets: the paper's five, and the user's own; and codecs. A task's YAML names each by `_target_`.

A built-in loader's `root` is by default `CURVEPLAN_DATA`, or else the user's cache folder.
Each loader imports the heavy library that it needs when it is called.
"""

from .arrays import npz
from .cifar import cifar10
from .codecs.coding import Codec, code_dataset
from .codecs.pictures import JPEG, CoarsePixels, WebP
from .codecs.points import CoarsePoints
from .codecs.values import CoarseValues, Lossless
from .dataset import Dataset
from .errors import DatasetError, DatasetUnavailable
from .idx import fashion_mnist, mnist
from .images import image_folder
from .meshes import mesh_folder
from .modelnet import modelnet40
from .sklearn_digits import digits
from .tabular import table

__all__ = [
    "JPEG",
    "CoarsePixels",
    "CoarsePoints",
    "CoarseValues",
    "Codec",
    "Dataset",
    "DatasetError",
    "DatasetUnavailable",
    "Lossless",
    "WebP",
    "cifar10",
    "code_dataset",
    "digits",
    "fashion_mnist",
    "image_folder",
    "mesh_folder",
    "mnist",
    "modelnet40",
    "npz",
    "table",
]
