"""Deciding whether a stored recipe may be built, since building it runs the code that it names.

Built-in components and scikit-learn's estimators are trusted. Anything else is trusted only if this user has
trained with it, from the same folder and with the same arguments. That record is kept outside the results,
so a folder that someone else sends cannot vouch for itself.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import platformdirs

from .recipe import Recipe

_SKLEARN_BUILDERS = (
    "sklearn.pipeline.make_pipeline",
    "sklearn.pipeline.make_union",
    "sklearn.compose.make_column_transformer",
)


def record_trust(recipes: Iterable[Recipe]) -> None:
    """Record that the user chose to run these recipes' code."""
    for recipe in recipes:
        for _, config in _outside_code(recipe):
            with suppress(OSError):  # without the record, `validate` asks for its setting
                marker = _marker(recipe, config)
                marker.parent.mkdir(parents=True, exist_ok=True)
                marker.touch()


def untrusted_code(recipe: Recipe) -> list[str]:
    """Describe each piece of code that building the recipe would run, and that is not trusted."""
    return [name for name, config in _outside_code(recipe) if not _marker(recipe, config).exists()]


def uses_outside_code(recipe: Recipe) -> bool:
    """Whether the recipe names anything but built-in components and scikit-learn's estimators."""
    return any(_outside_code(recipe))


def _outside_code(config: object) -> Iterator[tuple[str, object]]:
    """Yield a description and the config of everything in `config` that could run other code."""
    if is_dataclass(config):
        config = vars(config)
    if isinstance(config, Mapping):
        if "_target_" in config and not _is_known(str(config["_target_"])):
            yield str(config["_target_"]), config
        for key, value in config.items():
            if str(key).rpartition("__")[2] == "memory" and value:  # a pipeline unpickles its cache
                yield f"the pickles in {value}", config
        config = list(config.values())
    if isinstance(config, list | tuple):
        for part in config:
            yield from _outside_code(part)
    elif isinstance(config, str) and "${" in config:  # an interpolation can produce a `_target_`
        yield config, config


def _is_known(target: str) -> bool:
    """A dotted name can reach any module that a library imports, so its prefix alone proves nothing."""
    module, _, name = target.rpartition(".")
    if module in ("curveplan.data", "curveplan.models"):
        return name in import_module(module).__all__
    if not module.startswith("sklearn."):
        return False
    from sklearn.base import BaseEstimator

    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError):
        return False
    return target in _SKLEARN_BUILDERS or (isinstance(found, type) and issubclass(found, BaseEstimator))


def _marker(recipe: Recipe, config: object) -> Path:
    stored = json.loads(json.dumps([recipe.folder, config]))  # as a recipe's file gives it back
    digest = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
    return platformdirs.user_state_path("curveplan", appauthor=False) / "trusted" / digest
