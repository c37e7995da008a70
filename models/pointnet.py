"""The PointNet classifier of Qi, Su, Mo and Guibas (2017).

On a CPU its shared layers are computed exactly, but without storing their widest activations. A linear layer
followed by batch normalization is one affine map, and the batch statistics of its output follow from the mean
and covariance of its input. Under a max-pool, only each channel's maximal point needs a gradient.
That takes many small operations, so a GPU uses the plain layers.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_SCORES_AT_ONCE = 2**20  # in the search for each channel's maximum, so that they stay in the cache


class PointNet(nn.Module):
    """Classifies clouds of shape (clouds, points, 3), with both T-Nets.

    In training it returns the logits and the penalty `orthogonality * |I - AAᵀ|²` on the feature
    transform A, as a mean over the batch; the trainer adds that to the loss.

    Parameters
    ----------
    num_classes : int
        The number of outputs.
    dropout : float
        The dropout probability in the last two hidden layers.
    orthogonality : float
        The weight of the penalty.

    Examples
    --------
    >>> sum(weights.numel() for weights in PointNet().parameters())
    3480049
    """

    version = 1

    def __init__(self, num_classes: int = 40, dropout: float = 0.3, orthogonality: float = 0.001) -> None:
        super().__init__()
        self.orthogonality = orthogonality
        self.input_transform = _TNet(3)
        self.local = nn.Sequential(PointLayer(3, 64), PointLayer(64, 64))
        self.feature_transform = _TNet(64)
        self.classify = nn.Sequential(
            *_global_feature(64),
            *_dense(1024, 512),
            nn.Dropout(dropout),
            *_dense(512, 256),
            nn.Dropout(dropout),
            nn.Linear(256, num_classes),
        )

    def forward(self, clouds: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        features = self.local(clouds @ self.input_transform(clouds))
        transform = self.feature_transform(features)
        logits: Tensor = self.classify(features @ transform)
        if not self.training:
            return logits
        with torch.autocast(clouds.device.type, enabled=False):
            deviation = transform @ transform.mT - torch.eye(64, device=clouds.device)
        return logits, self.orthogonality * deviation.square().sum((1, 2)).mean()


class _TNet(nn.Module):
    """Predicts a square matrix for each cloud, starting from the identity."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        last = nn.Linear(256, size * size)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.offset = nn.Sequential(*_global_feature(size), *_dense(1024, 512), *_dense(512, 256), last)

    def forward(self, features: Tensor) -> Tensor:
        offset: Tensor = self.offset(features)
        return offset.view(-1, self.size, self.size) + torch.eye(self.size, device=features.device)


def _global_feature(inputs: int) -> list[nn.Module]:
    return [PointLayer(inputs, 64), PointLayer(64, 128), PooledPointLayer(128, 1024)]


def _dense(inputs: int, outputs: int) -> list[nn.Module]:
    return [nn.Linear(inputs, outputs), nn.BatchNorm1d(outputs), nn.ReLU()]


class PointLayer(nn.Module):
    """Linear, batch norm and ReLU on every point: (clouds, points, inputs) to (clouds, points, outputs)."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs)
        self.norm = nn.BatchNorm1d(outputs)

    def forward(self, features: Tensor) -> Tensor:
        if not features.is_cpu:
            return self.plain(features)
        weight, bias = self.affine_map(features)
        # Flat, because autograd copies the whole tensor for an in-place change to a view.
        rows = features.flatten(0, 1) @ weight.T
        return rows.add_(bias.to(rows.dtype)).relu_().view(*features.shape[:2], -1)

    def plain(self, features: Tensor) -> Tensor:
        """Apply the three layers one after another."""
        rows: Tensor = self.norm(self.linear(features.flatten(0, 1)))
        return rows.relu_().view(*features.shape[:2], -1)

    def affine_map(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The weight and bias of linear and batch norm together. Training updates the running statistics."""
        weight, norm = self.linear.weight, self.norm
        assert norm.running_mean is not None and norm.running_var is not None and norm.momentum is not None
        mean, variance = norm.running_mean, norm.running_var
        with torch.autocast(features.device.type, enabled=False):
            if self.training:
                input_mean, covariance = _Moments.apply(features)
                mean = weight @ input_mean + self.linear.bias
                variance = ((weight @ covariance) * weight).sum(1).clamp_min(0)
                count = features.shape[0] * features.shape[1]
                norm.running_mean.lerp_(mean.detach(), norm.momentum)
                norm.running_var.lerp_(variance.detach() * (count / (count - 1)), norm.momentum)
            scale = norm.weight * torch.rsqrt(variance + norm.eps)
            return scale[:, None] * weight, norm.bias + scale * (self.linear.bias - mean)


