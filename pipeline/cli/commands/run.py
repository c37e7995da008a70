"""`curveplan run`."""

import shlex
from pathlib import Path

from ...api.curves import Curves
from ...io.scenario_file import scenario_to_start_from
from ...io.syntax.writing import write_atomically
from .. import terminal
from ..job import Incomplete, Job
from ..scenario_choice import check_scenario, task_names
from .fit import fit
from .optimize import optimize
from .train import train


def run(job: Job) -> None:
    check_scenario(job)  # before hours of training, not after
    unfinished = None
    if job.settings.measurements:
        terminal.note(f"Nothing to train: the measurements are in {job.settings.measurements}.")
    else:
        try:
            train(job)
        except Incomplete as error:
            unfinished = error
        if job.settings.estimate:
            return
    fit(job)
    if unplanned := _without_a_scenario(job):
        _offer_scenario(job, unplanned)
    else:
        optimize(job)
    if unfinished:
        raise unfinished


def _without_a_scenario(job: Job) -> Curves:
    """The user's own tasks, if they named no scenario: the paper's would plan other tasks than theirs."""
    if job.settings.scenario_file or "scenario" in job.typed:
        return Curves()
    curves, papers = Curves.load(job.folder / "curves.json"), task_names(job)
    asked_for = curves if job.settings.measurements else job.config["tasks"]
    own = Curves({name: curve for name, curve in curves.items() if name in asked_for})
    return own if job.config.get("task_file") or own.keys() - papers else Curves()


def _offer_scenario(job: Job, curves: Curves) -> None:
    text, file = scenario_to_start_from(curves), job.folder / "scenario.yaml"
    if is_new := not file.exists():  # one that is there may have been edited
        write_atomically(file, text)
    terminal.note("No plan was made: that takes a scenario for these tasks. Here is one to start from.\n")
    terminal.results.out(text, highlight=False)
    settings = [f"scenario_file={file}", *[f"out={job.folder}"] * (job.folder != Path("outputs"))]
    planning = ("scenario.", "codecs", "curves", "method", "whole_samples", "max_gap")
    settings += [f"{key}={value}" for key, value in job.typed.items() if key.startswith(planning)]
    where = f"It is in {file}" if is_new else f"{file} was there already, and is left as it was"
    terminal.note(f"{where}. Edit it, then run:\n  curveplan optimize {shlex.join(settings)}")
