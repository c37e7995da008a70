"""Selection of the training device and precision, and seeding of the device's random generator."""

import os
import platform
import secrets
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch

PRECISIONS = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}


def pick_device(name: str) -> tuple[torch.device, str | None]:
    """Return the device, and why a GPU was not used. `auto` tries CUDA, MPS and the CPU in that order."""
    if name == "auto":
        note = None
        for kind in filter(_is_present, ("cuda", "mps")):
            if not (fault := _fault(kind)):
                return torch.device(kind), note
            note = f"{kind} is not used, since this PyTorch cannot compute on it: {fault}"
        return torch.device("cpu"), note
    kind = name.partition(":")[0]
    if kind not in ("cpu", "cuda", "mps"):
        raise ValueError(f"device must be auto, cpu, cuda or mps, not {name!r}")
    if not _is_present(kind):
        raise ValueError(f"device={name}, but PyTorch finds no such device; use device=auto or device=cpu")
    if fault := _fault(name):
        raise ValueError(f"device={name}, but PyTorch cannot compute on it: {fault}; use device=cpu")
    return torch.device(name), None


def _is_present(kind: str) -> bool:
    """Whether the machine has such a device, even one that this PyTorch or its driver does not support."""
    if kind == "cuda":
        is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
        return torch.cuda.is_available() or (not is_hidden and _driver_lists_a_gpu())
    is_apple_silicon = (platform.system(), platform.machine()) == ("Darwin", "arm64")
    return kind == "cpu" or torch.backends.mps.is_available() or is_apple_silicon


@cache
def _driver_lists_a_gpu() -> bool:
    try:
        return subprocess.run(["nvidia-smi", "-L"], capture_output=True, timeout=10).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def _fault(device: str) -> str | None:
    """The error from running a kernel, if any. PyTorch also lists GPUs for which it has no kernels."""
    try:
        ones = torch.ones(2, 2, device=device)
        (ones @ ones).sum().item()
    except (RuntimeError, AssertionError) as error:
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None


def pick_precision(name: str, device: torch.device) -> str:
    """`auto` takes half precision only where the hardware has it: emulated, it is slower than fp32."""
    if name in PRECISIONS:
        return name
    if name != "auto":
        raise ValueError(f"precision must be auto, fp32, bf16 or fp16, not {name!r}")
    if device.type == "cuda":
        generation, _ = torch.cuda.get_device_capability(device)
        return "bf16" if generation >= 8 else "fp16" if generation == 7 else "fp32"
    if device.type == "cpu" and torch.cpu.get_capabilities().get("avx512_bf16"):
        return "bf16"
    return "fp32"


def mixed_precision(device: torch.device, dtype: torch.dtype) -> torch.autocast:
    """The context for a forward pass in the precision `dtype`."""
    half = dtype != torch.float32
    return torch.autocast(device.type, dtype if half else None, enabled=half)


@contextmanager
def seeded_generators(device: torch.device, seed: int | None) -> Iterator[None]:
    """Seed the generators of the CPU and `device` only, and restore them afterwards."""
    seed = secrets.randbits(63) if seed is None else int(seed)
    with torch.random.fork_rng([] if device.type == "cpu" else [device], device_type=device.type):
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(seed)
        elif device.type == "mps":
            torch.mps.manual_seed(seed)
        yield
