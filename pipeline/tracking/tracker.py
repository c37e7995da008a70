"""Logs runs to MLflow. A failure gives a warning within seconds, and never raises or loses a result."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from .record import LONGEST_NAME, RunRecord, clean_text, fill_run, start_run
from .store import ARTIFACTS, DATABASE, configured_uri, load_mlflow, open_local_store, without_password
from .writer import write_in_second_process

if TYPE_CHECKING:
    from mlflow import MlflowClient

Result = TypeVar("Result")

ANSWER_WITHIN_S = 4.0
# A command may log a dozen runs in a row, and should wait for a dead server only once.
RETRY_AFTER_S = 30.0


class Tracker:
    """Logs records to MLFLOW_TRACKING_URI if that is set, and to SQLite in `out` otherwise.

    A server is tried at once, so that the user hears of a fault before hours of training.
    """

    def __init__(self, out: Path, *, enabled: bool, experiment: str, warn: Callable[[str], None]) -> None:
        self._out = out.resolve()
        self._enabled = enabled
        self._warn = warn
        self._uri = configured_uri()
        # Databricks keeps experiments in its workspace's folders, and refuses a name that is not a path.
        in_workspace = (self._uri or "").startswith("databricks") and not experiment.startswith("/")
        self._experiment = clean_text("/Shared/" * in_workspace + experiment, LONGEST_NAME)
        self.records: list[RunRecord] = []  # all that it was given, logged or not
        self._outage: tuple[float, Exception] | None = None
        if enabled and not find_spec("mlflow"):
            self._enabled = False
            logging.getLogger(__name__).info(
                "This run is not tracked, which needs pip install mlflow; tracking.enabled=false hides this."
            )
        elif enabled and self._uri:
            try:
                _reach(self._uri)
            except Exception as error:
                self._report(error, "Going on: the result files will be written, and MLflow tried again.")

    def log(self, record: RunRecord) -> str | None:
        """Log one run and return its id, or None if tracking is off or has failed."""
        self.records.append(record)
        if not self._enabled:
            return None
        if reply := write_in_second_process(self._out, self._experiment, record):
            run_id, warnings = reply
            for warning in warnings:
                self._warn(warning)
            return run_id
        try:
            return self._log(record)
        except Exception as error:
            self._report(error, f"The run {record.name[:80]!r} was not logged; its result files are written.")
            return None

    def _log(self, record: RunRecord) -> str:
        load_mlflow()
        client, experiment_id = self._connect()
        run_id = start_run(client, experiment_id, record)
        try:
            fill_run(client, experiment_id, run_id, record)
        except BaseException:
            with suppress(Exception):
                _within(ANSWER_WITHIN_S, lambda: client.set_terminated(run_id, "FAILED"))
            raise
        client.set_terminated(run_id)
        return run_id

    def _connect(self) -> tuple["MlflowClient", str]:
        from mlflow import MlflowClient

        if not self._uri:
            client = MlflowClient(open_local_store(self._out))
            experiment_id = _experiment_id(client, self._experiment, (self._out / ARTIFACTS).as_uri())
            open_local_store(self._out, experiment_id)
            return client, experiment_id
        if self._outage and time.monotonic() < self._outage[0] + RETRY_AFTER_S:
            raise self._outage[1]
        try:
            client = _reach(self._uri)
        except Exception as error:
            self._outage = (time.monotonic(), error)
            raise
        return client, _experiment_id(client, self._experiment)

    def _report(self, error: Exception, consequence: str) -> None:
        place = self._uri or self._out / DATABASE
        remedy = " Check MLFLOW_TRACKING_URI, or unset it to log locally." if self._uri else ""
        self._warn(without_password(f"MLflow at {place}: {_reason(error)}. {consequence}{remedy}"))


def _reach(uri: str) -> "MlflowClient":
    """A client that has had an answer from the store at `uri`."""
    load_mlflow()
    from mlflow import MlflowClient

    def ask() -> MlflowClient:
        client = MlflowClient(uri)
        client.search_experiments(max_results=1)
        return client

    if uri.startswith("sqlite:"):
        return ask()  # no network, and a new file's tables must not be abandoned half made
    # A database's first client creates its tables too, which takes longer than a web server's answer.
    return _within(ANSWER_WITHIN_S if uri.startswith("http") else 5 * ANSWER_WITHIN_S, ask)


def _within(seconds: float, action: Callable[[], Result]) -> Result:
    """Give up on `action` after a while. Its thread is a daemon, so it cannot hold up the exit."""
    result: Future[Result] = Future()

    def act() -> None:
        try:
            result.set_result(action())
        except Exception as error:
            result.set_exception(error)

    thread = threading.Thread(target=act, daemon=True)
    thread.start()
    thread.join(seconds)
    if not result.done():
        raise TimeoutError(f"no answer in {seconds:g} s")
    return result.result()


def _experiment_id(client: "MlflowClient", name: str, files_uri: str | None = None) -> str:
    """Find or create the experiment. A deleted one keeps its name, so its successor is `name-2`."""
    from mlflow.exceptions import MlflowException

    attempts = count(2)
    candidate = name
    while (found := client.get_experiment_by_name(candidate)) and found.lifecycle_stage != "active":
        candidate = f"{name}-{next(attempts)}"
    if found is None:
        try:
            # The tag opens the UI on training runs, not on its pages for language models.
            return client.create_experiment(
                candidate, files_uri, tags={"mlflow.experimentKind": "custom_model_development"}
            )
        except MlflowException:
            if (found := client.get_experiment_by_name(candidate)) is None:  # else a parallel run won
                raise
    return str(found.experiment_id)


def _reason(error: BaseException) -> str:
    """One line. MLflow wraps a network fault in several layers; the innermost says it best."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError) and cause.strerror:
            return cause.strerror + (f": {cause.filename}" if cause.filename else "")
        cause = cause.__cause__ or cause.__context__
    return clean_text(without_password(" ".join(str(error).split())), 300).rstrip(".") or type(error).__name__
