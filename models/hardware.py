"""Which device trains, and in which precision."""

import torch

PRECISIONS = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}


def pick_device(name: str) -> torch.device:
    """`auto` takes CUDA, then MPS, then the CPU. A device asked for by name must be there."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        return torch.device(next(kind for kind, found in present.items() if found))
    kind = name.partition(":")[0]
    if kind not in present:
        raise ValueError(f"device must be auto, cpu, cuda or mps, not {name!r}")
    if not present[kind]:
        raise ValueError(f"device={name}, but PyTorch finds no such device; use device=auto or device=cpu")
    return torch.device(name)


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
