"""A task as its YAML gives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ..errors import InputError, suggest

_REQUIRED = ("data", "model", "sizes")
_OPTIONAL = ("repeats", "folder")


@dataclass(frozen=True)
class Task:
    name: str
    data: Mapping[str, Any]  # what Hydra instantiates to a data set
    model: Mapping[str, Any]  # and to a scikit-learn estimator
    sizes: tuple[int, ...]
    repeats: int = 1
    folder: str | None = None  # where the user's own modules are, and what `data.path` starts from

    @classmethod
    def from_config(cls, name: str, config: object) -> Self:
        where = f"task {name!r}"
        if not isinstance(config, Mapping):
            raise InputError(
                f"{where}: a task's file starts with its name, and under it data, model and sizes"
            )
        for key in config:
            if key not in _REQUIRED + _OPTIONAL:
                raise InputError(f"{where}: unknown key {key!r}; {suggest(str(key), _REQUIRED + _OPTIONAL)}")
        for key in ("data", "model"):
            if not isinstance(config.get(key), Mapping) or "_target_" not in config[key]:
                raise InputError(f"{where}: {key} needs a _target_, the dotted name of what builds it")
        if not isinstance(config.get("sizes"), list) or not config["sizes"]:
            raise InputError(f"{where}: sizes must be a list of sample counts, such as [100, 300, 1000]")
        sizes = {whole_number(size, f"{where}: each of sizes", least=2) for size in config["sizes"]}
        repeats = whole_number(config.get("repeats", 1), f"{where}: repeats", least=1)
        data, folder = dict(config["data"]), config.get("folder")
        # Absolute, so that workers and a later validation find them from any directory.
        folder = folder and str(Path(str(folder)).expanduser().absolute())
        if isinstance(data.get("path"), str):
            data["path"] = str(Path(folder or Path.cwd(), Path(data["path"]).expanduser()))
        return cls(name, data, config["model"], tuple(sorted(sizes)), repeats, folder)


def whole_number(value: object, field: str, *, least: int) -> int:
    """`value` as an int, so that `1e3` serves wherever a count goes."""
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 or value < least:
        raise InputError(f"{field} must be a whole number from {least} up, not {value!r}")
    return int(value)
