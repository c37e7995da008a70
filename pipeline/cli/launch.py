"""From the command line, through Hydra, to one call of a command for each job."""

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import ConfigCompositionException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ..errors import InputError
from ..tracking import Tracker
from . import sweep, terminal
from .job import Job
from .overrides import by_key, folder_name, for_hydra, telling
from .settings import Settings
from .typed.failures import status_of
from .typed.spelling import respell, swept_keys
from .typed.unused import CONFIGS, notes_on_unused, refuse_unread


def launch(command: str, arguments: Sequence[str]) -> int:
    """The worst exit status of the command's jobs. One that fails does not stop the others."""
    terminal.tolerate_any_encoding()
    OmegaConf.register_new_resolver("job_folder", folder_name, replace=True)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra prints its errors itself, and exits with 1
    os.environ["MPLBACKEND"] = "agg"  # a notebook's shell names its own, which we may lack
    statuses = [0]

    def run_all() -> None:
        settings, options = respell(command, arguments)
        with TemporaryDirectory() as mailbox:
            _run_hydra(_Runner(command, settings, Path(mailbox)), options)
            outcomes = sweep.collect(Path(mailbox))
        statuses.extend(outcome.status for outcome in outcomes)
        sweep.summarise(command, outcomes)

    with terminal.showing_messages():
        return max(status_of(run_all), *statuses)


@dataclass
class _Runner:
    command: str
    settings: Sequence[str]
    mailbox: Path  # where the jobs leave their outcomes
    # Kept from job to job, so that a dead server is waited for only once.
    trackers: dict[tuple[Path, bool, str], Tracker] = field(default_factory=dict)

    def run_job(self, config: DictConfig) -> None:
        run = _command_function(self.command)
        jobs: list[Job] = []

        def work() -> None:
            jobs.append(self._job(config))
            run(jobs[0])

        with terminal.showing_messages():  # again, since a launcher may run this in another process
            status, context = status_of(work), HydraConfig.get()
        outcome = sweep.Outcome(status)
        if context.mode == RunMode.MULTIRUN:
            typed = by_key(context.overrides.task)
            swept = {key: typed.get(key, "") for key in swept_keys(self.settings)}
            records, figures = (jobs[0].tracker.records, jobs[0].settings.figures) if jobs else ((), ())
            outcome = sweep.Outcome(status, swept, tuple(records), Path(context.sweep.dir), figures)
        sweep.leave(outcome, self.mailbox, OmegaConf.select(cast(DictConfig, context), "job.num", default=0))

    def _job(self, config: DictConfig) -> Job:
        context = HydraConfig.get()
        added = telling(setting for setting in self.settings if setting.startswith("+"))
        written = cast(dict[str, Any], OmegaConf.to_container(config))
        refuse_unread(added, written, context.runtime.choices)
        resolved = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        settings, typed = Settings.of(resolved), telling(context.overrides.task)
        folder, swept = settings.out, swept_keys(self.settings)
        if context.mode == RunMode.MULTIRUN:  # where any setting counts, since it names the job's folder
            folder = Path(context.sweep.dir, context.sweep.subdir)
            terminal.note(f"Job {context.job.num + 1}: {' '.join(map('='.join, typed.items()))}")
        else:
            for note in notes_on_unused(self.command, by_key(self.settings)):
                terminal.note(note)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"out={folder} is a file; name a folder")
        store = (
            settings.out,
            settings.tracking.enabled and self.command != "dashboard",
            settings.tracking.experiment,
        )
        if store not in self.trackers:
            self.trackers[store] = Tracker(
                store[0], enabled=store[1], experiment=store[2], warn=terminal.warn
            )
        self.trackers[store].records.clear()
        file = settings.scenario_file
        scenario_name = file.stem if file else str(context.runtime.choices.get("scenario"))
        return Job(settings, resolved, typed, tuple(swept), scenario_name, folder, self.trackers[store])


def _command_function(command: str) -> Any:
    group = {"fit": "fitting", "need": "fitting", "optimize": "planning"}.get(command, "training")
    group = "studies" if command in ("compare", "simulate") else group
    old = (Path(__file__).parent / "commands" / f"{command}.py").exists()  # SHIM
    return getattr(import_module(f".commands.{command if old else group}", __package__), command)


def _run_hydra(runner: _Runner, options: Sequence[str]) -> None:
    def run_job(config: DictConfig) -> None:  # Hydra wants a plain function
        runner.run_job(config)

    # Hydra's parser wants the settings in one unbroken run.
    argv, sys.argv = sys.argv, [f"curveplan {runner.command}", *for_hydra(runner.settings), *options]
    try:
        hydra.main(f"pkg://{CONFIGS}", "config", version_base="1.3")(run_job)()
    except (TypeError, ValueError, ConfigCompositionException) as error:
        # OmegaConf has no error of its own for a word where a list's index belongs.
        said = f"{error} {error.__cause__}"
        if word := re.search(r"(?:\bIndex|invalid literal for int\(\) with base 10:) ('.*?')", said):
            raise InputError(f"{word[1]} follows a list in a setting; count its items from 0") from error
        raise
    finally:
        sys.argv = argv
