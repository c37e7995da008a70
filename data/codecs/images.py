"""Codecs for uint8 images of shape (N, channels, height, width), with channels last, or with none."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DatasetError, whole_number
from .arrays import pack, unpack

_Images = NDArray[np.uint8]
_USUAL_QUALITY = 75
_MAX_CHANNELS = 4
_LONGEST_SIDE = 16_383  # WebP's limit
_STRIP_PIXELS = 2**24  # well below the size at which Pillow suspects a decompression bomb


@dataclass(frozen=True)
class CoarsePixels:
    """Shrink each image, quantize its pixels, and compress the result with LZMA.

    Parameters
    ----------
    side : int, optional
        The length in pixels to which the longer side is shrunk. Decoding restores the size.
    bits : int, default 8
        Bits for each channel of a pixel, from 1 to 8.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> codec = CoarsePixels(side=1, bits=1)
    >>> codec.decode(codec.encode(np.array([[[[255, 200], [90, 255]]]], np.uint8))).ravel().tolist()
    [255, 255, 255, 255]
    """

    version = 1

    side: int | None = None
    bits: int = 8

    def __post_init__(self) -> None:
        _check_side(self.side)
        whole_number("bits", self.bits, 1, 8)

    def encode(self, samples: _Images) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray of uint8
            The images, along the first axis.

        Returns
        -------
        bytes
            What the device sends.
        """
        steps = 2 ** int(self.bits) - 1
        codes = _rounded(_shrunk(samples, self.side) * (steps / 255))
        return pack([steps, *samples.shape], codes)

    def decode(self, packet: bytes) -> _Images:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray of uint8
            The images as the model receives them.
        """
        (steps, *shape), (codes,) = unpack(packet)
        return _enlarged(codes * (255 / steps), shape)


class _PillowCodec:
    """A codec that stacks a packet's images into one file, since a header can be larger than an image."""

    side: int | None

    def _options(self) -> dict[str, Any]:
        raise NotImplementedError

    def encode(self, samples: _Images) -> bytes:
        """Encode one packet.

        Parameters
        ----------
        samples : ndarray of uint8
            The images, along the first axis.

        Returns
        -------
        bytes
            What the device sends.
        """
        from PIL import Image

        images = _rounded(_shrunk(samples, self.side))
        count, channels, height, width = images.shape
        if channels not in (1, 3):
            raise ValueError(f"it takes 1 or 3 channels, not {channels}; use CoarsePixels")
        in_strip = max(1, min(_LONGEST_SIDE // height, _STRIP_PIXELS // (height * width)))
        files = []
        for first in range(0, count, in_strip):
            strip = images[first : first + in_strip].transpose(0, 2, 3, 1).reshape(-1, width, channels)
            file = io.BytesIO()
            Image.fromarray(strip if channels == 3 else strip[:, :, 0]).save(file, **self._options())
            files.append(file.getvalue())
        header = " ".join(map(str, samples.shape)) + "," + " ".join(str(len(file)) for file in files)
        return b"".join([f"{header}\n".encode(), *files])

    def decode(self, packet: bytes) -> _Images:
        """Decode one packet.

        Parameters
        ----------
        packet : bytes
            The output of `encode`.

        Returns
        -------
        ndarray of uint8
            The images as the model receives them.
        """
        from PIL import Image

        stream = io.BytesIO(packet)
        shape, lengths = ([*map(int, numbers.split())] for numbers in stream.readline().split(b","))
        mode = "RGB" if channels_first(np.empty(shape, np.uint8)).shape[1] == 3 else "L"
        strips = [Image.open(io.BytesIO(stream.read(length))).convert(mode) for length in lengths]
        pixels = np.concatenate([np.asarray(strip) for strip in strips])
        images = pixels.reshape(shape[0], -1, pixels.shape[1], len(mode))
        return _enlarged(images.transpose(0, 3, 1, 2), shape)


@dataclass(frozen=True)
class WebP(_PillowCodec):
    """Code images as WebP.

    Parameters
    ----------
    quality : int, optional
        From 0 to 100. The default is 75.
    side : int, optional
        The length in pixels to which the longer side is shrunk. Decoding restores the size.
    lossless : bool, default False
        Keep every pixel exactly. It excludes `quality` and `side`.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> codec = WebP(quality=10)
    >>> codec.decode(codec.encode(np.zeros((5, 3, 32, 32), np.uint8))).shape
    (5, 3, 32, 32)
    """

    version = 1

    quality: int | None = None
    side: int | None = None
    lossless: bool = False

    def __post_init__(self) -> None:
        _check_side(self.side)
        if self.quality is not None:
            whole_number("quality", self.quality, 0, 100)
        if self.lossless and (self.side, self.quality) != (None, None):
            raise DatasetError("lossless WebP takes neither quality nor side; leave them out")

    def _options(self) -> dict[str, Any]:
        if self.lossless:  # here both numbers are effort, and more of it saves little
            return {"format": "WEBP", "lossless": True, "quality": 25, "method": 1}
        return {"format": "WEBP", "quality": _USUAL_QUALITY if self.quality is None else int(self.quality)}


@dataclass(frozen=True)
class JPEG(_PillowCodec):
    """Code images as JPEG.

    Parameters
    ----------
    quality : int, default 75
        From 0 to 100.
    side : int, optional
        The length in pixels to which the longer side is shrunk. Decoding restores the size.

    Raises
    ------
    DatasetError
        If a setting is out of range.

    Examples
    --------
    >>> codec = JPEG(quality=10, side=16)
    >>> codec.decode(codec.encode(np.zeros((5, 3, 32, 32), np.uint8))).shape
    (5, 3, 32, 32)
    """

    version = 1

    quality: int = _USUAL_QUALITY
    side: int | None = None

    def __post_init__(self) -> None:
        _check_side(self.side)
        whole_number("quality", self.quality, 0, 100)

    def _options(self) -> dict[str, Any]:
        return {"format": "JPEG", "quality": int(self.quality), "optimize": True}


def _check_side(side: int | None) -> None:
    if side is not None:
        whole_number("side", side, 1, _LONGEST_SIDE)


def _shrunk(samples: _Images, side: int | None) -> NDArray[Any]:
    """Return images of shape (N, channels, height, width), with neither side longer than `side`."""
    shape, dtype = samples.shape, getattr(samples, "dtype", "a table")
    if str(dtype) != "uint8" or len(shape) not in (3, 4) or channels_first(samples).shape[1] > _MAX_CHANNELS:
        raise ValueError(
            f"it takes uint8 images of shape (N, channels, height, width), not {dtype} of shape {shape}; "
            "convert them, or use CoarseValues"
        )
    images = channels_first(samples)
    scale = min(1, side / max(images.shape[2:])) if side else 1
    return _resized(images, [max(1, round(length * scale)) for length in images.shape[2:]], "BOX")


def _enlarged(images: NDArray[Any], shape: list[int]) -> _Images:
    samples = np.empty(shape, np.uint8)
    view = channels_first(samples)
    view[...] = _rounded(_resized(images, list(view.shape[2:]), "BILINEAR"))
    return samples


def channels_first(samples: _Images) -> _Images:
    """Return a writable view of shape (N, channels, height, width)."""
    if samples.ndim == 3:
        return samples[:, None]
    return samples if samples.shape[1] <= _MAX_CHANNELS else samples.transpose(0, 3, 1, 2)


def _resized(images: NDArray[Any], size: list[int], method: str) -> NDArray[Any]:
    """Resize a whole packet by two matrix products. Pillow gives the matrices, by resizing an identity."""
    from PIL import Image

    if list(images.shape[-2:]) == size:
        return images
    rows, columns = (
        np.asarray(
            Image.fromarray(np.eye(old, dtype=np.float32)).resize((old, new), Image.Resampling[method])
        )
        for old, new in zip(images.shape[-2:], size, strict=True)
    )
    return np.asarray(rows @ images @ columns.T)


def _rounded(images: NDArray[Any]) -> _Images:
    return images if images.dtype == np.uint8 else np.rint(images).astype(np.uint8)
