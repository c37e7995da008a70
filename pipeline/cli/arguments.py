"""Command-line arguments: conversion to Hydra's override grammar, and checks for unknown settings."""

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from ..errors import InputError, nearest
from . import terminal
from .job import SCENARIO_CHANGES
from .main import COMMANDS

SWEEP_FLAGS = ("--multirun", "-m")
# Hydra's own options, and whether a value follows each.
_OPTIONS = {
    **dict.fromkeys(
        (*SWEEP_FLAGS, "--run", "-r", "--resolve", "--hydra-help", "--shell-completion", "-sc"), False
    ),
    **dict.fromkeys(("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"), True),
    **dict.fromkeys(("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"), True),
}
# These values are literal text. Hydra would refuse accents and brackets, and take `out=2026` for a number.
_TEXT = re.compile(
    r"out|task_file|plan|meter|radio|measurements|scenario_file|curves|scheduler|history|(columns|where)\..+"
)
_TEXT_LISTS = re.compile(r"history|(columns|where)\..+")
_FILE_SETTINGS = {"scenario": "scenario_file", "tasks": "task_file"}
_NUMBER = r"[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?(?: ?[^\d,]+)?")
# These settings say where and how to run. They do not affect results, so they do not name a job.
_EXECUTION_SETTINGS = (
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
_LONGEST_FOLDER_BYTES = 100
CONFIGS = "curveplan.conf"
# The code that reads these settings checks every key below them.
_CHECKED_BY_THEIR_READERS = ("tasks", "scenario", "where", "baselines")


def normalize(command: str, arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The settings, each as KEY=VALUE, and Hydra's own options.

    >>> normalize("optimize", ["--method", "merged", "scenario.budget_bits=10,000,000", "--cfg", "job"])
    (['method=merged', 'scenario.budget_bits=10000000'], ['--cfg', 'job'])
    """
    settings: list[str] = []
    options: list[str] = []
    words = list(arguments)
    while words:
        word = words.pop(0)
        flag, equals, value = word.partition("=")
        has_value = not equals and bool(words) and "=" not in words[0] and not words[0].startswith("--")
        if flag in _OPTIONS:
            options += [word, words.pop(0)] if _OPTIONS[flag] and not equals and words else [word]
        elif word.startswith("-"):
            value = value if equals else words.pop(0) if has_value else "true"
            settings.append(f"{flag.lstrip('-').replace('-', '_')}={value}")
        elif equals or word.startswith("~"):
            settings.append(word)
        elif settings and re.search(rf"={_NUMBER}$", settings[-1]) and re.fullmatch(r"[^\W\d][\w/]*|%", word):
            settings[-1] += f" {word}"  # a shell splits `50 MB`
        else:
            settings.append(_as_file(command, word))
    sweep = bool(set(SWEEP_FLAGS) & set(options))
    return [_for_the_grammar(setting, sweep) for setting in settings], options


def _as_file(command: str, word: str) -> str:
    files = COMMANDS[command].files
    if not (Path(word).suffix or Path(word).is_file()) or not files:
        raise InputError(f"{word[:80]!r} is not a setting; a setting reads KEY=VALUE, and --help lists them")
    if len(files) > 1:
        raise InputError(f"say what {word} holds: {' or '.join(f'{key}={word}' for key in files)}")
    return f"{files[0]}={word}"


def _for_the_grammar(setting: str, sweep: bool) -> str:
    key, equals, value = setting.partition("=")
    name = key.lstrip("+")
    if name in _FILE_SETTINGS and value.endswith((".yaml", ".yml", ".json")):
        raise InputError(f"{name}= takes a name; for your own file use {_FILE_SETTINGS[name]}={value}")
    if name.startswith("where."):  # a column's name is matched by its letters and digits
        key = "++where." + re.sub(r"\W", "_", name.removeprefix("where."), flags=re.ASCII)
    if not _parses(f"{key}=0"):
        raise InputError(
            f"{key[:80]!r} cannot be typed as a setting, whose name has only a-z, digits, _ and dots; "
            "give a task or a sensor by its index, as in scenario.tasks.0.weight=2"
        )
    if not equals or value in ("", "null") or value[0] in "'\"":
        return f"{key}{equals}{value}"
    if _TEXT.fullmatch(name):
        return f"{key}={_as_text(value, sweep and name != 'task_file', bool(_TEXT_LISTS.fullmatch(name)))}"
    if _THOUSANDS.fullmatch(value) and not sweep:
        value = value.replace(",", "")
    elif sweep and re.search(r"\d,0\d\d\b", value):
        raise InputError(f"in a sweep, commas separate the values of {name}; write 1e7, not 10,000,000")
    elif not sweep and re.fullmatch(r"[+-]?\d+,\d+", value):
        raise InputError(f"write {name}={value.replace(',', '.')} for one number, or add --multirun for two")
    return f"{key}={value if _parses(f'{key}={value}') else _as_text(value, sweep, lists=True)}"


def _as_text(value: str, sweep: bool, lists: bool) -> str:
    def quoted(parts: Sequence[str]) -> Iterator[str]:
        return (QuotedString(part, Quote.single).with_quotes() for part in parts)

    if lists and value.startswith("[") and value.endswith("]"):
        items = (item.strip().strip("'\"") for item in value[1:-1].split(","))
        return f"[{','.join(quoted([item for item in items if item]))}]"
    return ",".join(quoted(value.split(",") if sweep else [value]))


def _parses(setting: str) -> bool:
    try:
        OverridesParser.create().parse_override(setting)
    except HydraException:
        return False
    return True


def swept_keys(settings: Sequence[str]) -> list[str]:
    """The keys that are given several values.

    >>> swept_keys(["seed=range(3)", "tasks=[digits,mnist]", "+method=merged,stratified"])
    ['seed', 'method']
    """
    parsed = OverridesParser.create().parse_overrides(list(settings))
    return [setting.key_or_group for setting in parsed if setting.is_sweep_override()]


def for_hydra(settings: Sequence[str]) -> list[str]:
    """The overrides to give Hydra, with scenario changes and a task file routed around it."""
    typed = {key: value.strip("'\"") for key, _, value in (setting.partition("=") for setting in settings)}
    # A user's file never passes through Hydra, which would interpolate it. And Hydra knows neither the
    # names of a scenario's tasks and sensors, nor which keys of a link replace which others.
    ours = "(?=tasks|sensors|link)" if typed.get("scenario_file", "null") == "null" else ""
    rewritten = [re.sub(rf"^\+*scenario\.{ours}", f"++{SCENARIO_CHANGES}.", setting) for setting in settings]
    rewritten = [re.sub(r"^\+*scenario\.", "++scenario.", setting) for setting in rewritten]
    rewritten = [re.sub(r"^\+*radio=", "radio_preset=", setting) for setting in rewritten]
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
        _as_typed(key): re.sub(r"\\(\W)", r"\1", value).strip("'\"") for key, equals, value in pairs if equals
    }


def _as_typed(key: str) -> str:
    """Undo the renaming of a key by `for_hydra`."""
    return key.lstrip("+").replace(SCENARIO_CHANGES, "scenario", 1).replace("radio_preset", "radio", 1)


def distinguishing(overrides: Iterable[str]) -> dict[str, str]:
    """The overrides that distinguish one job's results from another's."""
    return {
        key: value
        for key, value in by_key(overrides).items()
        if key.partition(".")[0] not in _EXECUTION_SETTINGS and (key, value) != ("tasks", "[]")
    }


def folder_name(overrides: Iterable[str]) -> str:
    """A sweep job's folder. The same settings give the same one, so that its training resumes.

    >>> folder_name(["scenario=paper", "method=merged", "out=runs"])
    'scenario=paper,method=merged'
    """
    name = ",".join(f"{key}={value}" for key, value in distinguishing(overrides).items()) or "default"
    safe = re.sub(r"[^\w=,.+-]", "_", name).encode()[:_LONGEST_FOLDER_BYTES].decode(errors="ignore")
    return name if safe == name else f"{safe}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"


def _register_tasks(path: Path) -> None:
    from ..io.documents import read_yaml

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


def refuse_unread(added: Collection[str], config: Mapping[str, Any], groups: Collection[str]) -> None:
    """Refuse a key that was `added` with a plus, unless it is known or an interpolation refers to it."""
    written = repr(config)
    for key in added:
        if key.partition(".")[0] in _CHECKED_BY_THEIR_READERS or key.partition("@")[0] in groups:
            continue
        parents = [key[: dot.start()] for dot in re.finditer(r"\.|$", key)]
        referred_to = any(f"${{{parent}}}" in written for parent in parents) or f"${{{key}." in written
        if not referred_to and key not in _known_settings():
            raise InputError(not_a_setting(key))


def notes_on_unused(command: str, typed: Collection[str]) -> Iterator[str]:
    """A note for each typed setting that belongs only to other commands."""
    if command == "train" and "adaptive" in typed:
        command = "run"  # it plans as it trains
    for key in dict.fromkeys(key.partition(".")[0] for key in typed):
        users = [name for name, other in COMMANDS.items() if key in other.reads]
        if users and command not in users:
            hint = " A scenario's radio is scenario.link.radio." * (key == "radio")
            yield f"{key} has no effect on `{command}`; it is a setting of {', '.join(users)}.{hint}"


def not_a_setting(key: str) -> str:
    known = _known_settings()
    nested = [name for name in known if name.endswith(f".{key}")]
    meant = nested[0] if nested else nearest(key, known)
    if key in known or key.startswith("tasks."):
        return (
            f"{key} is not among these tasks' settings; +{key}=... adds a setting to a task that is trained"
        )
    return f"{key} is not a setting; " + (f"did you mean {meant!r}?" if meant else "--help lists them")


@cache
def _known_settings() -> list[str]:
    """The keys of the shipped config, with its default groups."""
    running = GlobalHydra.instance().is_initialized()
    with nullcontext() if running else hydra.initialize_config_module(CONFIGS, version_base="1.3"):
        return list(_keys(cast(dict[str, Any], OmegaConf.to_container(hydra.compose("config")))))


def _keys(config: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from _keys(value, f"{prefix}{key}.")
