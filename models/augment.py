"""Data augmentation, vectorised over a batch and run on the batch's device."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional


@dataclass(frozen=True)
class CropAndFlip:
    """Pad each image with zeros, crop it back at a random place, and mirror half of them.

    Parameters
    ----------
    padding : int
        Pixels added on each side.

    Examples
    --------
    >>> CropAndFlip()(torch.ones(5, 3, 32, 32)).shape
    torch.Size([5, 3, 32, 32])
    """

    version = 1

    padding: int = 4

    def __call__(self, images: Tensor) -> Tensor:
        count, channels, height, width = images.shape
        device, margin = images.device, 2 * self.padding
        padded = functional.pad(images.permute(0, 2, 3, 1), (0, 0, *[self.padding] * 4))
        top, left = torch.randint(margin + 1, (2, count, 1), device=device)
        columns = left + torch.arange(width, device=device)
        columns = torch.where(torch.rand(count, 1, device=device) < 0.5, columns.flip(1), columns)
        rows = top + torch.arange(height, device=device)
        rows += (height + margin) * torch.arange(count, device=device)[:, None]
        pixels = rows[:, :, None] * (width + margin) + columns[:, None, :]
        cropped = padded.reshape(-1, channels).index_select(0, pixels.flatten())
        return cropped.view(count, height, width, channels).permute(0, 3, 1, 2)


@dataclass(frozen=True)
class RotateAndJitter:
    """Rotate each point cloud about its up (y) axis by a random angle, and add clipped Gaussian noise.

    Parameters
    ----------
    rotate : bool
        Whether to rotate.
    jitter, jitter_limit : float
        The standard deviation of the noise and its largest magnitude, in the units of the coordinates.

    Examples
    --------
    >>> RotateAndJitter(jitter=0)(torch.tensor([[[0.0, 2.0, 0.0]]])).abs().tolist()
    [[[0.0, 2.0, 0.0]]]
    """

    version = 1

    rotate: bool = True
    jitter: float = 0.01
    jitter_limit: float = 0.05

    def __call__(self, clouds: Tensor) -> Tensor:
        if self.rotate:
            angle = 2 * math.pi * torch.rand(len(clouds), 1, device=clouds.device)
            cos, sin = angle.cos(), angle.sin()
            x, y, z = clouds.unbind(2)
            clouds = torch.stack([cos * x - sin * z, y, sin * x + cos * z], 2)
        return clouds + (self.jitter * torch.randn_like(clouds)).clamp(-self.jitter_limit, self.jitter_limit)
