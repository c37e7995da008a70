"""Worker processes on this machine."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from ctypes import c_double
from functools import partial
from typing import Any

from ..machine import keep_freed_memory, usable_cores
from .runner import Failure, Job, Report, Result, Seat, Work, attempt, ignore

_POLL_EVERY_S = 0.5
# What a worker that trains networks spends its first seconds on. torch's optimizers import `_dynamo`.
_SLOW_IMPORTS = ["torch._dynamo", "sklearn.metrics", "hydra.utils", "curveplan.measuring.trial"]


def prepare_workers() -> str:
    """How workers should be started. Where it is safe, a process that they are forked from starts now.

    That one imports torch, once for them all, while this one is still timing the models.
    """
    torch = sys.modules.get("torch")
    if sys.platform != "linux" or not torch or torch.cuda.device_count():  # CUDA does not survive a fork
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(_SLOW_IMPORTS)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # inherited, so that Ctrl-C spares its imports
    try:
        forkserver.ensure_running()
    except OSError:  # it needs a socket in the temporary folder, whose path may be too long for one
        return "spawn"
    finally:
        signal.signal(signal.SIGINT, handler)
    return "forkserver"


class LocalWorkers:
    """Processes on this machine, which share its cores equally and take its GPUs in turn."""

    def __init__(self, count: int, gpus: int, start_method: str = "spawn") -> None:
        listed = os.environ.get("CUDA_VISIBLE_DEVICES")
        self._gpus = listed.split(",")[:gpus] if listed else [str(index) for index in range(gpus)]
        self._threads = max(1, usable_cores() // count)
        self._context = multiprocessing.get_context(start_method)
        self._shares = [self._context.RawValue(c_double) for _ in range(count)]
        self._others = set(multiprocessing.active_children())
        # A pool for each worker, since a pool whose process dies fails all of its jobs.
        self._pools = [self._start(worker) for worker in range(count)]

    def map(
        self, work: Work[Job, Result], jobs: Iterable[Job], report: Report[Job] = ignore
    ) -> Iterator[tuple[Job, Result | Failure]]:
        import cloudpickle  # for the classes of a notebook, which a worker cannot import

        waiting, idle = iter(jobs), list(range(len(self._pools)))
        running: dict[Future[Result | Failure], tuple[int, Job, bool]] = {}

        def start(worker: int, job: Job, *, retried: bool) -> None:
            self._shares[worker].value, packed = 0.0, cloudpickle.dumps(partial(work, job))
            try:
                future = self._pools[worker].submit(_on_local_worker, packed, self._threads)
            except BrokenExecutor:
                self._pools[worker] = self._start(worker)
                future = self._pools[worker].submit(_on_local_worker, packed, self._threads)
            running[future] = worker, job, retried

        while True:
            for worker, job in zip(idle.copy(), waiting, strict=False):
                idle.remove(worker)
                start(worker, job, retried=False)
            if not running:
                return
            for future in wait(running, _POLL_EVERY_S, FIRST_COMPLETED).done:
                worker, job, retried = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor) and not retried:
                    start(worker, job, retried=True)
                    continue
                idle.append(worker)
                yield job, attempt(future.result)
            for worker, job, _ in running.values():
                report(job, self._shares[worker].value)

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.kill()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)

    def _start(self, worker: int) -> ProcessPoolExecutor:
        gpu = self._gpus[worker % len(self._gpus)] if self._gpus else None
        return ProcessPoolExecutor(1, self._context, _become_worker, (gpu, self._shares[worker]))


_share_done = c_double()  # in a local worker, memory that the driver reads


def _become_worker(gpu: str | None, share_done: c_double) -> None:
    global _share_done
    _share_done = share_done
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle
    # Under any other method numba makes a semaphore, which a killed worker leaves behind, with a warning.
    multiprocessing.set_start_method("spawn", force=True)
    keep_freed_memory()

    def exit_with_driver() -> None:
        if driver := multiprocessing.parent_process():
            driver.join()
            os._exit(1)

    threading.Thread(target=exit_with_driver, daemon=True).start()


def _on_local_worker(packed_work: bytes, threads: int) -> Any:
    seat = Seat(threads, partial(setattr, _share_done, "value"))
    return attempt(lambda: pickle.loads(packed_work)(seat))
