"""A small one-dimensional convolutional network for signals."""

import torch
from torch import Tensor, nn


class SignalCNN(nn.Module):
    """Three strided convolutions over time, then the mean and the maximum of each of their channels.

    It takes samples of shape (steps, channels) of any length, and normalizes each channel itself.

    Parameters
    ----------
    num_classes : int
        The number of outputs.
    channels : int
        The number of channels in a signal.
    width : int
        The number of filters in the first convolution. The others have twice as many.
    stride : int
        The stride of the first convolution. Raise it for long samples, such as audio.

    Examples
    --------
    >>> SignalCNN(num_classes=5, channels=6)(torch.zeros(4, 50, 6)).shape
    torch.Size([4, 5])
    """

    version = 1

    def __init__(self, num_classes: int = 10, channels: int = 3, width: int = 32, stride: int = 1) -> None:
        super().__init__()
        kernel = 4 * stride + 1
        self.features = nn.Sequential(
            nn.BatchNorm1d(channels),
            nn.Conv1d(channels, width, kernel, stride, kernel // 2),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            *_block(width, 2 * width),
            *_block(2 * width, 2 * width),
        )
        self.classify = nn.Sequential(nn.Dropout(0.2), nn.Linear(4 * width, num_classes))

    def forward(self, signals: Tensor) -> Tensor:
        features = self.features(signals.transpose(1, 2))
        logits: Tensor = self.classify(torch.cat([features.mean(2), features.amax(2)], 1))
        return logits


def _block(inputs: int, outputs: int) -> list[nn.Module]:
    return [nn.Conv1d(inputs, outputs, 5, 2, 2, bias=False), nn.BatchNorm1d(outputs), nn.ReLU()]