class PooledPointLayer(PointLayer):
    """A `PointLayer` and then each channel's maximum over the points: gives (clouds, outputs)."""

    def forward(self, features: Tensor) -> Tensor:
        if not features.is_cpu:
            return self.plain(features).max(1).values
        weight, bias = self.affine_map(features)
        peaks: Tensor = _Peaks.apply(features, weight)
        return torch.relu(peaks + bias)


class _Moments(torch.autograd.Function):
    """Mean and biased covariance over all points of all clouds, in at least single precision."""

    @staticmethod
    def forward(ctx: Any, features: Tensor) -> tuple[Tensor, Tensor]:
        if features.dtype == torch.float16:  # its range is too small for these sums
            features = features.float()
        precise = torch.promote_types(features.dtype, torch.float32)
        count = features.shape[0] * features.shape[1]
        mean = features.sum(1).sum(0, dtype=precise) / count
        centred = features - mean.to(features.dtype)
        ctx.save_for_backward(centred)
        # One product per cloud, so that half-precision rounding averages out over the batch.
        return mean, (centred.mT @ centred).sum(0, dtype=precise) / count

    @staticmethod
    def backward(ctx: Any, mean_grad: Tensor, covariance_grad: Tensor) -> Tensor:
        (centred,) = ctx.saved_tensors
        count = centred.shape[0] * centred.shape[1]
        weight, bias = (covariance_grad + covariance_grad.T) / count, mean_grad / count
        grad: Tensor = centred @ weight.to(centred.dtype)
        return grad.add_(bias.to(centred.dtype))


class _Peaks(torch.autograd.Function):
    """max over points of `features @ weight.T`, which keeps only the index of each winner."""

    @staticmethod
    def forward(ctx: Any, features: Tensor, weight: Tensor) -> Tensor:
        clouds, points, _ = features.shape
        columns = weight.T.to(features.dtype).contiguous()
        parts = torch.split(features, max(1, _SCORES_AT_ONCE // (points * len(weight))))
        found = [_max_over_points(part @ columns) for part in parts]
        peaks, winners = (torch.cat(pieces) for pieces in zip(*found, strict=True))
        first_rows = points * torch.arange(clouds, device=features.device)
        ctx.save_for_backward(features, weight, winners + first_rows[:, None])
        return peaks.to(weight.dtype)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        # Both gradients are sparse products, for which embedding_bag is torch's fused kernel.
        features, weight, rows = ctx.saved_tensors
        table, grad = features.flatten(0, 1), grad.to(features.dtype)
        weight_grad = functional.embedding_bag(rows.T, table, mode="sum", per_sample_weights=grad.T)
        winning_rows, order = rows.flatten().sort(stable=True)
        starts = torch.searchsorted(winning_rows, torch.arange(len(table), device=rows.device))
        table_grad = functional.embedding_bag(
            order % len(weight),
            weight.to(features.dtype),
            starts,
            mode="sum",
            per_sample_weights=grad.flatten()[order],
        )
        return table_grad.view_as(features), weight_grad.to(weight.dtype)


def _max_over_points(scores: Tensor) -> tuple[Tensor, Tensor]:
    """Values and indices, each (clouds, channels)."""
    # The CPU's `max` with indices is scalar code; its channels-last pooling is vectorized.
    peaks, winners = functional.adaptive_max_pool2d(scores[:, None].permute(0, 3, 1, 2), 1, True)
    return peaks.flatten(1), winners.flatten(1)
