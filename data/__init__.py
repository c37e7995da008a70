"""Data set loaders and codecs. A task file names each of them by `_target_`.

The built-in data sets are kept in the folder that `CURVEPLAN_DATA` names, or else in the user's cache folder.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import DatasetError, DatasetUnavailable

# These are imported on first use, so that `data.errors` and `data.progress` load nothing but themselves.
_LOADERS = "dataset", "arrays", "builtin", "images", "meshes", "tabular", "timeseries"
_CODECS = "codecs.coding", "codecs.arrays", "codecs.images", "codecs.quantized", "codecs.delta"
__all__ = [
    "JPEG",
    "CoarsePixels",
    "CoarsePoints",
    "CoarseSignal",
    "CoarseValues",
    "Codec",
    "Dataset",
    "DatasetError",
    "DatasetUnavailable",
    "ImageEmbedding",
    "LogMel",
    "Lossless",
    "LosslessSignal",
    "SpectralBands",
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
    "signals",
    "table",
]

if TYPE_CHECKING:
    from .arrays import npz
    from .builtin import cifar10, digits, fashion_mnist, mnist, modelnet40
    from .codecs.arrays import CoarsePoints, CoarseValues, Lossless
    from .codecs.coding import Codec, code_dataset
    from .codecs.delta import LosslessSignal
    from .codecs.images import JPEG, CoarsePixels, WebP
    from .codecs.quantized import CoarseSignal, ImageEmbedding, LogMel, SpectralBands
    from .dataset import Dataset
    from .images import image_folder
    from .meshes import mesh_folder
    from .tabular import table
    from .timeseries import signals
else:

    def __getattr__(name: str) -> object:
        for module in (*_LOADERS, *_CODECS) if name in __all__ else ():
            if name in (defined := vars(import_module(f".{module}", __name__))):
                return defined[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
