"""Workers on a Dask cluster."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from ...errors import InputError
from ..machine import keep_freed_memory
from .runner import Failure, Job, Report, Result, Seat, Work, attempt, ignore

_CONNECT_TIMEOUT_S = 10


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
    """Dask sets OMP_NUM_THREADS to 1, so the job is told its share of the node's cores."""
    import joblib
    from distributed import get_client, get_worker
    from distributed.comm.addressing import get_address_host

    worker = get_worker()
    hosts = [get_address_host(address) for address in get_client().nthreads()]  # type: ignore[no-untyped-call]
    share = (os.cpu_count() or 1) // max(1, hosts.count(get_address_host(worker.address)))
    # A batch system may have given this worker fewer cores than its share.
    threads = min(max(share, worker.state.nthreads), joblib.cpu_count(only_physical_cores=True))
    keep_freed_memory()
    return attempt(partial(work, job, Seat(threads)))
