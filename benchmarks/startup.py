"""Whole processes, paired: `curveplan optimize` against a CVXPY script that solves and plots its scenario.

    python benchmarks/startup.py [PAIRS]

Each ratio is a median over the pairs, relative to the script's whole run. Use an otherwise idle machine.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

PEER = """
import json, sys
import cvxpy
import matplotlib.pyplot as plt
from solver_reference import solve_with_cvxpy

scenario = json.load(open("outputs/plan.json"))["scenario"]
print(solve_with_cvxpy(scenario).objective)
plt.step([task["deadline_s"] for task in scenario["tasks"]], range(len(scenario["tasks"])))
plt.savefig("peer.png")
"""
OPTIMIZE = ["-m", "curveplan", "optimize"]


def timed(arguments, folder, **variables):
    """The seconds until the process first writes to standard output, and until it exits."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "MPLBACKEND": "agg"} | variables
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        process.stdout.readline()
        printed = time.perf_counter() - start
        process.communicate()
    if process.returncode:
        sys.exit(f"{arguments[:3]} failed with status {process.returncode}")
    return printed, time.perf_counter() - start


def count_runs(folder):
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{folder}/outputs/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("curveplan").experiment_id])
    return sum(run.info.status == "FINISHED" for run in runs)


def main(pairs):
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    with TemporaryDirectory() as folder:
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), f"{folder}/cache")
        printed, exited = timed(OPTIMIZE, folder, **caches)
        print(f"First run, with empty caches: prints at {printed:.2f} s, exits at {exited:.2f} s")
        timed(["-c", PEER], folder, **caches)
        times = [
            (timed(["-c", PEER], folder, **caches)[1], *timed(OPTIMIZE, folder, **caches))
            for _ in range(pairs)
        ]
        print(f"CVXPY script: {median(row[0] for row in times):.2f} s")
        for column, event in ((1, "prints"), (2, "exits")):
            seconds, ratio = (
                median(row[column] for row in times),
                median(row[column] / row[0] for row in times),
            )
            print(f"curveplan optimize {event} at {seconds:.2f} s, {ratio:.2f} times the script")
        print(f"{count_runs(folder)} of {pairs + 1} runs are in the MLflow store")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 9)
