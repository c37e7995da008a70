"""Writes runs to the local store from a second process, which imports MLflow while the command works.

The import takes longer than a whole plan. The command still waits for each run to be stored.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from .record import RunRecord
from .store import load_mlflow


class Writer:
    """The second process, as the command sees it. It touches no store until it is given a record."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__} as writer; writer._serve()"]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def write(self, out: Path, experiment: str, record: RunRecord) -> tuple[str | None, list[str]] | None:
        """The run's id and any warnings, or None if the process has ended or cannot take the record."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            requests.write(pickle.dumps((Path.cwd(), out, experiment, record)))
            requests.flush()
            reply: tuple[str | None, list[str]] = pickle.load(replies)
        except Exception:
            self.close()
            return None
        except KeyboardInterrupt:
            self._process.communicate()  # let it finish this run
            raise
        return reply

    def close(self) -> None:
        """End the process, which is idle or still importing."""
        with suppress(OSError), self._process:
            self._process.kill()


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
