"""The training step, its checkpoints, and the learning-rate schedules."""

import copy
import io
import os
import pickle
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from .hardware import mixed_precision, seeded_generators

_WARM_UP = 0.15

# Each gives the factor on the learning rate, from the share of training done and the examples seen.
SCHEDULES: dict[str, Callable[[float, int], float]] = {
    "constant": lambda share, examples: 1.0,
    # ResNet's: a tenth at a half, and again at three quarters.
    "step": lambda share, examples: 0.1 ** ((share >= 0.5) + (share >= 0.75)),
    # PointNet's: times 0.7 every 200,000 examples, down to a hundredth.
    "decay": lambda share, examples: max(0.7 ** (examples // 200_000), 0.01),
    # Up and then down to zero in straight lines, which converges in few steps.
    "one_cycle": lambda share, examples: min(share / _WARM_UP, (1 - share) / (1 - _WARM_UP)),
}


class Training:
    """The data, weights and optimizer of one run. A step never synchronizes with their device."""

    def __init__(
        self,
        network: nn.Module,
        optimizer: torch.optim.Optimizer,
        inputs: Tensor,
        labels: Tensor,
        *,
        batch_size: int,
        prepare: Callable[[Tensor], Tensor],
        dtype: torch.dtype,
    ) -> None:
        self.network, self.optimizer = network.train(), optimizer
        self.inputs, self.labels = inputs, labels
        self.batch_size, self.prepare, self.dtype = batch_size, prepare, dtype
        self.device = inputs.device
        self.scaler = torch.amp.GradScaler(self.device.type, enabled=dtype == torch.float16)
        if isinstance(optimizer, torch.optim.SGD):
            # Fused SGD leaves its momentum unwritten if the scaler skips the first step, as it often does.
            for weights in network.parameters():
                optimizer.state[weights]["momentum_buffer"] = torch.zeros_like(weights)
        self.steps_done = 0
        self.queue = labels.new_empty(0)  # what is left of the shuffled epoch
        self.loss_sum = torch.zeros((), device=self.device)  # stays NaN once any loss has been NaN

    def step(self, learning_rate: float) -> None:
        batch = self._next_batch()
        inputs = self.prepare(self.inputs.index_select(0, batch))
        try:
            with mixed_precision(self.device, self.dtype):
                logits, penalty = logits_and_penalty(self.network(inputs))
        except torch.OutOfMemoryError:
            raise
        except (ValueError, AssertionError, RuntimeError) as error:
            if self.steps_done == 0 and (remedy := self._shape_remedy()):
                raise ValueError(f"{error} ({remedy})") from error
            raise
        loss = functional.cross_entropy(logits.float(), self.labels.index_select(0, batch)) + penalty
        for group in self.optimizer.param_groups:
            group["lr"] = learning_rate
        self.optimizer.zero_grad()
        self.scaler.scale(loss).backward()  # type: ignore[no-untyped-call]
        self.scaler.step(self.optimizer)
        self.scaler.update()
        self.loss_sum += loss.detach()
        self.steps_done += 1

    def _shape_remedy(self) -> str | None:
        """Advice for a network that rejects its first batch."""
        if self.batch_size == 1:
            return "batch norm cannot train on one sample; if the network has it, set batch_size to 2 or more"
        if self.inputs.ndim == 4:
            return "if it needs images of another size, set image_size, for most to 224, for Inception to 299"
        return None

    def _next_batch(self) -> Tensor:
        # A batch runs over the end of an epoch, so that none is short and no sample is dropped.
        if len(self.queue) < self.batch_size:
            self.queue = torch.cat([self.queue, torch.randperm(len(self.labels), device=self.device)])
        batch, self.queue = self.queue[: self.batch_size], self.queue[self.batch_size :]
        return batch

    def check_finite(self) -> None:
        """Raise `FloatingPointError` if training has diverged. This synchronizes with the device."""
        # The last update has not affected any loss yet, so the weights are checked too.
        weight_sums = (weights.detach().sum() for weights in self.network.parameters())
        if not sum(weight_sums, self.loss_sum).isfinite():
            raise FloatingPointError(
                f"training diverged: the loss is not finite by step {self.steps_done}; lower learning_rate"
            )

    def save(self, path: Path) -> None:
        state = {
            "setting": self._setting(),
            "network": self.network.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "scaler": self.scaler.state_dict(),
            "steps_done": self.steps_done,
            "queue": self.queue,
            "random": self._random_source().get_rng_state(),
        }
        # Through memory, because torch's own writer reports a full disk as a RuntimeError.
        buffer = io.BytesIO()
        torch.save(state, buffer)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
        try:
            with draft.open("wb") as file:
                file.write(buffer.getbuffer())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def resume(self, path: Path) -> None:
        """Continue from the checkpoint, unless it is missing, damaged or from another kind of device."""
        try:
            state = torch.load(path, map_location="cpu", weights_only=True)
        except (OSError, RuntimeError, EOFError, pickle.UnpicklingError):
            return
        if state["setting"] != self._setting():
            return
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.scaler.load_state_dict(state["scaler"])
        self.steps_done, self.queue = state["steps_done"], state["queue"].to(self.device)
        self._random_source().set_rng_state(state["random"])

    def _setting(self) -> str:
        return f"{self.device.type} {self.dtype}"

    def _random_source(self) -> ModuleType:
        return torch if self.device.type == "cpu" else torch.get_device_module(self.device)


def logits_and_penalty(output: Any) -> tuple[Tensor, Tensor | float]:
    """Unpack a module's output. Anything else in it, such as GoogLeNet's auxiliary heads, is ignored."""
    if isinstance(output, Tensor):
        return output, 0.0
    if isinstance(output, Mapping) and "logits" in output:
        return output["logits"], 0.0
    if not isinstance(output, tuple | list):
        raise TypeError(f"the network must return its logits, not a {type(output).__name__} without them")
    is_pair = type(output) is tuple and len(output) == 2
    if is_pair and (isinstance(output[1], int | float) or getattr(output[1], "shape", None) in ((), (1,))):
        return output[0], output[1]
    return output.logits if hasattr(output, "logits") else output[0], 0.0


def best_layout(network: nn.Module, batch: Tensor) -> torch.memory_format:
    """Channels-last, which is faster, if a copy of the network accepts it (`.view` does not)."""
    if batch.ndim != 4 or batch.is_mps:  # there, PyTorch's own backward passes call `.view`
        return torch.contiguous_format
    try:
        with seeded_generators(batch.device, 0):
            trial = copy.deepcopy(network).to(memory_format=torch.channels_last)
            batch = batch.contiguous(memory_format=torch.channels_last)
            logits_and_penalty(trial.train()(batch))[0].sum().backward()  # type: ignore[no-untyped-call]
            trial.eval()(batch)
    except Exception:  # a fault that is not the layout's comes up again in training
        return torch.contiguous_format
    return torch.channels_last
