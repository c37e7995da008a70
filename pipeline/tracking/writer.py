"""Writes runs to the local store from a second process, which imports MLflow while the command works.

The import takes longer than a whole plan. The command still waits for each run to be stored.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from subprocess import DEVNULL, PIPE

from .record import RunRecord
from .store import configured_uri, load_mlflow

_process: ContextVar["subprocess.Popen[bytes] | None"] = ContextVar("process", default=None)


@contextmanager
def second_process() -> Iterator[None]:
    """Have a second process write the runs that are logged inside the block, if that saves time.

    It touches no store until it is given a run.
    """
    process = None
    if "mlflow" not in sys.modules and find_spec("mlflow") and not configured_uri():
        command = [sys.executable, "-P", "-c", f"import {__name__} as writer; writer._serve()"]
        with suppress(OSError):
            process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
    token = _process.set(process)
    try:
        yield
    finally:
        _process.reset(token)
        if process:
            with suppress(OSError), process:
                process.kill()  # it is idle, or still importing


def write_in_second_process(
    out: Path, experiment: str, record: RunRecord
) -> tuple[str | None, list[str]] | None:
    """Return the run's id and any warnings, or None if the caller must write the run itself."""
    process = _process.get()
    if not (process and process.stdin and process.stdout):
        return None
    try:
        process.stdin.write(pickle.dumps((Path.cwd(), out, experiment, record)))
        process.stdin.flush()
        reply: tuple[str | None, list[str]] = pickle.load(process.stdout)
    except Exception:  # the process has ended, or the record cannot be sent to it
        _process.set(None)
        return None
    except KeyboardInterrupt:
        process.communicate()  # let it finish this run
        raise
    return reply


def _serve() -> None:
    """Log each record that arrives on standard input, and reply on standard output."""
    from .tracker import Tracker

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints is not a reply
    gc.disable()  # collections would take a third of the import's time
    load_mlflow()
    with suppress(ImportError):  # MLflow would import this as the store opens
        import_module("mlflow.store.tracking.sqlalchemy_store")
    gc.freeze()
    gc.enable()
    with suppress(EOFError):
        while True:
            folder, out, experiment, record = pickle.load(sys.stdin.buffer)
            os.chdir(folder)
            warnings: list[str] = []
            run_id = Tracker(out, enabled=True, experiment=experiment, warn=warnings.append).log(record)
            pickle.dump((run_id, warnings), replies)
            replies.flush()
