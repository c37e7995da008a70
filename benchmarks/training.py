"""curveplan's trainer beside the loop that a user would write, on the real data sets.

    python benchmarks/training.py speed    # samples per CPU second, and their ratio
    python benchmarks/training.py error    # test error over seeds, after the same training

Each measurement is a process of its own with one thread, like a worker, and the contenders take turns. They
share the batch size, the augmentation and the optimizer. The peer has a DataLoader, torchvision's transforms,
fp32 and textbook layers.
"""

import argparse
import itertools
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import textbook
import torch
from curveplan import data, models
from curveplan.measuring.machine import keep_freed_memory
from curveplan.models.hardware import pick_precision
from curveplan.models.training import SCHEDULES
from PIL import Image
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset
from torchvision import transforms


class Setting(NamedTuple):
    batch_size: int
    steps: int
    samples: int = 1000
    points: int = 1024


# The default profile's batch sizes and points. The first half of the steps warms up, and is not timed.
SPEED = {"cnn": Setting(50, 60), "resnet": Setting(50, 14), "pointnet": Setting(32, 14, points=128)}
# Short enough for the peer to finish several seeds on a CPU.
ERROR = {"cnn": Setting(50, 150), "resnet": Setting(32, 120), "pointnet": Setting(32, 80, points=64)}
TESTED = 2000
LEARNING_RATE = 0.002

Clock = Callable[[], None]


class Samples(Dataset[tuple[torch.Tensor, int]]):
    def __init__(self, x: Any, y: Any, transform: Callable[[Any], torch.Tensor]) -> None:
        self.x, self.y, self.transform = x, y, transform

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return self.transform(self.x[index]), int(self.y[index])


def turn_and_jitter(cloud: Any) -> torch.Tensor:
    angle = 2 * np.pi * float(torch.rand(()))
    cos, sin = np.cos(angle), np.sin(angle)
    turn = torch.tensor([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]], dtype=torch.float32)
    return torch.tensor(cloud) @ turn + (0.01 * torch.randn(cloud.shape)).clamp(-0.05, 0.05)


def peer_transforms(model: str, x: Any) -> tuple[Callable[[Any], torch.Tensor], ...]:
    """For training, and for testing."""
    if model == "pointnet":
        return turn_and_jitter, torch.tensor
    if model == "cnn":
        return (transforms.Compose([lambda image: Image.fromarray(image[0]), transforms.ToTensor()]),) * 2
    picture = [lambda image: Image.fromarray(image.transpose(1, 2, 0))]
    scaled = [transforms.ToTensor(), transforms.Normalize(x.mean((0, 2, 3)) / 255, x.std((0, 2, 3)) / 255)]
    mean_colour = tuple(round(mean) for mean in x.mean((0, 2, 3)))  # ours pads after standardizing
    changed = [transforms.RandomCrop(32, padding=4, fill=mean_colour), transforms.RandomHorizontalFlip()]
    return transforms.Compose(picture + changed + scaled), transforms.Compose(picture + scaled)


def train_peer(model: str, x: Any, y: Any, setting: Setting, seed: int, tick: Clock) -> Callable[[Any], Any]:
    torch.manual_seed(seed)
    network = {"cnn": textbook.cnn, "resnet": textbook.resnet32, "pointnet": textbook.PointNet}[model]()
    optimizer = torch.optim.Adam(network.parameters())
    training, testing = peer_transforms(model, x)
    loader = DataLoader(Samples(x, y, training), setting.batch_size, shuffle=True, drop_last=True)
    batches = itertools.chain.from_iterable(itertools.repeat(loader))
    for step, (inputs, labels) in zip(range(setting.steps), batches, strict=False):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * SCHEDULES["one_cycle"](
            (step + 0.5) / setting.steps, 0
        )
        optimizer.zero_grad()
        logits, penalty = network(inputs) if model == "pointnet" else (network(inputs), 0)
        (functional.cross_entropy(logits, labels) + penalty).backward()
        optimizer.step()
        tick()

    @torch.no_grad()
    def predict(test_x: Any) -> Any:
        network.eval()
        outputs = (
            network(inputs) for inputs, _ in DataLoader(Samples(test_x, [0] * len(test_x), testing), 50)
        )
        return torch.cat([out[0] if model == "pointnet" else out for out in outputs]).argmax(1).numpy()

    return predict


def our_model(model: str, setting: Setting, seed: int, precision: str) -> models.NetworkClassifier:
    return models.NetworkClassifier(
        {"cnn": models.CNN, "resnet": models.ResNet, "pointnet": models.PointNet}[model],
        steps=setting.steps,
        batch_size=setting.batch_size,
        learning_rate=LEARNING_RATE,
        schedule="one_cycle",
        augment={"resnet": models.CropAndFlip(), "pointnet": models.RotateAndJitter()}.get(model),
        standardize=model == "resnet",
        device="cpu",
        precision=precision,
        random_state=seed,
    )


def measure_once(what: str, model: str, contender: str, seed: int) -> float:
    torch.set_num_threads(1)
    setting = (SPEED if what == "speed" else ERROR)[model]
    load = {
        "cnn": data.mnist,
        "resnet": data.cifar10,
        "pointnet": lambda: data.modelnet40(points=setting.points),
    }
    dataset, ticks = load[model](), []
    subset = np.random.default_rng(seed).permutation(len(dataset.train_y))[: setting.samples]
    x, y = dataset.train_x[subset], dataset.train_y[subset]

    def tick(*_: object) -> None:
        ticks.append(time.process_time())

    if contender == "peer":
        predict = train_peer(model, x, y, setting, seed, tick)
    else:
        keep_freed_memory()  # as the commands do
        predict = our_model(model, setting, seed, contender).fit(x, y, on_progress=tick).predict
    if what == "speed":
        return setting.batch_size / float(np.median(np.diff(ticks[setting.steps // 2 - 1 :])))
    tested = np.random.default_rng(0).permutation(len(dataset.test_y))[:TESTED]
    return float(np.mean(predict(dataset.test_x[tested]) != dataset.test_y[tested]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["speed", "error"])
    parser.add_argument("--models", nargs="+", choices=list(SPEED), default=list(SPEED))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--once", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.once:
        print(measure_once(options.what, options.models[0], options.once[0], int(options.once[1])))
        return
    best = pick_precision("auto", torch.device("cpu"))
    contenders = dict.fromkeys(["peer", best, *(["fp32"] if options.what == "speed" else [])])
    for model in options.models:
        results: dict[str, list[float]] = {contender: [] for contender in contenders}
        for seed, contender in itertools.product(range(options.rounds), contenders):
            command = [
                sys.executable,
                __file__,
                options.what,
                "--models",
                model,
                "--once",
                contender,
                str(seed),
            ]
            results[contender].append(json.loads(subprocess.check_output(command)))
        for contender, values in results.items():
            if options.what == "speed":
                ratios = sorted(ours / peer for ours, peer in zip(values, results["peer"], strict=True))
                figures = (
                    f"{statistics.median(values):7.1f} samples/s, {statistics.median(ratios):.2f} "
                    f"times the peer ({ratios[0]:.2f} to {ratios[-1]:.2f})"
                )
            else:
                figures = f"error {np.mean(values):.3f}, standard deviation {np.std(values, ddof=1):.3f}"
            print(f"{model:<9}{contender:<5}{figures}", flush=True)


if __name__ == "__main__":
    main()
