"""The command line as people type it, rewritten so that Hydra's grammar takes it."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import OmegaConf
from yaml import YAMLError

from ..errors import InputError

# Unquoted, Hydra refuses accents, brackets and commas, and takes `out=2026` for a number.
_PATHS = ("out", "task_file", "plan", "measurements", "scenario_file", "curves", "scheduler")
# They say where and how to run, not what: no part of a job's name.
_PLUMBING = ("out", "tracking", "hydra", "workers", "scheduler", "threads", "checkpoint_every_s", "own_tasks")
_FILE_SETTINGS = {"scenario": "scenario_file", "tasks": "task_file"}
SCENARIO_CHANGES = "scenario_changes"
_LONGEST_FOLDER_BYTES = 100


def for_hydra(arguments: Sequence[str]) -> list[str]:
    sweep = bool({"--multirun", "-m"} & set(arguments))
    typed = by_key(arguments)
    # A user's file never passes through Hydra, which would interpolate it. And Hydra knows neither the
    # names of a scenario's tasks nor their optional fields.
    ours_to_change = "scenario.tasks." if typed.get("scenario_file", "null") == "null" else "scenario."
    rewritten = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key in _FILE_SETTINGS and value.endswith((".yaml", ".yml", ".json")):
            raise InputError(f"{key}= takes a name; for your own file use {_FILE_SETTINGS[key]}={value}")
        if key in _PATHS and value not in ("", "null") and value[0] not in "'\"":
            paths = value.split(",") if sweep and key != "task_file" else [value]
            argument = f"{key}={','.join(QuotedString(path, Quote.single).with_quotes() for path in paths)}"
        elif key.lstrip("+").startswith(ours_to_change):
            argument = f"++{SCENARIO_CHANGES}{argument.lstrip('+').removeprefix('scenario')}"
        rewritten.append(argument)
    if typed.get("task_file", "null") != "null":
        _register_tasks(Path(typed["task_file"]).expanduser())
        rewritten = ["+own_tasks=file", *([] if "tasks" in typed else ["tasks=[]"]), *rewritten]
    return _options_last(rewritten)


def by_key(overrides: Iterable[str]) -> dict[str, str]:
    """The text of each override's value.

    >>> by_key(["+seed=1", "out='my runs'", "--multirun"])
    {'seed': '1', 'out': 'my runs'}
    """
    pairs = (override.partition("=") for override in overrides if not override.startswith("-"))
    return {key.lstrip("+"): value.strip("'\"") for key, equals, value in pairs if equals}


def telling(overrides: Iterable[str]) -> dict[str, str]:
    """The overrides that tell one job's results from another's."""
    return {
        key.replace(SCENARIO_CHANGES, "scenario", 1): value
        for key, value in by_key(overrides).items()
        if key.partition(".")[0] not in _PLUMBING and (key, value) != ("tasks", "[]")
    }


def folder_name(overrides: Iterable[str]) -> str:
    """A sweep job's folder. The same settings give the same one, so that its training resumes.

    >>> folder_name(["scenario=paper", "method=merged", "out=runs"])
    'scenario=paper,method=merged'
    """
    name = ",".join(f"{key}={value}" for key, value in telling(overrides).items()) or "default"
    safe = re.sub(r"[^\w=,.+-]", "_", name).encode()[:_LONGEST_FOLDER_BYTES].decode(errors="ignore")
    return name if safe == name else f"{safe}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"


def _options_last(arguments: list[str]) -> list[str]:
    """Hydra's parser wants the overrides in one unbroken run."""
    overrides: list[str] = []
    options: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_override = "=" in argument and argument[0] != "-" and previous not in ("--config-dir", "-cd")
        (overrides if is_override else options).append(argument)
    return overrides + options


def _register_tasks(path: Path) -> None:
    from ..formats.syntax.text import read_text

    try:
        tasks = OmegaConf.to_container(OmegaConf.create(read_text(path)))
    except (YAMLError, AssertionError) as error:  # OmegaConf asserts on a file that holds one number
        raise InputError(f"{path} is not a task file in YAML: {' '.join(str(error).split())}") from error
    if not isinstance(tasks, dict) or not tasks or not all(isinstance(task, dict) for task in tasks.values()):
        raise InputError(f"{path}: a task's file starts with its name, and under it data, model and sizes")
    store = ConfigStore.instance()
    for name, task in tasks.items():
        task["folder"] = str(path.resolve().parent / str(task.get("folder", "")))
        store.store(str(name), {}, group="tasks")  # so that tasks=[...] may name it too
    store.store("file", tasks, group="own_tasks", package="tasks")
