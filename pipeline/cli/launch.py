"""From the command line, through Hydra, to one call of a command for each job."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ..errors import InputError, suggest
from ..resources import package_folder
from ..tracking import Tracker
from . import terminal
from .job import Incomplete, Job
from .overrides import folder_name, for_hydra, telling
from .settings import Settings

_CONFIGS = "curveplan.conf"
_BAD_PATHS = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def launch(command: str, arguments: Sequence[str]) -> int:
    """The worst exit status of the command's jobs. One that fails does not stop the others."""
    statuses = []
    trackers: dict[tuple[Path, bool, str], Tracker] = {}  # so that a dead server is waited for only once

    def run_job(config: DictConfig) -> None:
        run = getattr(import_module(f".commands.{command}", __package__), command)
        statuses.append(_status(lambda: run(_job(command, config, trackers))))

    def run_hydra() -> None:
        sys.argv = [f"curveplan {command}", *for_hydra(arguments)]
        try:
            hydra.main(f"pkg://{_CONFIGS}", "config", version_base="1.3")(run_job)()
        except (TypeError, ValueError) as error:
            # OmegaConf has no error of its own for a word where a list's index belongs.
            if word := re.match(r"(?:Index|invalid literal for int\(\) with base 10:) ('.*?')", str(error)):
                raise InputError(f"{word[1]} follows a list in a setting; count its items from 0") from error
            raise

    terminal.tolerate_any_encoding()
    OmegaConf.register_new_resolver("job_folder", folder_name, replace=True)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra prints its errors itself, and exits with 1
    os.environ["MPLBACKEND"] = "agg"  # a notebook's shell names its own, which we may lack
    argv = sys.argv
    try:
        return max([_status(run_hydra), *statuses])
    finally:
        sys.argv = argv


def _job(command: str, config: DictConfig, trackers: dict[tuple[Path, bool, str], Tracker]) -> Job:
    resolved = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    settings, context = Settings.from_config(resolved), HydraConfig.get()
    typed, folder = telling(context.overrides.task), settings.out
    if context.mode == RunMode.MULTIRUN:
        folder = Path(context.sweep.dir, context.sweep.subdir)
        terminal.note(f"Job {context.job.num + 1}: {' '.join(map('='.join, typed.items()))}")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file; name a folder")
    store = settings.out, settings.tracking and command != "dashboard", settings.experiment
    if store not in trackers:
        trackers[store] = Tracker(store[0], enabled=store[1], experiment=store[2], warn=terminal.warn)
    file = settings.scenario_file
    scenario_name = file.stem if file else str(context.runtime.choices.get("scenario"))
    return Job(settings, resolved, typed, scenario_name, folder, trackers[store])


def _status(action: Callable[[], None]) -> int:
    """Run `action`, and turn the failures that are no fault of ours into a message and an exit status."""
    try:
        action()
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
    """Hydra's message without its search paths and links, and with the nearest right name."""
    text = str(error)
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).partition("/")
        shipped = sorted(file.stem for file in (package_folder("conf") / group).glob("*.yaml"))
        return f"{group}={name} is unknown; {suggest(name, error.options or shipped)}"
    if unknown := re.match(r"Could not override '(.+?)'", text):
        return f"{unknown[1]} is not a setting; {_nearest_setting(unknown[1])}"
    lines = [*text.splitlines(), *str(error.__cause__ or "").splitlines()[:1]]
    said = " ".join(line.strip() for line in lines if not re.match(r"\s*(See http|\w+_type=)", line))
    said = re.split(r"Config search path| expecting \{", said)[0].strip()
    return f"{said}; a setting reads KEY=VALUE" if isinstance(error, OverrideParseException) else said


def _nearest_setting(key: str) -> str:
    with hydra.initialize_config_module(_CONFIGS, version_base="1.3"):
        known = list(_keys(cast(dict[str, Any], OmegaConf.to_container(hydra.compose("config")))))
    nested = [name for name in known if name.endswith(f".{key}")]
    remedy = f"did you mean {nested[0]!r}?" if nested else suggest(key, known)
    if remedy.startswith("did you mean") and repr(key) not in remedy:
        return f"{remedy} (+{key}=... adds a new one)"
    return f"--help lists them, and +{key}=... adds a new one"


def _keys(config: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from _keys(value, f"{prefix}{key}.")
