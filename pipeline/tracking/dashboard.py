"""MLflow's UI for the store in an output folder, served by this one process."""

import errno
import json
import os
import socket
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .record import main_metrics
from .store import ARTIFACTS, DATABASE, configured_uri, load_mlflow, open_local_store, without_password

HOST = "127.0.0.1"
_TESTED_MLFLOW = "3.18."
_RECENT_RUNS = 50
_MOST_COLUMNS = 12
_PLANS = "tags.stage = 'optimize'"
# With each column's width in pixels. The first four fit beside MLflow's side panels on a laptop.
_PLAN_COLUMNS = {
    "params.`scenario_name`": 120,
    "params.`scenario.budget_bits`": 130,
    "metrics.`weighted_error`": 120,
    "metrics.`energy_mj`": 95,
    "metrics.`sent_bits`": 110,
    "params.`scenario.max_energy_j`": 180,
    "params.`method`": 100,
    "params.`codecs`": 100,
}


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
    """The address of the latest experiment's plans or, if it has none, of its other runs."""
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    runs = client.search_runs(experiments, order_by=["attributes.start_time DESC"], max_results=_RECENT_RUNS)
    if not runs:
        return "#/experiments?workflowType=machine_learning"
    experiment = runs[0].info.experiment_id
    if plans := client.search_runs([experiment], _PLANS, max_results=_RECENT_RUNS):
        logged = {f"params.`{key}`" for run in plans for key in run.data.params}
        columns = [column for column in _PLAN_COLUMNS if column in logged or column.startswith("metrics")]
    else:
        latest_first = dict.fromkeys(key for run in runs for key in main_metrics(run.data.metrics))
        metrics = sorted(latest_first, key=lambda key: "/" in key)  # those of single tasks come last
        columns = [f"metrics.`{key}`" for key in metrics[:_MOST_COLUMNS]]
    # The table shows no metric until it is asked to, and a saved view is the one way for a link to ask.
    state = {
        "searchFilter": _PLANS if plans else "",
        "selectedColumns": columns,
        "columnOrder": ["attributes.`Run Name`", *columns],
        "columnWidths": _PLAN_COLUMNS | {"attributes.`Run Name`": 120 if plans else 300},
    }
    view = {"name": "curveplan", "createdAt": runs[0].info.start_time, "state": json.dumps(state)}
    client.set_experiment_tag(experiment, "mlflow.sharedViewState.curveplan", json.dumps(view))
    return f"#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey=curveplan"


def _serve(uri: str, artifacts: Path, listener: socket.socket, url: str) -> None:
    """Run MLflow's web app in this process, which starts fastest, or else run `mlflow server`.

    Either way the app's start-up hook is off: it only tends MLflow's assistant, and removes Docker
    containers to do so.
    """
    import mlflow

    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    greeting = f"MLflow is at {url} (Ctrl-C stops it)"
    if mlflow.__version__.startswith(_TESTED_MLFLOW):
        import uvicorn

        # The app reads these undocumented variables as it is imported.
        os.environ["_MLFLOW_SERVER_FILE_STORE"] = os.environ["_MLFLOW_SERVER_REGISTRY_STORE"] = uri
        os.environ["_MLFLOW_SERVER_ARTIFACT_ROOT"] = artifacts.as_uri()
        with warnings.catch_warnings(action="ignore"):
            from mlflow.server.fastapi_app import app
        config = uvicorn.Config(app, lifespan="off", log_level="error", timeout_graceful_shutdown=2)
        print(greeting, flush=True)  # the socket is listening already, so an early request just waits
        uvicorn.Server(config).run(sockets=[listener])
        return
    port = listener.getsockname()[1]
    listener.close()
    print(greeting, flush=True)
    options = {"host": HOST, "port": port, "workers": 1, "uvicorn-opts": "--lifespan off"}
    options |= {"backend-store-uri": uri, "default-artifact-root": artifacts.as_uri()}
    subprocess.run([sys.executable, "-m", "mlflow", "server", *(f"--{k}={v}" for k, v in options.items())])
