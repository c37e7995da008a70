"""The CIFAR-10 ResNet of He, Zhang, Ren and Sun (2016)."""

from torch import Tensor, nn
from torch.nn import functional


class ResNet(nn.Sequential):
    """Three stages of widths 16, 32 and 64, with zero-padded shortcuts.

    Parameters
    ----------
    num_classes : int
        The number of outputs.
    depth : int
        The number of layers, which is 6n + 2 for n blocks in each stage.
    channels : int
        The number of channels in an image.

    Raises
    ------
    ValueError
        If `depth` is not of that form.

    Examples
    --------
    >>> sum(weights.numel() for weights in ResNet(depth=32).parameters())
    464154
    """

    version = 1

    def __init__(self, num_classes: int = 10, depth: int = 32, channels: int = 3) -> None:
        if depth < 8 or depth % 6 != 2:
            raise ValueError(f"depth must be 6n + 2 (8, 14, 20, 32, 110, ...), not {depth}")
        widths = [width for width in (16, 32, 64) for _ in range(depth // 6)]
        super().__init__(
            _convolution(channels, 16, stride=1),
            _NormReLU(16),
            *map(_Block, [16, *widths], widths),
            nn.AdaptiveAvgPool2d(1),
            nn.Flatten(),
            nn.Linear(64, num_classes),
        )


class _NormReLU(nn.BatchNorm2d):
    """Batch normalization, then the shortcut if there is one, then ReLU."""

    def forward(self, images: Tensor, shortcut: Tensor | None = None) -> Tensor:
        normalized = super().forward(images)
        return (normalized if shortcut is None else normalized.add_(shortcut)).relu_()


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.new_channels = outputs - inputs
        self.residual = nn.Sequential(
            _convolution(inputs, outputs, stride=2 if self.new_channels else 1),
            _NormReLU(outputs),
            _convolution(outputs, outputs, stride=1),
        )
        self.join = _NormReLU(outputs)

    def forward(self, images: Tensor) -> Tensor:
        residual = self.residual(images)
        if self.new_channels:
            # A slice's gradient has the memory layout in which it was sliced. Any layout other than
            # channels-last would slow down every earlier block.
            pixels = images.permute(0, 2, 3, 1)[:, ::2, ::2]
            images = functional.pad(pixels, (0, self.new_channels)).permute(0, 3, 1, 2)
        joined: Tensor = self.join(residual, images)
        return joined


def _convolution(inputs: int, outputs: int, stride: int) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, padding=1, bias=False)
    nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
    return convolution
