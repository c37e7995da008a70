"""The paper's network for MNIST and Fashion-MNIST."""

from torch import nn

from .convolution import Convolution
from .image_layers import PoolReLU


class CNN(nn.Sequential):
    """Two 5x5 convolutions, each pooled, and a hidden layer of 128, for square images.

    >>> sum(weights.numel() for weights in CNN().parameters())
    454922
    """

    version = 1

    def __init__(self, num_classes: int = 10, channels: int = 1, image_size: int = 28) -> None:
        super().__init__(
            Convolution(channels, 32, 5),
            PoolReLU(),
            Convolution(32, 64, 5),
            PoolReLU(),
            nn.Flatten(),
            nn.Linear(64 * (image_size // 4) ** 2, 128),
            nn.ReLU(),
            nn.Linear(128, num_classes),
        )
