"""Hardware settings for training, and detection of the available cores, memory and GPUs."""

import ctypes
import functools
import multiprocessing
import os
import platform
import sys
import threading
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from ..schema import Choice, Count

_LARGEST_SEED = 2**31  # leaves room for repeats and for validation's seeds, below numpy's limit
# A worker is taken to need this much more than the driver did, which has tried each model on its data.
_MEMORY_MARGIN = 1.25
# One more worker takes threads from the rest, so it must have a quarter of the longest trial's work to do.
_WORTH_ONE_MORE = 0.25
_CUDA_CONTEXT_BYTES = 2**30
# Small trials are bound by kernel launches, and a few of them fill a card.
_MOST_ON_ONE_GPU = 4
_CONTAINER_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Machine:
    """The settings that say where trials run. They are no part of a recipe."""

    device: str = "auto"
    threads: int | None = None  # of each trial
    workers: int | None = 0  # local processes. With neither these nor threads set, both are chosen
    scheduler: str | None = None  # a Dask cluster's address
    checkpoint_every_s: float = 30.0
    owns_process: bool = False  # whether process-wide settings may be changed, as in a command

    @property
    def chooses_workers(self) -> bool:
        left_open = self.workers is None and not (self.threads or self.scheduler)
        return left_open and self.owns_process and _is_main_thread()


def checked_machine(device: object, threads: object, workers: object) -> Machine:
    """Validate the hardware arguments of a public function."""
    return Machine(
        device=Choice(("auto", "cpu", "cuda", "mps"), list_all=True).check(device, "device"),
        threads=None if threads is None else Count(least=1).check(threads, "threads"),
        workers=Count().check(workers, "workers"),
    )


def checked_seed(seed: object) -> int:
    """Validate the `seed` argument of a public function."""
    return Count(most=_LARGEST_SEED).check(seed, "seed")


def _is_main_thread() -> bool:
    """False inside another program's worker, as in a parallel sweep, whose cores are already shared out."""
    process, thread = multiprocessing.current_process(), threading.current_thread()
    return process.name == "MainProcess" and thread is threading.main_thread()


@dataclass(frozen=True)
class Resources:
    """The part of this machine that is available for trials."""

    cores: int
    workers_in_memory: int
    gpus: int = 0
    workers_on_a_gpu: int = 1

    def workers_for(self, seconds: Collection[float]) -> int:
        """The number of workers for trials of these single-thread durations. 1 means this process alone.

        Small networks gain little from more threads, so trials run side by side, but no more of them than
        the longest one leaves work for. The cores that remain become threads.

        >>> Resources(cores=2, workers_in_memory=9).workers_for([60, 30, 20, 10])
        2
        >>> Resources(cores=64, workers_in_memory=99).workers_for([60, 30, 30, 30, 20, 10])
        3
        """
        on_gpus = self.gpus * self.workers_on_a_gpu or self.cores
        useful = int(sum(seconds) / max(seconds) + 1 - _WORTH_ONE_MORE)
        return max(1, min(self.cores, self.workers_in_memory, on_gpus, useful))


def available_resources(more_bytes: int = 0) -> Resources:
    """Call this after timing a model: a worker needs this process's peak memory plus `more_bytes`."""
    import psutil

    limits = [Path(file).read_text().strip() for file in _CONTAINER_MEMORY_LIMITS if Path(file).exists()]
    needed = _peak_memory_bytes()
    free = min([psutil.virtual_memory().available, *(int(n) - needed for n in limits if n.isdigit())])
    cores, in_memory = usable_cores(), int(free / (_MEMORY_MARGIN * needed + more_bytes))
    torch = sys.modules.get("torch")
    if torch and torch.cuda.is_initialized() and torch.cuda.max_memory_reserved():
        on_gpu = _MEMORY_MARGIN * torch.cuda.max_memory_reserved() + _CUDA_CONTEXT_BYTES
        torch.cuda.empty_cache()
        sharing = min(_MOST_ON_ONE_GPU, int(torch.cuda.mem_get_info()[0] / on_gpu))
        return Resources(cores, in_memory, torch.cuda.device_count(), max(1, sharing))
    if torch and torch.backends.mps.is_available() and torch.mps.driver_allocated_memory():
        return Resources(cores, in_memory, gpus=1)
    return Resources(cores, in_memory)


def visible_gpus() -> list[str]:
    """The GPUs that this process may use, as CUDA_VISIBLE_DEVICES names them. CUDA is not initialized."""
    try:
        import torch
    except ImportError:
        return []
    listed, count = os.environ.get("CUDA_VISIBLE_DEVICES"), torch.cuda.device_count()
    return listed.split(",")[:count] if listed else list(map(str, range(count)))


def usable_cores() -> int:
    """The physical cores within this process's affinity, its container's quota and OMP_NUM_THREADS."""
    import joblib

    cores, asked = int(joblib.cpu_count(only_physical_cores=True)), os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdigit() and int(asked) else cores


def _peak_memory_bytes() -> int:
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each large activation to the kernel, only to fault it in again.

    It cannot be undone, so it is only for a process of our own.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # from malloc.h
        for option in (trim_threshold, mmap_threshold):
            ctypes.CDLL(None).mallopt(option, 2**30)
