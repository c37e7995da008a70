"""From the many ways to type a setting to the one that Hydra's grammar takes."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from ...errors import InputError
from ..help import COMMANDS

SWEEP_FLAGS = ("--multirun", "-m")
# Hydra's own options, and whether a value follows each.
_OPTIONS = {
    **dict.fromkeys(
        (*SWEEP_FLAGS, "--run", "-r", "--resolve", "--hydra-help", "--shell-completion", "-sc"), False
    ),
    **dict.fromkeys(("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"), True),
    **dict.fromkeys(("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"), True),
}
# These are text as it stands. Hydra would refuse accents and brackets, and take `out=2026` for a number.
_TEXT = re.compile(
    r"out|task_file|plan|measurements|scenario_file|curves|scheduler|history|(columns|where)\..+"
)
_TEXT_LISTS = re.compile(r"history|(columns|where)\..+")
_FILE_SETTINGS = {"scenario": "scenario_file", "tasks": "task_file"}
_NUMBER = r"[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?(?: ?[^\d,]+)?")


def respell(command: str, arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The settings, each as KEY=VALUE, and Hydra's own options.

    >>> respell("optimize", ["--method", "merged", "scenario.budget_bits=10,000,000", "--cfg", "job"])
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
        raise InputError(f"in a sweep, commas part the values of {name}; write 1e7, not 10,000,000")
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
    """
    >>> swept_keys(["seed=range(3)", "tasks=[digits,mnist]", "+method=merged,stratified"])
    ['seed', 'method']
    """
    parsed = OverridesParser.create().parse_overrides(list(settings))
    return [setting.key_or_group for setting in parsed if setting.is_sweep_override()]
