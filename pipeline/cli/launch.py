"""Runs a command through Hydra, once for each job, and turns expected failures into an exit status."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException
from yaml import YAMLError

from ..errors import InputError, suggest
from ..resources import installation_advice, package_folder
from ..tracking import Tracker
from . import sweep, terminal
from .arguments import (
    CONFIGS,
    SWEEP_FLAGS,
    by_key,
    distinguishing,
    folder_name,
    for_hydra,
    normalize,
    not_a_setting,
    notes_on_unused,
    refuse_unread,
    swept_keys,
)
from .job import Incomplete, Job, Settings
from .main import COMMANDS, UNTRACKED

_BAD_PATHS = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def launch(command: str, arguments: Sequence[str]) -> int:
    """Run the command's jobs, and return their worst exit status. A failure does not stop the others."""
    terminal.tolerate_any_encoding()
    OmegaConf.register_new_resolver("job_folder", folder_name, replace=True)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra prints its errors itself, and exits with 1
    os.environ["MPLBACKEND"] = "agg"  # a notebook's shell names its own, which we may lack
    statuses = [0]

    def run_all() -> None:
        settings, options = normalize(command, arguments)
        with TemporaryDirectory() as results_folder:
            _run_hydra(_Runner(command, settings, Path(results_folder)), options)
            results = sweep.load_results(Path(results_folder))
        statuses.extend(result.status for result in results)
        sweep.summarise(command, results)

    with terminal.showing_messages():
        return max(status_of(run_all), *statuses)


@dataclass
class _Runner:
    command: str
    settings: Sequence[str]
    results_folder: Path  # where the jobs leave their results
    # Kept from job to job, so that a dead server is waited for only once.
    trackers: dict[tuple[Path, bool, str], Tracker] = field(default_factory=dict)

    def run_job(self, config: DictConfig) -> None:
        jobs: list[Job] = []

        def work() -> None:
            jobs.append(self._job(config))
            module = import_module(f".commands.{COMMANDS[self.command].module}", __package__)
            getattr(module, self.command)(jobs[0])

        with terminal.showing_messages():  # again, since a launcher may run this in another process
            status, context = status_of(work), HydraConfig.get()
        result = sweep.JobResult(status)
        if context.mode == RunMode.MULTIRUN:
            typed = by_key(context.overrides.task)
            swept = {key: typed.get(key, "") for key in swept_keys(self.settings)}
            records, figures = (jobs[0].tracker.records, jobs[0].settings.figures) if jobs else ((), ())
            result = sweep.JobResult(status, swept, tuple(records), Path(context.sweep.dir), figures)
        sweep.save_result(
            result, self.results_folder, OmegaConf.select(cast(DictConfig, context), "job.num", default=0)
        )

    def _job(self, config: DictConfig) -> Job:
        context = HydraConfig.get()
        added = distinguishing(setting for setting in self.settings if setting.startswith("+"))
        written = cast(dict[str, Any], OmegaConf.to_container(config))
        refuse_unread(added, written, context.runtime.choices)
        resolved = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        settings, typed = Settings.of(resolved), distinguishing(context.overrides.task)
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
            settings.tracking.enabled and self.command not in UNTRACKED,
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


def _run_hydra(runner: _Runner, options: Sequence[str]) -> None:
    def run_job(config: DictConfig) -> None:  # Hydra wants a plain function
        runner.run_job(config)

    # Hydra's parser wants the settings in one unbroken run.
    argv, sys.argv = sys.argv, [f"curveplan {runner.command}", *for_hydra(runner.settings), *options]
    try:
        if options or any(setting.lstrip("+~").startswith("hydra") for setting in runner.settings):
            hydra.main(f"pkg://{CONFIGS}", "config", version_base="1.3")(run_job)()
        else:  # hydra.main composes the config twice, which is a seventh of the wait for a plan
            with hydra.initialize_config_module(CONFIGS, version_base="1.3"):
                config = hydra.compose("config", sys.argv[1:], return_hydra_config=True)
                HydraConfig.instance().set_config(config)
                run_job(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]))
    except (TypeError, ValueError, ConfigCompositionException) as error:
        if message := _faulty_override(error, runner.settings, options):
            raise InputError(message) from error
        raise
    finally:
        sys.argv = argv


def _faulty_override(error: Exception, settings: Sequence[str], options: Sequence[str]) -> str | None:
    """Which setting kept Hydra from composing the config, and the remedy. None if that is not known."""
    typed, cause = by_key(settings), error.__cause__
    if isinstance(cause, ConfigAttributeError | ConfigKeyError):
        missing = (key for key in typed if f"{key}.".startswith(f"{cause.full_key}."))
        return not_a_setting(next(missing, str(cause.full_key)))
    is_sweep = set(SWEEP_FLAGS) & set(options) or "hydra.mode" in typed
    if not is_sweep and (swept := swept_keys(settings)):
        key = swept[0]
        return f"for a list, write {key}=[{typed[key]}]; for a run with each value, add --multirun"
    # OmegaConf has no error class for a word in place of a list's index, so only its text tells.
    if word := re.search(
        r"(?:\bIndex|invalid literal for int\(\) with base 10:) ('.*?')", f"{error} {cause}"
    ):
        return f"{word[1]} follows a list in a setting; count its items from 0"
    return None


def status_of(action: Callable[[], None]) -> int:
    """Run `action`: 0 if it ends, 2 for bad input, and 1 for work that could not be finished."""
    try:
        action()
    except ModuleNotFoundError as error:
        if not (advice := installation_advice(error)):
            raise
        terminal.fail(advice)
        return 1
    except InputError as error:
        terminal.fail(str(error))
        return 2
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        terminal.fail(_explain(error))
        return 2
    except Incomplete as error:
        terminal.fail(str(error))
        return 1
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        terminal.fail(f"{place}{error.strerror or error}. Files written so far are intact.")
        return 2 if isinstance(error, _BAD_PATHS) else 1
    return 0


def _explain(error: Exception) -> str:
    """Hydra's message without its search paths and links, and with the nearest valid name."""
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).partition("/")
        shipped = sorted(file.stem for file in (package_folder("conf") / group).glob("*.yaml"))
        return f"{group}={name} is unknown; {suggest(name, error.options or shipped)}"
    lines = [*str(error).splitlines(), *str(error.__cause__ or "").splitlines()[:1]]
    text = " ".join(line.strip() for line in lines if not re.match(r"\s*(See http|\w+_type=)", line))
    return text.partition("Config search path")[0].strip()
