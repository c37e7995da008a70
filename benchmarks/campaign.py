"""The whole wait for `curveplan train` with no settings, beside another checkout's, and the errors of both.

    python benchmarks/campaign.py ../older/.venv/bin/curveplan
    python benchmarks/campaign.py ../older/.venv/bin/curveplan --rounds 3 --precision fp32

It times the clock, since sharing the cores is the point, so the machine must be otherwise idle. The two
commands take turns, each in an empty folder, and each round has its own seed. Further words are settings
for both.
"""

import argparse
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from curveplan.resources import package_folder

AIM = 1.5
SEED_STEP = 100  # more than any task's repeats, so that no two rounds share a subset
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Run(NamedTuple):
    seconds: float
    errors: dict[str, float]  # each task's mean over its trials
    precisions: set[str]


def run(command: list[str], settings: list[str]) -> Run:
    environment = {name: value for name, value in os.environ.items() if name not in THREAD_LIMITS}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [*command, "train", *settings], cwd=folder, env=environment, capture_output=True, text=True
        )
        seconds = time.perf_counter() - start
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        rows = list(csv.DictReader(Path(folder, "outputs", "measurements.csv").read_text().splitlines()))
    by_task = defaultdict(list)
    for row in rows:
        by_task[row["task"]].append(float(row["error"]))
    errors = {task: statistics.fmean(each) for task, each in by_task.items()}
    return Run(seconds, errors, {row["precision"] for row in rows} - {""})


def networks(settings: list[str]) -> list[str]:
    """The tasks to be trained that have a precision."""
    chosen = next((each[6:].strip("[]").split(",") for each in settings if each.startswith("tasks=")), None)
    files = (package_folder("conf") / "tasks").glob("*.yaml")
    found = [file.stem for file in files if "precision:" in file.read_text()]
    return [task for task in found if task in (chosen or ("mnist", "fashion_mnist", "cifar10", "modelnet40"))]


def report(theirs: list[Run], ours: list[Run]) -> None:
    ratios = [their.seconds / our.seconds for their, our in zip(theirs, ours, strict=True)]
    for name, runs in (("other", theirs), ("this", ours)):
        seconds = ", ".join(f"{each.seconds:.1f}" for each in runs)
        print(f"{name:6} {seconds} s in {', '.join(sorted(runs[0].precisions)) or 'no network'}")
    print(f"{statistics.median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f}); the aim is {AIM}")
    print(f"{'mean error':16}{'other':>8}{'this':>8}{'change':>9}{'seed noise':>12}")
    for task in theirs[0].errors:
        before, after = ([each.errors[task] for each in runs] for runs in (theirs, ours))
        old, new = statistics.fmean(before), statistics.fmean(after)
        noise = f"{statistics.stdev(before):.4f}" if len(before) > 1 else "one round"
        print(f"{task:16}{old:8.4f}{new:8.4f}{new - old:+9.4f}{noise:>12}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path, help="the other checkout's curveplan command")
    parser.add_argument("settings", nargs="*")
    parser.add_argument("--rounds", type=int, default=2, help="seed noise needs two or more")
    parser.add_argument("--precision", choices=("auto", "fp32"), action="append", help="both by default")
    options = parser.parse_intermixed_args()
    commands = [str(options.other.absolute())], [sys.executable, "-m", "curveplan"]
    # Compiled kernels and the data's files are cached after a first use, which is not what is timed.
    for command in commands:
        run(command, [*options.settings, *warm_up(options.settings)])
    for precision in options.precision or ("auto", "fp32"):
        fixed = [f"tasks.{task}.model.precision={precision}" for task in networks(options.settings)]
        settings = [*options.settings, *(fixed if precision != "auto" else ())]
        runs: tuple[list[Run], list[Run]] = [], []
        for turn in range(options.rounds):
            for side in (turn % 2, 1 - turn % 2):
                runs[side].append(run(commands[side], [*settings, f"seed={SEED_STEP * turn}"]))
        print(f"\nprecision={precision}")
        report(*runs)


def warm_up(settings: list[str]) -> list[str]:
    brief = "sizes=[50]", "model.steps=1", "model.epochs=0"
    return ["repeats=1", *(f"tasks.{task}.{each}" for task in networks(settings) for each in brief)]


if __name__ == "__main__":
    main()
