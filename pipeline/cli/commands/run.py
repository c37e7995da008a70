"""`curveplan run`."""

from .. import terminal
from ..job import Incomplete, Job
from ..scenario_choice import check_scenario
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
    optimize(job)
    if unfinished:
        raise unfinished
