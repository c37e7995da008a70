"""The loader for arrays in an .npz file."""

import logging
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset, infer_kind
from .errors import DatasetError, check_choice, file_errors
from .meshes import into_unit_sphere
from .splitting import TEST_FRACTION, existing_path, label_and_split, value_bits

_logger = logging.getLogger(__name__)

Array = NDArray[Any]

_SAMPLE_KEYS = ("x", "images", "points", "features", "data")
_LABEL_KEYS = ("y", "labels", "label", "targets", "target")
_GROUP_KEYS = ("groups", "group")
_KEYS = _SAMPLE_KEYS, _LABEL_KEYS, _GROUP_KEYS
_LAYOUTS = ("auto", "channels_first", "channels_last", "clouds", "signals", "raw")
_CHANNEL_COUNTS = range(1, 5)


def npz(
    path: str | Path,
    *,
    layout: str = "auto",
    test_fraction: float = TEST_FRACTION,
    bits_per_sample: float | None = None,
    regression: bool | None = None,
) -> Dataset:
    """Load samples and labels from an .npz file.

    Parameters
    ----------
    path : str or Path
        A file with arrays named `x` and `y`, or `train_x`, `train_y`, `test_x` and `test_y`. If it also has
        `groups`, the test set takes whole groups. NaN in `x` is a missing value.
    layout : {"auto", "channels_first", "channels_last", "clouds", "signals", "raw"}, default "auto"
        What the axes mean. `auto` goes by the shape and the values. `signals` and `raw` keep the values.
    test_fraction : float, default 0.2
        The share of the samples that is held out, if the data have no test set of their own.
    bits_per_sample : float, optional
        The cost of sending one sample, in bits. The default counts its values and its label.
    regression : bool, optional
        Whether the targets are quantities. By default they are classes unless they have fractions.

    Returns
    -------
    Dataset
        Rows of features, signals, images with their channels first, or point clouds in the unit sphere.

    Raises
    ------
    DatasetUnavailable
        If `path` does not exist.
    DatasetError
        If a file or a setting is unusable.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/pets.npz", x=np.zeros((10, 8, 8, 3), np.uint8), y=["cat", "dog"] * 5)
    ...     data = npz(f"{folder}/pets.npz")
    >>> data.train_x.shape, data.test_y.tolist(), data.bits_per_sample
    ((8, 3, 8, 8), [0, 1], 1537)
    """
    check_choice("layout", layout, _LAYOUTS)
    file = existing_path(path, "the .npz file")
    parts, groups = _read_parts(file)
    x, names = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    given_split = np.arange(len(x)) >= len(parts[0][0]) if len(parts) == 2 else None
    split = label_and_split(file, names, test_fraction, regression, in_test=given_split, groups=groups)
    layout = _guess_layout(file, x) if layout == "auto" else layout
    x, bits_per_value = _arrange(file, x, layout)
    kind = layout if layout in ("clouds", "signals") else None
    return split.dataset(x, bits_per_sample, bits_per_value * x[0].size, kind=kind)


def _read_parts(file: Path) -> tuple[list[tuple[Array, Array]], Array | None]:
    """Read the samples and labels of each set in the file, and the groups of all samples."""
    if not zipfile.is_zipfile(file):
        raise DatasetError(f"{file} is not a whole .npz file; save it with numpy.savez(path, x=x, y=y)")
    with file_errors(file, "save it again with numpy.savez"), np.load(file, allow_pickle=False) as stored:
        keys = _find_keys(file, stored.files)
        parts = [(_samples(file, stored, x_key), _labels(file, stored, y_key)) for x_key, y_key, _ in keys]
        groups = [_stored_array(file, stored, key).ravel() for _, _, key in keys if key]
    if groups and list(map(len, groups)) != [len(x) for x, _ in parts]:
        raise DatasetError(
            f"{file}: groups must hold one value for each sample, of both sets if there are two"
        )
    for x, y in parts:
        if len(x) != len(y):
            raise DatasetError(f"{file} has {len(x):,} samples but {len(y):,} labels; give each a label")
    (train_x, train_y), (test_x, test_y) = parts[0], parts[-1]
    if train_x.shape[1:] != test_x.shape[1:] or train_x.dtype.kind != test_x.dtype.kind:
        raise DatasetError(
            f"{file}: a training sample is {train_x.dtype} {train_x.shape[1:]} "
            f"but a test sample is {test_x.dtype} {test_x.shape[1:]}; save both alike"
        )
    if (train_y.dtype.kind == "U") != (test_y.dtype.kind == "U"):
        raise DatasetError(f"{file}: one set's labels are text and the other's numbers; save both alike")
    return parts, np.concatenate(groups) if groups else None


def _find_keys(file: Path, keys: list[str]) -> list[list[str]]:
    """Find the names of each set's samples, labels and, if it has them, groups."""
    by_words = {frozenset(key.lower().split("_")): key for key in keys}

    def find(*split: str) -> list[str]:
        names = ([by_words.get(frozenset((word, *split))) for word in words] for words in _KEYS)
        return [next(filter(None, each), "") for each in names]

    train = find("train") if any(find("train")[:2]) else find()
    tests = [each for each in map(find, ("test", "val", "valid")) if any(each[:2])]
    found = [train, *tests[:1]]
    if not all(x_key and y_key for x_key, y_key, _ in found):
        raise DatasetError(
            f"{file} has the arrays {', '.join(keys[:8]) or '(none)'}; "
            "name them x and y, or train_x, train_y, test_x and test_y"
        )
    unused = [key for key in keys if not any(key in each for each in found)]
    if stray := [key for key in unused if key.lower() in _GROUP_KEYS]:
        raise DatasetError(
            f"{file}: which samples {stray[0]} belongs to is unclear; "
            "save x, y and groups, or train_groups and test_groups beside the two sets"
        )
    if unused:
        _logger.info(f"Not using these arrays of {file}: {', '.join(unused[:8])}")
    return found


