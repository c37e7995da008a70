"""Runners, which execute jobs in this process, in local worker processes or on a Dask cluster."""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from ctypes import c_double
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from ..errors import InputError
from .machine import keep_freed_memory, usable_cores, visible_gpus

_GPUS = "CUDA_VISIBLE_DEVICES"
_CONNECT_TIMEOUT_S = 10
_POLL_EVERY_S = 0.5
# What a worker that trains networks spends its first seconds on. torch's optimizers import `_dynamo`.
_SLOW_IMPORTS = ["torch._dynamo", "sklearn.metrics", "hydra.utils", "curveplan.measuring.trial"]

Job = TypeVar("Job")
Result = TypeVar("Result")


def ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class WorkerContext:
    """The resources of the worker that runs a job, and its channel for progress."""

    threads: int | None = None  # its share of the cores
    report: Callable[[float], None] = ignore  # takes the share of the job that is done


@dataclass(frozen=True)
class Failure:
    """An exception as text. The exception itself would keep its frames' tensors alive, and may not pickle."""

    kind: str
    message: str
    bad_value: bool  # a ValueError, as a wrong setting gives
    trace: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        message = " ".join([str(error), *getattr(error, "__notes__", ())])
        trace = "".join(traceback.format_exception(error))
        return cls(type(error).__name__, message, isinstance(error, ValueError), trace)

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


Work = Callable[[Job, WorkerContext], Result]
Report = Callable[[Job, float], None]


class InProcess:
    """Runs jobs in this process, one after another."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads

    def map(
        self, work: Work[Job, Result], jobs: Iterable[Job], report: Report[Job] = ignore
    ) -> Iterator[tuple[Job, Result | Failure]]:
        """Start the jobs in the order given, and yield each as it ends, with its result or its failure."""
        for job in jobs:
            yield job, attempt(partial(work, job, WorkerContext(self._threads, partial(report, job))))

    def close(self) -> None:
        """Stop whatever still runs."""


def attempt(action: Callable[[], Result]) -> Result | Failure:
    """Call `action`, and return any exception as a `Failure`."""
    try:
        return action()
    except Exception as error:  # a user's model may raise anything, and must not stop the others
        failure = Failure.of(error)
    gc.collect()  # after running out of memory, the next trial needs all of it back
    if torch := sys.modules.get("torch"):
        torch.cuda.empty_cache()
    return failure


def prepare_workers() -> str:
    """Return the multiprocessing start method for workers, and start the fork server where that is safe.

    The server imports torch once for all workers, while this process is still timing the models.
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

    def __init__(self, count: int, start_method: str = "spawn") -> None:
        self._gpus = visible_gpus()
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
        pool = ProcessPoolExecutor(1, self._context, _initialize_worker, (self._shares[worker],))
        if self._gpus:
            # The process must inherit its GPU: it imports the user's script, which may initialize CUDA,
            # before its initializer runs. The first job starts it.
            with _only_gpu(self._gpus[worker % len(self._gpus)]):
                pool.submit(ignore)
        return pool


@contextmanager
def _only_gpu(gpu: str) -> Iterator[None]:
    before, os.environ[_GPUS] = os.environ.get(_GPUS), gpu
    try:
        yield
    finally:
        if before is None:
            del os.environ[_GPUS]
        else:
            os.environ[_GPUS] = before


_share_done = c_double()  # in a local worker, memory that the driver reads


def _initialize_worker(share_done: c_double) -> None:
    global _share_done
    _share_done = share_done
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle
    # Under any other method, a model that uses numba makes a semaphore that a killed worker would leak.
    multiprocessing.set_start_method("spawn", force=True)
    keep_freed_memory()

    def exit_with_driver() -> None:
        if driver := multiprocessing.parent_process():
            driver.join()
            os._exit(1)

    threading.Thread(target=exit_with_driver, daemon=True).start()


def _on_local_worker(packed_work: bytes, threads: int) -> Any:
    context = WorkerContext(threads, partial(setattr, _share_done, "value"))
    return attempt(lambda: pickle.loads(packed_work)(context))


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
        self, work: Work[Job, Result], jobs: Iterable[Job], report: Report[Job] = ignore
    ) -> Iterator[tuple[Job, Result | Failure]]:
        from distributed import as_completed

        # Jobs go in closures, or Dask would search them for references to its own tasks.
        submitted = {
            self._client.submit(lambda job=job: _on_dask_worker(work, job), priority=-place, pure=False): job
            for place, job in enumerate(jobs)
        }
        for future in as_completed(submitted, loop=self._client.loop):  # type: ignore[no-untyped-call]
            yield submitted.pop(future), attempt(future.result)

    def close(self) -> None:
        self._client.close()


def _on_dask_worker(work: Work[Job, Result], job: Job) -> Result | Failure:
    """Dask sets OMP_NUM_THREADS to 1, so the job is given its share of the node's cores and GPUs."""
    import joblib
    from distributed import get_client, get_worker
    from distributed.comm.addressing import get_address_host

    worker = get_worker()
    addresses, host = {worker.address, *get_client().nthreads()}, get_address_host(worker.address)  # type: ignore[no-untyped-call]
    neighbours = sorted(address for address in addresses if get_address_host(address) == host)
    if len(gpus := visible_gpus()) > 1:
        os.environ[_GPUS] = gpus[neighbours.index(worker.address) % len(gpus)]
    share = (os.cpu_count() or 1) // len(neighbours)
    # A batch system may have given this worker fewer cores than its share.
    threads = min(max(share, worker.state.nthreads), joblib.cpu_count(only_physical_cores=True))
    keep_freed_memory()
    return attempt(partial(work, job, WorkerContext(threads)))


Runner = InProcess | LocalWorkers | DaskCluster
