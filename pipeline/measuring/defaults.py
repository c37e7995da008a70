"""The built-in model and the range of codecs that suit each kind of data, as configs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..data.dataset import Dataset, infer_kind
from .components import Part

Config = dict[str, Any]

AUTO = "auto"
_NETWORK_SIDE = 32  # larger images are shrunk to this, so that a trial takes seconds on a CPU
_MIN_EMBEDDED_SIDE = 24


def default_model(dataset: Dataset, *, regression: bool) -> Config:
    """Choose a model that needs no tuning, and trains in seconds."""
    kind, shape = _kind(dataset), dataset.train_x.shape[1:]
    if kind == "audio" and dataset.rate_hz:
        return _model(
            "linear_model", features=_data("LogMel", rate_hz=dataset.rate_hz), regression=regression
        )
    if kind in ("signals", "audio"):
        bands = int(np.clip(shape[0] // 10, 2, 32))
        features = _data(
            "SpectralBands", bands=bands, segments=int(np.clip(shape[0] // 5, min(shape[0], 8), 32))
        )
        return _model("random_forest", features=features, regression=regression)
    training = {"steps": 200, "epochs": 3, "optimizer": "adamw", "schedule": "one_cycle"}
    if kind == "clouds" and not regression:
        network = _model("PointNet", _partial_=True)
        return _model("NetworkClassifier", network=network, batch_size=32, learning_rate=0.002, **training)
    if kind == "images" and not regression and len(shape) == 3 and shape[0] <= 4:
        network = _model("ResNet", _partial_=True, depth=14, channels=shape[0])
        resized = {"image_size": _NETWORK_SIDE} if max(shape) > _NETWORK_SIDE else {}
        training |= {"standardize": True, **resized}
        return _model("NetworkClassifier", network=network, batch_size=50, learning_rate=0.004, **training)
    return row_model(regression=regression) | ({"randomized": False} if kind == "table" else {})


def as_windows(data: Part, dataset: Dataset) -> Part | None:
    """Return the data as signals, if they are sensor windows that were loaded as grey images."""
    x = dataset.train_x
    if x.ndim != 4 or x.shape[1] != 1 or infer_kind(x[:, 0]) != "signals":
        return None
    if not isinstance(data, Mapping):
        return replace(dataset, train_x=x[:, 0], test_x=dataset.test_x[:, 0], kind="signals")
    is_guessed = data["_target_"] == "curveplan.data.npz" and "layout" not in data
    return {**data, "layout": "signals"} if is_guessed else None


def row_model(*, regression: bool) -> Config:
    """Return the model for the features of a codec that names none."""
    return _model("random_forest", regression=regression)


def default_codecs(dataset: Dataset, *, regression: bool) -> dict[str, Config]:
    """Choose codecs from lossless down to a few hundred bits a sample."""
    kind, x = _kind(dataset), dataset.train_x
    codecs = {"lossless": _data("Lossless")}
    forest, linear = row_model(regression=regression), _model("linear_model", regression=regression)
    if kind in ("signals", "audio") and x.dtype != np.float64 and np.can_cast(x.dtype, np.float32):
        codecs["lossless"] = _data("LosslessSignal")
    if kind == "audio" and dataset.rate_hz:
        factor = math.ceil(dataset.rate_hz / 8000)
        codecs[_signal_name(factor, 4)] = _data("CoarseSignal", factor=factor, bits=4)
        for bands, segments, bits in ((20, 8, 4), (16, 6, 3), (10, 5, 2)):
            settings = {"bands": bands, "segments": segments, "bits": bits, "rate_hz": dataset.rate_hz}
            codecs[f"mel{bands}x{segments}_{bits}bit"] = _data("LogMel", **settings, model=linear)
    elif kind in ("signals", "audio"):
        for steps, bits in ((x.shape[1], 4), (16, 4), (5, 4), (3, 3)):
            factor = math.ceil(x.shape[1] / steps)
            if math.ceil(x.shape[1] / factor) * x.shape[2] * bits >= 8:
                codecs[_signal_name(factor, bits)] = _data("CoarseSignal", factor=factor, bits=bits)
        for bands, bits in ((min(16, max(3, x.shape[1] // 10)), 5), (2, 4)):
            codecs[f"bands{bands}_{bits}bit"] = _data("SpectralBands", bands=bands, bits=bits, model=forest)
    elif kind == "clouds":
        for points, bits in ((min(x.shape[1], 512), 6), (min(x.shape[1], 128), 4), (min(x.shape[1], 64), 3)):
            codecs[f"points{points}_{bits}bit"] = _data("CoarsePoints", points=points, bits=bits)
    elif kind == "images" and x.dtype == np.uint8:
        *channels, _, side = sorted(x.shape[1:])
        codecs[f"side{min(side + 1, 32) // 2}_3bit"] = _data(
            "CoarsePixels", side=min(side + 1, 32) // 2, bits=3
        )
        if channels in ([], [1], [3]):
            codecs |= {f"webp{quality}": _data("WebP", quality=quality) for quality in (50, 10)}
            if side >= _MIN_EMBEDDED_SIDE and find_spec("timm"):
                codecs["embedding48_4bit"] = _data("ImageEmbedding", components=48, bits=4, model=linear)
    else:
        codecs |= {f"values_{bits}bit": _data("CoarseValues", bits=bits) for bits in (6, 4, 2)}
    return codecs


def _kind(dataset: Dataset) -> str:
    return dataset.kind or infer_kind(dataset.train_x)


def _signal_name(factor: int, bits: int) -> str:
    return f"values_{bits}bit" if factor == 1 else f"mean{factor}_{bits}bit"


def _model(name: str, **settings: Any) -> Config:
    return {"_target_": f"curveplan.models.{name}", **settings}


def _data(name: str, **settings: Any) -> Config:
    return {"_target_": f"curveplan.data.{name}", **settings}
