"""recipes/ID.json: all that decided a recipe's measurements, so that `validate` can train it again."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..measuring.recipe import Coding, Recipe
from .documents import read_json
from .files import write_json

_ALWAYS = (
    *("task", "profile", "model", "data", "folder"),
    *("code_digest", "data_digest", "train_size", "classes", "bits_per_sample"),
)
# A file has these, and the format 2, only where they are not as given here.
_SINCE_FORMAT_2 = {"metric": "error", "stratify": False, "coding": None}
_REMEDY = "`curveplan train` writes it again"


def write_recipe(path: Path, recipe: Recipe) -> None:
    """A lossless codec's recipe is written as that of the raw samples, whose id it has."""
    lossy = recipe.lossy
    later = {"metric": recipe.metric, "stratify": recipe.stratify, "coding": lossy and asdict(lossy)}
    later = {key: value for key, value in later.items() if value != _SINCE_FORMAT_2[key]}
    write_json(path, {"format": 2 if later else 1, **{key: getattr(recipe, key) for key in _ALWAYS}, **later})


def read_recipe(path: Path) -> Recipe:
    stored = read_json(path, remedy=f"it is damaged, and {_REMEDY}")
    try:
        if stored["format"] > 2:
            raise InputError(f"{path} was written by a newer curveplan; upgrade to read it")
        later: dict[str, Any] = {key: stored.get(key, default) for key, default in _SINCE_FORMAT_2.items()}
        later["coding"] = later["coding"] and Coding(**later["coding"])
        return Recipe(**{key: stored[key] for key in _ALWAYS}, **later)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); {_REMEDY}") from error
