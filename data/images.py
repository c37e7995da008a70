"""The loader for folders of images."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset
from .errors import DatasetError, check_choice, file_errors, whole_number
from .folders import Entry, list_samples
from .progress import Progress
from .splitting import TEST_FRACTION, existing_path

_FORMATS = ("BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP")
_SUFFIXES = (".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")


def image_folder(
    path: str | Path,
    size: int | Sequence[int] | None = None,
    *,
    channels: int | None = None,
    test_fraction: float = TEST_FRACTION,
    bits_per_sample: float | None = None,
) -> Dataset:
    """Load a folder that has a subfolder of images for each class.

    Parameters
    ----------
    path : str or Path
        The folder, laid out as `CLASS/`, `SPLIT/CLASS/` or `CLASS/SPLIT/`.
    size : int or (int, int), optional
        The side, or the height and width, in pixels to stretch each image to. Without it, all must match.
    channels : {1, 3}, optional
        The default is 1 if every image is stored as grey, and otherwise 3.
    test_fraction : float, default 0.2
        The share of the samples that is held out, if the data have no test set of their own.
    bits_per_sample : float, optional
        The cost of sending one sample, in bits. The default counts its values and its label.

    Returns
    -------
    Dataset
        Images as uint8 of shape (channels, height, width).

    Raises
    ------
    DatasetUnavailable
        If `path` does not exist.
    DatasetError
        If a file or a setting is unusable.

    Examples
    --------
    >>> import tempfile
    >>> from PIL import Image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("cat/1.png", "cat/2.png", "dog/1.png", "dog/2.png"):
    ...         Path(folder, name).parent.mkdir(exist_ok=True)
    ...         Image.new("RGB", (64, 48)).save(Path(folder, name))
    ...     data = image_folder(folder, size=32)
    >>> data.train_x.shape, data.classes, data.bits_per_sample
    ((2, 3, 32, 32), 2, 24577)
    """
    check_choice("channels", channels, (None, 1, 3))
    shape = None if size is None else _height_and_width(size)
    files, split = list_samples(existing_path(path, "a folder of images per class"), _SUFFIXES, test_fraction)
    progress = Progress("Reading images", len(files))
    images: list[NDArray[np.uint8]] = []
    for file in files:
        with file_errors(file, "repair or remove that image"):
            images.append(_read_image(file, shape, channels))
        if images[-1].shape[1:] != images[0].shape[1:]:
            raise DatasetError(
                f"{file} is {images[-1].shape[1:]} pixels but {files[0]} is {images[0].shape[1:]}; "
                "set size, and all are resized to it"
            )
        progress.update()
    x = np.stack(np.broadcast_arrays(*images))  # grey among colour becomes colour
    return split.dataset(x, bits_per_sample, 8 * x[0].size)


def _height_and_width(size: int | Sequence[int]) -> tuple[int, int]:
    sides = list(size) if isinstance(size, Sequence) and not isinstance(size, str) else [size, size]
    if len(sides) != 2:
        raise DatasetError(f"size must be one side or [height, width], not {size!r}")
    return whole_number("size", sides[0]), whole_number("size", sides[1])


def _read_image(file: Entry, shape: tuple[int, int] | None, channels: int | None) -> NDArray[np.uint8]:
    from PIL import Image, ImageOps

    # Pillow goes by content, and hands some other formats to outside programs.
    with Image.open(str(file), formats=_FORMATS) as stored:
        image = ImageOps.exif_transpose(stored)
    if image.mode == "F" or (image.mode == "I" and stored.format == "TIFF"):
        raise ValueError("its pixels are signed or have more than 16 bits, which only an .npz can keep")
    if image.mode.startswith("I"):  # Pillow would clip 16 bits to 255
        image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    grey = channels == 1 if channels else image.mode in ("1", "L", "LA")
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    image = image.convert("L" if grey else "RGB")
    if shape:
        image = image.resize(shape[::-1], Image.Resampling.BILINEAR)
    return np.atleast_3d(np.asarray(image)).transpose(2, 0, 1)
