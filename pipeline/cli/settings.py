"""The settings of conf/config.yaml, checked before any work starts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ..errors import InputError
from ..measuring.task import whole_number

_LARGEST_SEED = 2**31  # leaves room for repeats and for validation's seeds, below numpy's limit


@dataclass(frozen=True)
class Settings:
    out: Path
    seed: int
    codecs: str | tuple[str, ...]  # `all`, or names
    figures: tuple[str, ...]
    profile: str
    repeats: int | None
    device: str
    threads: int | None
    workers: int | None
    scheduler: str | None
    checkpoint_every_s: float
    estimate: bool
    plan: Path | None
    measurements: Path | None
    encoding: str | None
    form: str
    scenario_file: Path | None
    curves: str | None
    method: str
    whole_samples: bool
    max_gap: float
    draws: int
    tracking: bool
    experiment: str
    port: int

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        read = _Reader(config)
        settings = cls(
            out=Path(read.text("out")).expanduser(),
            seed=read.count("seed", least=0),
            codecs="all" if config["codecs"] == "all" else read.names("codecs"),
            figures=tuple(dict.fromkeys(["png", *read.names("figures")])),
            profile=read.text("profile.name"),
            repeats=read.optional_count("repeats"),
            device=read.choice("device", "auto", "cpu", "cuda", "mps"),
            threads=read.optional_count("threads"),
            workers=None if config["workers"] is None else read.count("workers", least=0),
            scheduler=read.optional_text("scheduler"),
            checkpoint_every_s=read.seconds("checkpoint_every_s"),
            estimate=read.switch("estimate"),
            plan=read.optional_path("plan"),
            measurements=read.optional_path("measurements"),
            encoding=read.optional_text("encoding"),
            form=read.choice("form", "power", "floor", "forecast"),
            scenario_file=read.optional_path("scenario_file"),
            curves=read.optional_text("curves"),
            method=read.choice("method", "merged", "stratified"),
            whole_samples=read.switch("whole_samples"),
            max_gap=read.seconds("max_gap"),
            draws=read.count("draws", least=1),
            tracking=read.switch("tracking.enabled"),
            experiment=read.text("tracking.experiment"),
            port=read.count("port", least=0),
        )
        if settings.seed > _LARGEST_SEED:
            raise InputError(f"seed must be at most {_LARGEST_SEED}, not {settings.seed}")
        if settings.workers and settings.scheduler:
            raise InputError("workers= starts local processes and scheduler= uses a cluster; give only one")
        if not re.fullmatch(r"\w[\w.-]{0,59}", settings.profile):
            raise InputError(f"profile.name {settings.profile!r} names files; use letters, digits, _ and -")
        return settings


class _Reader:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self._config = config

    def value(self, key: str) -> object:
        value: object = self._config
        for part in key.split("."):
            value = value.get(part) if isinstance(value, Mapping) else None
        return value

    def text(self, key: str) -> str:
        value = self.value(key)
        if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
            raise InputError(f"{key} needs a name, not {value!r}")
        return str(value)

    def names(self, key: str) -> tuple[str, ...]:
        value = self.value(key)
        return tuple(map(str, value if isinstance(value, list) else [value]))

    def optional_text(self, key: str) -> str | None:
        return None if self.value(key) is None else self.text(key)

    def optional_path(self, key: str) -> Path | None:
        return None if self.value(key) is None else Path(self.text(key)).expanduser()

    def choice(self, key: str, *choices: str) -> str:
        value = str(self.value(key))
        if value not in choices:
            raise InputError(f"{key}={value} is unknown; choose from {', '.join(choices)}")
        return value

    def count(self, key: str, *, least: int) -> int:
        return whole_number(self.value(key), key, least=least)

    def optional_count(self, key: str) -> int | None:
        return None if self.value(key) is None else self.count(key, least=1)

    def seconds(self, key: str) -> float:
        value = self.value(key)
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < float("inf"):
            raise InputError(f"{key} must be a number of seconds, not {value!r}")
        return value

    def switch(self, key: str) -> bool:
        value = self.value(key)
        if not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {value!r}")
        return value
