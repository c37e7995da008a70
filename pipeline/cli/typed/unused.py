"""No setting is ignored in silence: one that nothing reads is refused, and another command's gets a note."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import nullcontext
from functools import cache
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from ...errors import InputError, nearest
from ..help import COMMANDS

CONFIGS = "curveplan.conf"
# Whoever reads these checks every key below them.
_CHECKED_BY_THEIR_READERS = ("tasks", "scenario", "where", "baselines")


def refuse_unread(added: Collection[str], config: Mapping[str, Any], groups: Collection[str]) -> None:
    """`added` are the keys typed with a plus. One may stay if the config, as written, refers to it."""
    written = repr(config)
    for key in added:
        if key.partition(".")[0] in _CHECKED_BY_THEIR_READERS or key.partition("@")[0] in groups:
            continue
        parents = [key[: dot.start()] for dot in re.finditer(r"\.|$", key)]
        referred_to = any(f"${{{parent}}}" in written for parent in parents) or f"${{{key}." in written
        if not referred_to and key not in _known_settings():
            raise InputError(not_a_setting(key))


def notes_on_unused(command: str, typed: Collection[str]) -> Iterator[str]:
    for key in dict.fromkeys(key.partition(".")[0] for key in typed):
        users = [name for name, other in COMMANDS.items() if key in other.reads]
        if users and command not in users:
            yield f"{key} has no effect on `{command}`; it is a setting of {', '.join(users)}."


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
    """Those of the shipped config, with its default groups."""
    running = GlobalHydra.instance().is_initialized()
    with nullcontext() if running else hydra.initialize_config_module(CONFIGS, version_base="1.3"):
        return list(_keys(cast(dict[str, Any], OmegaConf.to_container(hydra.compose("config")))))


def _keys(config: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from _keys(value, f"{prefix}{key}.")
