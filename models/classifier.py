"""Any torch module as a scikit-learn classifier."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from torch import Tensor

from .hardware import PRECISIONS, mixed_precision, pick_device, pick_precision, seeded_generators
from .networks import Network, is_pretrained, new_network
from .training import SCHEDULES, Training, best_layout, logits_and_penalty

_OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": torch.optim.Adam,
    "adamw": torch.optim.AdamW,
    "sgd": partial(torch.optim.SGD, momentum=0.9),
}


class NetworkClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Trains a torch module on cross-entropy, with the data on the device and in mixed precision.

    Parameters
    ----------
    network : torch.nn.Module or callable
        A module, which is copied, or a function that builds one. The function is given `num_classes` if it
        takes it. In training, the module may return ``(logits, penalty)``. A partial call of torchvision or
        timm that asks for trained weights is fine-tuned.
    steps : int
        The number of training steps, in addition to `epochs`.
    epochs : float
        The number of passes over the data, in addition to `steps`.
    batch_size : int
        Samples in a step. A smaller training set is used whole.
    optimizer : {"adam", "adamw", "sgd"}
        SGD has a momentum of 0.9.
    learning_rate, weight_decay : float
        Passed to the optimizer.
    schedule : {"constant", "step", "decay", "one_cycle"}
        The learning-rate schedule.
    augment : callable, optional
        A function from a training batch to an augmented batch.
    standardize : bool
        Give each channel (axis 1) mean 0 and variance 1. Otherwise bytes are scaled to [0, 1].
    image_size : int, optional
        Resize images to this side, in pixels. It overrides the size of pretrained weights.
    device : {"auto", "cpu", "cuda", "mps"}
        ``"auto"`` takes the first of CUDA, MPS and the CPU that works.
    precision : {"auto", "fp32", "bf16", "fp16"}
        ``"auto"`` takes half precision where the hardware supports it.
    checkpoint_every_s : float
        Seconds between the checks for divergence, at which `fit` also saves its checkpoint.
    random_state : int, optional
        The seed of the initial weights, the batches and the augmentation.

    Examples
    --------
    >>> from torch import nn
    >>> x, y = np.array([[-1.0], [1.0]]), np.array([7, 9])
    >>> model = NetworkClassifier(nn.Linear(1, 2), steps=50, learning_rate=0.1)
    >>> model.fit(x, y).predict(x).tolist()
    [7, 9]
    """

    version = 1
    device_note_: str | None  # why training did not use the best device or precision

    def __init__(
        self,
        network: Network,
        *,
        steps: int = 0,
        epochs: float = 0,
        batch_size: int = 100,
        optimizer: str = "adam",
        learning_rate: float = 1e-3,
        weight_decay: float = 0.0,
        schedule: str = "constant",
        augment: Callable[[Tensor], Tensor] | None = None,
        standardize: bool = False,
        image_size: int | None = None,
        device: str = "auto",
        precision: str = "auto",
        checkpoint_every_s: float = 30.0,
        random_state: int | None = None,
    ) -> None:
        self.network = network
        self.steps = steps
        self.epochs = epochs
        self.batch_size = batch_size
        self.optimizer = optimizer
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.augment = augment
        self.standardize = standardize
        self.image_size = image_size
        self.device = device
        self.precision = precision
        self.checkpoint_every_s = checkpoint_every_s
        self.random_state = random_state

    def fit(
        self,
        x: NDArray[Any],
        y: NDArray[Any],
        *,
        checkpoint: Path | None = None,
        on_progress: Callable[[float], None] | None = None,
    ) -> Self:
        """Train a new network.

        Parameters
        ----------
        x, y : ndarray
            Two or more samples, and a label for each.
        checkpoint : Path, optional
            Where the state is saved. An interrupted call with the same arguments continues from it.
        on_progress : callable, optional
            Called after every step with the share of training that is done.

        Returns
        -------
        NetworkClassifier
            This estimator.

        Raises
        ------
        ValueError
            If a setting is invalid, or the requested device cannot be used.
        FloatingPointError
            If training diverges.
        """
        try:
            return self._fit(x, y, self.precision, checkpoint, on_progress)
        except FloatingPointError:
            if self.precision != "auto" or self.precision_ == "fp32":
                raise
        # Half precision was chosen automatically, and some of its kernels give NaN where fp32's do not.
        failed = self.precision_
        self._fit(x, y, "fp32", checkpoint, on_progress)
        notes = self.device_note_, f"training diverged in {failed}, so it was done again in fp32"
        self.device_note_ = "; ".join(filter(None, notes))
        return self

    def _fit(
        self,
        x: NDArray[Any],
        y: NDArray[Any],
        precision: str,
        checkpoint: Path | None,
        on_progress: Callable[[float], None] | None,
    ) -> Self:
        with self._training(x, y, precision) as training:
            if checkpoint:
                training.resume(checkpoint)
            steps, schedule = self._total_steps(len(y)), SCHEDULES[self.schedule]
            last_saved = time.monotonic()
            for step in range(training.steps_done, steps):
                training.step(self.learning_rate * schedule((step + 0.5) / steps, step * training.batch_size))
                if time.monotonic() - last_saved >= self.checkpoint_every_s:
                    training.check_finite()
                    if checkpoint:
                        training.save(checkpoint)
                    last_saved = time.monotonic()
                if on_progress:
                    on_progress((step + 1) / steps)
            training.check_finite()
        self.network_ = training.network.eval()
        return self

    def predict(self, x: NDArray[Any]) -> NDArray[Any]:
        """Classify samples.

        Parameters
        ----------
        x : ndarray
            Samples of the shape that `fit` was given.

        Returns
        -------
        ndarray of shape (samples,)
            The most likely label of each.
        """
        predicted: NDArray[Any] = self.classes_[self._logits(x).argmax(1).cpu().numpy()]
        return predicted

    def predict_proba(self, x: NDArray[Any]) -> NDArray[np.float64]:
        """Estimate class probabilities.

        Parameters
        ----------
        x : ndarray
            Samples of the shape that `fit` was given.

        Returns
        -------
        ndarray of shape (samples, classes)
            The probabilities, in the order of `classes_`.
        """
        return self._logits(x).cpu().double().softmax(1).numpy()

    @torch.no_grad()
    def _logits(self, x: NDArray[Any]) -> Tensor:
        with mixed_precision(self.device_, PRECISIONS[self.precision_]):
            batches = torch.split(self._on_device(x), int(self.batch_size))
            logits = torch.cat([logits_and_penalty(self.network_(self._scaled(b)))[0] for b in batches])
        if not logits.isfinite().all():
            raise FloatingPointError("training diverged: the outputs are not finite; lower learning_rate")
        return logits[:, : len(self.classes_)]

    def estimate_seconds(
        self, x: NDArray[Any], y: NDArray[Any], sizes: Sequence[int], test_size: int = 0
    ) -> list[float]:
        """Estimate training times by timing a few steps. This discards the result of an earlier `fit`.

        Parameters
        ----------
        x, y : ndarray
            The samples and labels to time.
        sizes : sequence of int
            The training set sizes to estimate for.
        test_size : int
            The number of samples that are classified after each training.

        Returns
        -------
        list of float
            The time to train and test at each size, in seconds.
        """
        self.__dict__.pop("network_", None)
        with self._training(x, y, self.precision) as training:
            for period_s in (0.1, 0.25):  # the first only warms up
                start, first_step = time.perf_counter(), training.steps_done
                while time.perf_counter() - start < period_s or training.steps_done < first_step + 2:
                    training.step(learning_rate=0.0)
                training.loss_sum.item()  # waits for the device
        example_s = (time.perf_counter() - start) / (training.steps_done - first_step) / training.batch_size
        tested = test_size / 3  # a forward pass is about a third of a step
        return [example_s * (self._total_steps(size) * min(self.batch_size, size) + tested) for size in sizes]

    def _total_steps(self, samples: int) -> int:
        return int(self.steps) + math.ceil(self.epochs * samples / min(self.batch_size, samples))

    @contextmanager
    def _training(self, x: NDArray[Any], y: NDArray[Any], precision: str) -> Iterator[Training]:
        """Set up a run, inside its own seeded random generators."""
        self._check_settings(x, y)
        self.device_, self.device_note_ = pick_device(self.device)
        self.precision_ = pick_precision(precision, self.device_)
        self.classes_, labels = np.unique(y, return_inverse=True)
        with seeded_generators(self.device_, self.random_state), torch.enable_grad():
            inputs = self._on_device(x)
            network = new_network(self.network, len(self.classes_), inputs.shape[1:], self.image_size)
            self._learn_scaling(inputs)
            self.layout_ = best_layout(network.to(self.device_), inputs[:2].float())
            if self.layout_ == torch.channels_last:
                network.to(memory_format=self.layout_)
            optimizer = _OPTIMIZERS[self.optimizer](
                network.parameters(), lr=self.learning_rate, weight_decay=self.weight_decay, fused=True
            )
            yield Training(
                network,
                optimizer,
                inputs,
                torch.as_tensor(labels, device=self.device_),
                batch_size=min(int(self.batch_size), len(y)),
                prepare=lambda batch: self._scaled(batch, self.augment),
                dtype=PRECISIONS[self.precision_],
            )

    def _check_settings(self, x: NDArray[Any], y: NDArray[Any]) -> None:
        if len(x) != len(y) or len(y) < 2:
            raise ValueError(f"needs two samples or more, a label each; got {len(x)} and {len(y)} labels")
        for name in ("steps", "epochs", "batch_size", "learning_rate", "weight_decay", "checkpoint_every_s"):
            value = getattr(self, name)
            if not isinstance(value, int | float | np.number) or not 0 <= value < math.inf:
                raise ValueError(f"{name} must be a number from 0 up, not {value!r}")
        if self.batch_size < 1 or self._total_steps(len(y)) < 1:
            raise ValueError("set batch_size, and steps or epochs, to a positive number")
        for name, choices in (("optimizer", _OPTIMIZERS), ("schedule", SCHEDULES)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        if self.image_size is not None and not (isinstance(self.image_size, int) and self.image_size > 0):
            raise ValueError(f"image_size must be a whole number of pixels, not {self.image_size!r}")
        if self.standardize and is_pretrained(self.network):
            raise ValueError("pretrained weights bring their own scaling; remove standardize")

    def _on_device(self, x: NDArray[Any]) -> Tensor:
        # Images stay bytes until their batch is drawn: a quarter of the memory.
        x = np.asarray(x)
        return torch.as_tensor(np.array(x, np.uint8 if x.dtype == np.uint8 else np.float32)).to(self.device_)

    def _learn_scaling(self, inputs: Tensor) -> None:
        self.offset_: Tensor | float = 0.0
        self.scale_: Tensor | float = 255.0 if inputs.dtype == torch.uint8 else 1.0
        if self.standardize:
            sample = inputs[:: math.ceil(len(inputs) / 2000)].float()  # plenty, and a small copy
            spread, self.offset_ = torch.std_mean(sample, [0, *range(2, sample.ndim)], keepdim=True)
            self.scale_ = torch.where(spread > 0, spread, 1.0)

    def _scaled(self, batch: Tensor, augment: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        batch = (batch.float() - self.offset_) / self.scale_
        if augment:
            batch = augment(batch)
        return batch.contiguous(memory_format=self.layout_)