def _stored_array(file: Path, stored: Any, key: str, *, allows_nan: bool = False) -> Array:
    try:
        array = np.asarray(stored[key])
    except ValueError:
        raise DatasetError(
            f"{file}: {key} holds Python objects, which could run code and are never loaded, or is damaged; "
            f"save {key}.astype(str) for text or {key}.astype(float) for numbers"
        ) from None
    if array.ndim == 0 or array.size == 0:
        raise DatasetError(f"{file}: {key} has the shape {array.shape}; it needs a row for each sample")
    if array.dtype.kind == "f" and (bad := np.isinf(array) if allows_nan else ~np.isfinite(array)).any():
        row = bad.reshape(len(array), -1).any(axis=1).argmax()
        what = "infinity" if allows_nan else "NaN or infinity"
        raise DatasetError(f"{file}: {key}[{row}] holds {what}; fill it in, or remove that sample")
    return array


def _samples(file: Path, stored: Any, key: str) -> Array:
    x = _stored_array(file, stored, key, allows_nan=True)
    if x.dtype.kind not in "biuf":
        raise DatasetError(f"{file}: {key} is of the type {x.dtype}; convert it to real numbers")
    return x


def _labels(file: Path, stored: Any, key: str) -> Array:
    """Read one label for each sample: text, int64, or floats if any label has a fraction."""
    y = _stored_array(file, stored, key)
    if y.size == len(y) or (y.ndim == 2 and len(y) == 1):
        y = y.ravel()
    elif y.ndim == 2 and y.dtype.kind in "biuf" and np.isin(y, (0, 1)).all() and (y.sum(axis=1) == 1).all():
        y = y.argmax(axis=1)
    else:
        raise DatasetError(f"{file}: {key} has the shape {y.shape} and is not one-hot; give one label each")
    if y.dtype.kind == "S":
        return np.char.decode(y, "utf-8", "backslashreplace")
    if y.dtype.kind == "U":
        return y
    if y.dtype.kind not in "biuf":
        raise DatasetError(f"{file}: {key} is of the type {y.dtype}; give real numbers or text")
    return y if y.dtype.kind == "f" and ((y % 1).any() or abs(y).max() > 2.0**53) else y.astype(np.int64)


def _arrange(file: Path, x: Array, layout: str) -> tuple[Array, int]:
    """Convert the samples to the layout that the models take. Also return the bits that one value costs."""
    if layout == "signals" and x.ndim in (2, 3):
        return np.atleast_3d(x), min(value_bits(x), 32)
    if layout == "raw":
        return x.reshape(len(x), -1) if x.ndim == 1 else x, value_bits(x)
    if x.ndim not in (3, 4) or layout == "signals" or (layout == "clouds" and x.shape[2:] != (3,)):
        raise DatasetError(f"{file}: samples of the shape {x.shape[1:]} do not fit layout={layout}")
    if layout == "clouds":
        if np.isnan(x).any():
            raise DatasetError(f"{file}: a point cloud holds NaN; remove it, or set layout to raw")
        return into_unit_sphere(x), 32
    if x.ndim == 3:
        x = x[:, None]
    elif layout == "channels_last":
        x = x.transpose(0, 3, 1, 2)
    pixels = _as_bytes(x)
    return (x.astype(np.float32), value_bits(x)) if pixels is None else (pixels, 8)


def _guess_layout(file: Path, x: Array) -> str:
    if x.ndim == 3:
        with np.load(file) as stored:
            is_named_points = x.shape[2] == 3 and any("points" in key.lower() for key in stored.files)
        kind = "clouds" if is_named_points and x.dtype != np.uint8 else infer_kind(x)
        if kind == "signals" and x.shape[2] != 3:
            _logger.info(f"{file} is read as grey images. If it holds sensor windows, set layout: signals.")
        if kind == "images" or x.shape[2] != 3:
            return "channels_first"
        other = "clouds" if kind == "signals" else "signals"
        _logger.info(
            f"{file}: samples of shape {x.shape[1:]} are read as {kind}; if not, set layout: {other}."
        )
        return kind
    if x.ndim != 4:
        return "raw"
    first, last = x.shape[1] in _CHANNEL_COUNTS, x.shape[3] in _CHANNEL_COUNTS
    if first == last:
        raise DatasetError(
            f"{file}: which axis of the shape {x.shape} holds the channels is unclear; "
            "set layout to channels_first, channels_last or raw"
        )
    return "channels_first" if first else "channels_last"


def _as_bytes(images: Array) -> NDArray[np.uint8] | None:
    """Convert pixels from 0 to 255, or from 0 to 1, to uint8. Return None if that would lose precision."""
    if images.dtype == np.uint8:
        return images
    if not 0 <= images.min() <= images.max() <= 255:  # nor with NaN
        return None
    scale = 255 if images.max() <= 1 else 1
    pixels = np.empty(images.shape, np.uint8)
    for start in range(0, len(images), 256):  # in blocks, to keep the temporaries small
        scaled = images[start : start + 256].astype(np.float32) * scale
        rounded = scaled.round()
        if (np.abs(scaled - rounded) > 1e-6 * scaled).any():
            return None
        pixels[start : start + 256] = rounded
    return pixels
