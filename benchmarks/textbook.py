"""The three networks as a PyTorch tutorial would write them: the peer of benchmarks and tests."""

import torch
from torch import Tensor, nn
from torch.nn import functional


def cnn() -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(1, 32, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(32, 64, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Flatten(), nn.Linear(64 * 7 * 7, 128), nn.ReLU(), nn.Linear(128, 10)),
    )


class BasicBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(inputs, outputs, 3, outputs // inputs, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(outputs)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        out = self.bn2(self.conv2(functional.relu(self.bn1(self.conv1(x)))))
        if out.shape != x.shape:
            x = functional.pad(x[:, :, ::2, ::2], (0, 0, 0, 0, 0, x.shape[1]))
        return functional.relu(out + x)


def resnet32() -> nn.Module:
    layers: list[nn.Module] = [nn.Conv2d(3, 16, 3, 1, 1, bias=False), nn.BatchNorm2d(16), nn.ReLU()]
    for inputs, outputs in ((16, 16), (16, 32), (32, 64)):
        layers += [BasicBlock(inputs, outputs)] + [BasicBlock(outputs, outputs) for _ in range(4)]
    network = nn.Sequential(*layers, nn.AvgPool2d(8), nn.Flatten(), nn.Linear(64, 10))
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d):
            nn.init.kaiming_normal_(layer.weight)
    return network


def shared_mlp(*widths: int) -> nn.Sequential:
    network = nn.Sequential()
    for inputs, outputs in zip(widths, widths[1:], strict=False):  # noqa: RUF007
        network.extend([nn.Conv1d(inputs, outputs, 1), nn.BatchNorm1d(outputs), nn.ReLU()])
    return network


def head(outputs: int, dropout: float) -> nn.Sequential:
    return nn.Sequential(
        *(nn.Linear(1024, 512), nn.BatchNorm1d(512), nn.ReLU(), nn.Dropout(dropout)),
        *(nn.Linear(512, 256), nn.BatchNorm1d(256), nn.ReLU(), nn.Dropout(dropout)),
        nn.Linear(256, outputs),
    )


class TNet(nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.size, self.mlp, self.head = size, shared_mlp(size, 64, 128, 1024), head(size * size, 0)
        for weights in self.head[-1].parameters():
            nn.init.zeros_(weights)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.mlp(x).max(2).values).view(-1, self.size, self.size) + torch.eye(self.size)


class PointNet(nn.Module):
    def __init__(self, dropout: float = 0.3) -> None:
        super().__init__()
        self.tnet3, self.mlp1 = TNet(3), shared_mlp(3, 64, 64)
        self.tnet64, self.mlp2 = TNet(64), shared_mlp(64, 64, 128, 1024)
        self.head = head(40, dropout)

    def forward(self, clouds: Tensor) -> tuple[Tensor, Tensor]:
        x = clouds.transpose(1, 2)
        x = self.mlp1(torch.bmm(self.tnet3(x).transpose(1, 2), x))
        transform = self.tnet64(x)
        x = self.mlp2(torch.bmm(transform.transpose(1, 2), x))
        deviation = torch.eye(64) - torch.bmm(transform, transform.transpose(1, 2))
        return self.head(x.max(2).values), 0.001 * (deviation**2).sum() / len(clouds)
