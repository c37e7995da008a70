"""The layers between convolutions, fused on a CPU, where apart they take up to a third of a step.

Anywhere else they are PyTorch's own.
"""

import sys
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

from . import layer_kernels as kernels
from .hardware import takes_fp32_shortcuts
from .layer_kernels import LANES, Doubles, Pixels


class PoolReLU(nn.Module):
    """A 2x2 max-pool, then ReLU. The two commute, and in this order ReLU has a quarter of the work."""

    def forward(self, images: Tensor) -> Tensor:
        if _fusable(images) and images.shape[2] % 2 == images.shape[3] % 2 == 0:
            pooled: Tensor = _FusedPool.apply(images)
            return pooled
        return functional.max_pool2d(images, 2).relu()


class NormReLU(nn.BatchNorm2d):
    """Batch norm, then a shortcut added if there is one, then ReLU."""

    def forward(self, images: Tensor, shortcut: Tensor | None = None) -> Tensor:
        fills_lanes = LANES % self.num_features == 0 and images.shape[1:].numel() % LANES == 0
        if self.training and fills_lanes and _fusable(images) and self.weight.dtype == torch.float32:
            rectified: Tensor = _FusedNorm.apply(images, shortcut, self.weight, self.bias, self)
            return rectified
        normalized = super().forward(images)
        return (normalized if shortcut is None else normalized.add_(shortcut)).relu_()


class _FusedPool(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, images: Tensor) -> Tensor:
        _use_torchs_threads()
        pooled = _blank(images[:, :, ::2, ::2])
        context.shape, context.winners = images.shape, np.empty(_pixels(pooled).shape, np.uint8)
        kernels.pool_and_rectify(_pixels(images), _pixels(pooled), context.winners)
        return pooled

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> Tensor:
        of_images = torch.empty(context.shape, dtype=gradient.dtype, memory_format=torch.channels_last)
        kernels.unpool(_pixels(gradient), context.winners, _pixels(of_images))
        return of_images


class _FusedNorm(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, images: Tensor, shortcut: Tensor | None, weight: Tensor, bias: Tensor, layer: NormReLU
    ) -> Tensor:
        _use_torchs_threads()
        x, count = _rows(images), images.numel() // len(weight)
        sums = np.zeros((len(x), 2, LANES), np.float32)
        kernels.add_moments(x, sums)
        statistics, factors = kernels.normalizing_factors(
            sums, count, weight.numpy(force=True), bias.numpy(force=True), layer.eps
        )
        _track_statistics(layer, statistics[0], statistics[1] * (count / (count - 1)))
        rectified, added = _blank(images), None if shortcut is None else _rows(shortcut.to(images.dtype))
        kernels.scale_and_rectify(x, factors, added, _rows(rectified))
        context.save_for_backward(images, rectified, weight)
        context.facts = count, statistics, layer.eps
        return rectified

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        images, rectified, weight = context.saved_tensors
        count, statistics, eps = context.facts
        x, of_shortcut, of_images = _rows(images), _blank(images), _blank(images)
        passed, sums = _rows(of_shortcut), np.zeros((len(x), 2, LANES), np.float32)
        kernels.pass_gradient(_rows(gradient), x, _rows(rectified), passed, sums)
        *of_weights, factors = kernels.gradient_factors(
            sums, count, weight.numpy(force=True), statistics, eps
        )
        kernels.combine(passed, x, factors, _rows(of_images))
        has_shortcut = context.needs_input_grad[1]
        return of_images, of_shortcut if has_shortcut else None, *map(torch.from_numpy, of_weights), None


def _fusable(images: Tensor) -> bool:
    # On Linux numba and torch share one OpenMP pool. Elsewhere two pools would fight for the cores.
    is_bf16 = type(images) is Tensor and images.is_cpu and images.dtype == torch.bfloat16
    return sys.platform == "linux" and (is_bf16 or takes_fp32_shortcuts(images)) and images.ndim == 4


def _use_torchs_threads() -> None:
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    if torch.get_num_threads() != threads:  # numba's start resizes the pool that they share
        torch.set_num_threads(threads)


def _track_statistics(layer: Any, mean: Doubles, variance: Doubles) -> None:
    for running, batch in ((layer.running_mean.numpy(), mean), (layer.running_var.numpy(), variance)):
        running += layer.momentum * (batch - running)
    layer.num_batches_tracked.add_(1)


def _blank(like: Tensor) -> Tensor:
    return torch.empty_like(like, memory_format=torch.channels_last)


def _pixels(images: Tensor) -> Pixels:
    """(images, height, width, channels). It is the tensor's own memory if that has channels last."""
    stored = images.detach().contiguous(memory_format=torch.channels_last)
    return (
        (stored.view(torch.int16) if stored.dtype == torch.bfloat16 else stored).numpy().transpose(0, 2, 3, 1)
    )


def _rows(images: Tensor) -> Pixels:
    return _pixels(images).reshape(len(images), -1, LANES)
