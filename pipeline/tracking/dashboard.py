"""MLflow's UI for the store in an output folder, served by this one process."""

import errno
import os
import socket
import warnings
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .store import ARTIFACTS, DATABASE, configured_uri, load_mlflow, open_local_store, without_password

HOST = "127.0.0.1"


def serve_dashboard(out: Path, port: int) -> None:
    """Print the address of the runs table, and serve until Ctrl-C. Port 0 takes any free one."""
    out = out.resolve()
    elsewhere = configured_uri()
    if elsewhere and elsewhere.startswith("http"):
        raise InputError(
            f"MLFLOW_TRACKING_URI sends runs to {without_password(elsewhere)}: open that address, "
            f"or unset the variable to see the runs in {out}"
        )
    if not elsewhere and not (out / DATABASE).is_file():
        raise InputError(
            f"{out / DATABASE} does not exist: run `curveplan run` first, or set out= to its folder"
        )
    with _listen(port) as listener, suppress(KeyboardInterrupt):
        load_mlflow()
        uri = elsewhere or open_local_store(out)
        url = f"http://{HOST}:{listener.getsockname()[1]}/{_runs_page(uri)}"
        _serve(uri, out / ARTIFACTS, listener, url)


def _listen(port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"port={port} is not a port: choose one from 1024 to 65535")
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        fault = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise InputError(f"port {port} {fault}: choose another, or port=0 for any free one") from error


def _runs_page(uri: str) -> str:
    """The runs table of the experiment last logged to. MLflow's front page shows no runs."""
    from mlflow import MlflowClient

    from .upload import latest_run

    client = MlflowClient(uri)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    latest = latest_run(client, experiments)
    page = f"experiments/{latest.info.experiment_id}/runs" if latest else "experiments"
    return f"#/{page}?workflowType=machine_learning"


def _serve(uri: str, artifacts: Path, listener: socket.socket, url: str) -> None:
    """Run the app that `mlflow server` runs, without its four workers and its job runners."""
    import uvicorn

    # How `mlflow server` configures its workers. The app reads these as it is imported.
    os.environ["_MLFLOW_SERVER_FILE_STORE"] = os.environ["_MLFLOW_SERVER_REGISTRY_STORE"] = uri
    os.environ["_MLFLOW_SERVER_ARTIFACT_ROOT"] = artifacts.as_uri()
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    with warnings.catch_warnings(action="ignore"):
        from mlflow.server.fastapi_app import app

    # The app's start-up hook only tends MLflow's assistant, and removes Docker containers to do so.
    config = uvicorn.Config(app, lifespan="off", log_level="error", timeout_graceful_shutdown=2)
    # The socket is listening already, so an early request just waits.
    print(f"MLflow is at {url} (Ctrl-C stops it)", flush=True)
    uvicorn.Server(config).run(sockets=[listener])
