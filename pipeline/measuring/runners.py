"""Where trials run: in this process, in local worker processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from typing import Any, Protocol, TypeVar

from ..errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_TIMEOUT_S = 10


class Runner(Protocol):
    def map(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Result | Exception]]:
        """Start the jobs in the order given, and yield each as it ends, with its result or its failure."""

    def close(self) -> None:
        """Stop whatever still runs."""


class InProcess:
    def map(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Result | Exception]]:
        for job in jobs:
            yield job, _attempt(work, job)

    def close(self) -> None:
        pass


class LocalWorkers:
    """Processes on this machine, with one GPU each where there are GPUs."""

    def __init__(self, count: int) -> None:
        gpus = _visible_gpus()
        self._gpus = [gpus[worker % len(gpus)] if gpus else None for worker in range(count)]
        self._others = set(multiprocessing.active_children())
        # A pool for each worker, since a pool whose process dies fails all of its jobs.
        self._pools = [self._start(worker) for worker in range(count)]

    def map(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Result | Exception]]:
        waiting, idle = iter(jobs), list(range(len(self._pools)))
        running: dict[Future[Result | Exception], tuple[int, Job, bool]] = {}

        def start(worker: int, job: Job, *, retried: bool) -> None:
            try:
                future = self._pools[worker].submit(_attempt, work, job)
            except BrokenExecutor:
                self._pools[worker] = self._start(worker)
                future = self._pools[worker].submit(_attempt, work, job)
            running[future] = worker, job, retried

        while True:
            for worker, job in zip(idle.copy(), waiting, strict=False):
                idle.remove(worker)
                start(worker, job, retried=False)
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job, retried = running.pop(future)
                failure = future.exception()
                if isinstance(failure, BrokenExecutor) and not retried:
                    start(worker, job, retried=True)
                    continue
                idle.append(worker)
                yield job, failure if isinstance(failure, Exception) else future.result()

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.kill()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)

    def _start(self, worker: int) -> ProcessPoolExecutor:
        spawn = multiprocessing.get_context("spawn")  # CUDA does not survive a fork
        return ProcessPoolExecutor(1, spawn, initializer=_become_worker, initargs=(self._gpus[worker],))


class DaskCluster:
    """An existing cluster. Its scheduler moves the trials of a lost worker to another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError('scheduler= needs Dask: pip install "distributed"') from error
        try:
            self._client: Any = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at scheduler={address}: {error}") from error

    def map(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Result | Exception]]:
        from distributed import as_completed

        # Jobs go in closures, or Dask would search them for references to its own tasks.
        submitted = {
            self._client.submit(lambda job=job: _attempt(work, job), priority=-place, pure=False): job
            for place, job in enumerate(jobs)
        }
        for future in as_completed(submitted, loop=self._client.loop):  # type: ignore[no-untyped-call]
            yield submitted.pop(future), _attempt(lambda done: done.result(), future)

    def close(self) -> None:
        self._client.close()


def _attempt(work: Callable[[Job], Result], job: Job) -> Result | Exception:
    try:
        return work(job)
    except Exception as failure:  # a user's model may raise anything, and must not stop the others
        return failure


def _visible_gpus() -> list[str]:
    import torch

    count = torch.cuda.device_count()
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return listed.split(",")[:count] if listed else [str(index) for index in range(count)]


def _become_worker(gpu: str | None) -> None:
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle

    def exit_with_driver() -> None:
        if driver := multiprocessing.parent_process():
            driver.join()
            os._exit(1)

    threading.Thread(target=exit_with_driver, daemon=True).start()
