"""The PointNet classifier of Qi, Su, Mo and Guibas (2017)."""

import torch
from torch import Tensor, nn

from .point_layers import PointLayer, PooledPointLayer


class PointNet(nn.Module):
    """Classifies clouds of shape (clouds, points, 3), with both T-Nets.

    In training it returns the logits and the penalty `orthogonality * |I - AAᵀ|²` on the feature
    transform A, as a mean over the batch; the trainer adds that to the loss.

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
