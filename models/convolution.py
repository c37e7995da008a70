"""A convolution that goes through the Fourier transform where that takes far fewer multiplications.

In fp32 a CPU's direct convolution is already near the hardware's peak, so only less arithmetic is faster.
On small images the transform is two thin matrix products, and the channels mix in a third.
"""

from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from .hardware import takes_fp32_shortcuts

# Of the direct convolution's multiplications. The transforms are thin products, at about half its speed.
_WORTH_IT = 0.5


class Convolution(nn.Conv2d):
    """`nn.Conv2d` with an odd `size`, padded so that at a stride of 1 an image keeps its size."""

    def __init__(self, inputs: int, outputs: int, size: int, stride: int = 1, bias: bool = True) -> None:
        super().__init__(inputs, outputs, size, stride, padding=size // 2, bias=bias)

    def forward(self, input: Tensor) -> Tensor:
        if not self._pays_to_transform(input):
            return super().forward(input)
        count, side = len(input), input.shape[2]
        of_image, of_filter, back = map(torch.from_numpy, _transforms(side, self.kernel_size[0]))
        terms = len(of_image)
        images = _on_both_axes(of_image, input.permute(2, 3, 0, 1)).view(terms**2, count, -1)
        filters = _on_both_axes(of_filter, self.weight.permute(2, 3, 1, 0)).view(
            terms**2, self.in_channels, -1
        )
        pixels = _on_both_axes(back, (images @ filters).view(terms, terms, -1)).view(side, side, count, -1)
        output = pixels.permute(2, 3, 0, 1).contiguous(memory_format=torch.channels_last)
        return output if self.bias is None else output + self.bias[:, None, None]

    def _pays_to_transform(self, images: Tensor) -> bool:
        if not takes_fp32_shortcuts(images) or self.stride != (1, 1) or images.ndim != 4:
            return False
        (count, inputs, side, width), outputs, size = images.shape, self.out_channels, self.kernel_size[0]
        if (
            side != width
            or inputs != self.in_channels
            or not images.is_contiguous(memory_format=torch.channels_last)
        ):
            return False
        terms, pairs = 1.5 * (side + size // 2), inputs * outputs
        per_image = terms**2 * pairs + terms * side * (terms + side) * (inputs + outputs)
        for_filters = terms * size * (terms + size) * pairs
        return count * per_image + for_filters < _WORTH_IT * count * (side * size) ** 2 * pairs


def _on_both_axes(matrix: Tensor, values: Tensor) -> Tensor:
    """(n, n, ...) to (m, m, rest), for a matrix (m, n)."""
    side = len(values)
    rows = (matrix @ values.reshape(side, -1)).view(len(matrix), side, -1)
    return torch.bmm(matrix.expand(len(matrix), -1, -1), rows)


@cache
def _transforms(side: int, size: int) -> tuple[NDArray[np.float32], ...]:
    """Matrices such that one row's convolution is `back @ ((of_image @ row) * (of_filter @ weights))`.

    The period is so long that only padding wraps around. A complex product is spelt as three real ones.

    >>> of_image, of_filter, back = _transforms(4, 3)
    >>> (back @ ((of_image @ [1, 2, 3, 4]) * (of_filter @ [1, 10, 100]))).round().tolist()
    [210.0, 321.0, 432.0, 43.0]
    """
    period = side + size // 2
    of_image, of_filter, back = [], [], []
    for frequency in range(period // 2 + 1):
        turn = np.exp(-2j * np.pi * frequency / period)
        x, w = turn ** np.arange(side), turn ** (size // 2 - np.arange(size))
        if 2 * frequency % period == 0:  # these are real
            of_image.append(x.real)
            of_filter.append(w.real)
            back.append(x.real)
        else:  # it stands for its conjugate too
            of_image += [x.real + x.imag, x.real, x.imag]
            of_filter += [w.real, w.imag - w.real, w.real + w.imag]
            back += [2 * (x.real + x.imag), 2 * x.imag, -2 * x.real]
    return tuple(np.array(rows, np.float32) for rows in (of_image, of_filter, np.transpose(back) / period))
