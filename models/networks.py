"""Construction of each trial's network, with a new head and input adapter for pretrained weights."""

import copy
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

Network = nn.Module | Callable[..., nn.Module]
_COLOURS = 3


class ImageAdapter(nn.Module):
    """Gives images the size, the channels and the scaling that a network expects.

    >>> ImageAdapter((8, 8), mean=[0.5] * 3, spread=[0.25] * 3)(torch.ones(1, 1, 2, 2))[0, :, 0, 0].tolist()
    [2.0, 2.0, 2.0]
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, size: Sequence[int] | None, mean: Sequence[float], spread: Sequence[float]) -> None:
        super().__init__()
        self.size = size
        self.register_buffer("mean", torch.tensor(mean).view(-1, 1, 1))
        self.register_buffer("spread", torch.tensor(spread).view(-1, 1, 1))

    def forward(self, images: Tensor) -> Tensor:
        if self.size:
            shrinks = max(images.shape[2:]) > max(self.size)
            images = functional.interpolate(images, self.size, mode="bilinear", antialias=shrinks)
        return (images - self.mean) / self.spread  # which also makes three channels of a grey one


def new_network(network: Network, classes: int, shape: Sequence[int], image_size: int | None) -> nn.Module:
    """A copy of a module, or what a function builds, for samples of `shape`."""
    if len(shape) != 3 and (image_size or is_pretrained(network)):
        raise ValueError(
            "image_size and pretrained weights need samples of shape (channels, height, width), "
            f"not {tuple(shape)}"
        )
    size = [int(image_size)] * 2 if image_size else None
    if is_pretrained(network):
        module, trained_size, mean, spread = _pretrained(network, classes)
        return nn.Sequential(ImageAdapter(size or trained_size, mean, spread), module)
    module = _copied(network, classes) if isinstance(network, nn.Module) else _built(network, classes)
    first = next((layer for layer in module.modules() if isinstance(layer, nn.Conv2d)), None)
    colour = _is_from_a_library(module) and first is not None and first.in_channels == _COLOURS
    if image_size or (colour and shape[0] == 1):
        channels = _COLOURS if colour else 1
        return nn.Sequential(ImageAdapter(size, [0.0] * channels, [1.0] * channels), module)
    return module


def is_pretrained(network: Network) -> bool:
    """Whether it is a partial call of torchvision or timm that asks for trained weights."""
    keywords = getattr(network, "keywords", {})
    asks = bool(keywords.get("weights") or keywords.get("pretrained"))
    return asks and _is_from_a_library(getattr(network, "func", None))


def _is_from_a_library(thing: object) -> bool:
    return getattr(thing, "__module__", "").startswith(("torchvision.models", "timm."))


def _copied(module: nn.Module, classes: int) -> nn.Module:
    if _is_from_a_library(module) and len(_head(module)[1].weight) != classes:
        warnings.warn(
            "this network was built already, so it keeps its head and its inputs are not adapted; "
            "give the function that builds it, with `_partial_: true` or functools.partial",
            stacklevel=2,
        )
    return copy.deepcopy(module)


def _built(build: Callable[..., nn.Module], classes: int) -> nn.Module:
    takes_classes = any(
        parameter.name == "num_classes" or parameter.kind is parameter.VAR_KEYWORD
        for parameter in inspect.signature(build).parameters.values()
    )
    if takes_classes and "num_classes" not in getattr(build, "keywords", {}):
        return build(num_classes=classes)
    return build()


def _pretrained(build: Any, classes: int) -> tuple[nn.Module, Sequence[int], list[float], list[float]]:
    """The network with a new head, and the size, mean and spread of the images that it was trained on."""
    if build.func.__module__.startswith("timm."):
        module: Any = build(num_classes=classes)
        trained_on = module.pretrained_cfg
        size = (
            [build.keywords["img_size"]] * 2 if "img_size" in build.keywords else trained_on["input_size"][1:]
        )
        return module, size, trained_on["mean"], trained_on["std"]

    from torchvision.models import get_model, get_model_weights

    name = build.func.__name__
    if build.func is get_model:
        name = build.keywords.get("name") or build.args[0]
    known, asked = get_model_weights(name), build.keywords.get("weights") or "IMAGENET1K_V1"
    try:
        weights = known.verify(asked)
    except KeyError:
        raise ValueError(f"weights must be one of {', '.join(known.__members__)}, not {asked!r}") from None
    # torchvision loads weights only into their own head.
    module = build(num_classes=len(weights.meta["categories"]))
    place, old = _head(module)
    inputs = old.weight.shape[1]
    module.set_submodule(
        place, nn.Linear(inputs, classes) if old.weight.ndim == 2 else nn.Conv2d(inputs, classes, 1)
    )
    images = weights.transforms()
    return module, images.crop_size[:1] * 2, images.mean, images.std


def _head(module: nn.Module) -> tuple[str, nn.Linear | nn.Conv2d]:
    return [
        (name, layer) for name, layer in module.named_modules() if isinstance(layer, nn.Linear | nn.Conv2d)
    ][-1]
