"""The settings that Hydra cannot apply by itself, and the settings that name a job."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hydra.core.config_store import ConfigStore

from ..errors import InputError
from . import terminal

# They say where and how to run, not what: no part of a job's name.
_PLUMBING = (
    "out",
    "tracking",
    "hydra",
    "workers",
    "scheduler",
    "threads",
    "checkpoint_every_s",
    "figures",
    "own_tasks",
)
SCENARIO_CHANGES = "scenario_changes"
_LONGEST_FOLDER_BYTES = 100


def for_hydra(settings: Sequence[str]) -> list[str]:
    typed = {key: value.strip("'\"") for key, _, value in (setting.partition("=") for setting in settings)}
    # A user's file never passes through Hydra, which would interpolate it. And Hydra knows neither the
    # names of a scenario's tasks and sensors, nor which keys of a link replace which others.
    ours = "(?=tasks|sensors|link)" if typed.get("scenario_file", "null") == "null" else ""
    rewritten = [re.sub(rf"^\+*scenario\.{ours}", f"++{SCENARIO_CHANGES}.", setting) for setting in settings]
    rewritten = [re.sub(r"^\+*scenario\.", "++scenario.", setting) for setting in rewritten]
    if typed.get("task_file", "null") != "null":
        _register_tasks(Path(typed["task_file"]).expanduser())
        rewritten = ["+own_tasks=file", *([] if "tasks" in typed else ["tasks=[]"]), *rewritten]
    return rewritten


def by_key(overrides: Iterable[str]) -> dict[str, str]:
    """The text of each override's value.

    >>> by_key(["+seed=1", "out='my runs'", "~port"])
    {'seed': '1', 'out': 'my runs'}
    """
    pairs = (override.partition("=") for override in overrides)
    return {
        key.lstrip("+").replace(SCENARIO_CHANGES, "scenario", 1): re.sub(r"\\(\W)", r"\1", value).strip("'\"")
        for key, equals, value in pairs
        if equals
    }


def telling(overrides: Iterable[str]) -> dict[str, str]:
    """The overrides that tell one job's results from another's."""
    return {
        key: value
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


def _register_tasks(path: Path) -> None:
    from ..io.syntax.yaml_document import read_yaml

    notes: list[str] = []
    tasks = read_yaml(path, notes=notes, as_hydra=True)
    for note in notes:
        terminal.note(note)
    if not isinstance(tasks, dict) or not tasks or not all(isinstance(task, dict) for task in tasks.values()):
        raise InputError(f"{path}: a task's file starts with its name, and under it data, model and sizes")
    store = ConfigStore.instance()
    for name, task in tasks.items():
        task["folder"] = str(path.resolve().parent / str(task.get("folder", "")))
        store.store(str(name), {}, group="tasks")  # so that tasks=[...] may name it too
    store.store("file", tasks, group="own_tasks", package="tasks")
