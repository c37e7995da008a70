"""The paper's convolutional network for MNIST and Fashion-MNIST."""

from torch import nn


class CNN(nn.Sequential):
    """Two 5x5 convolutions, each followed by max-pooling, and a hidden layer of 128 units.

    Parameters
    ----------
    num_classes : int
        The number of outputs.
    channels : int
        The number of channels in an image.
    image_size : int
        The side of the square images, in pixels.

    Examples
    --------
    >>> sum(weights.numel() for weights in CNN().parameters())
    454922
    """

    version = 1

    def __init__(self, num_classes: int = 10, channels: int = 1, image_size: int = 28) -> None:
        super().__init__(
            nn.Conv2d(channels, 32, 5, padding=2),
            _pool_and_relu(),
            nn.Conv2d(32, 64, 5, padding=2),
            _pool_and_relu(),
            nn.Flatten(),
            nn.Linear(64 * (image_size // 4) ** 2, 128),
            nn.ReLU(),
            nn.Linear(128, num_classes),
        )


def _pool_and_relu() -> nn.Module:
    """The two commute, and in this order ReLU has a quarter of the work."""
    return nn.Sequential(nn.MaxPool2d(2), nn.ReLU())
