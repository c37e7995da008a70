"""What a stage reports, and how it is spelt so that MLflow accepts it."""

import hashlib
import json
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any, TypeVar

Value = TypeVar("Value")

# MLflow allows 250 in a key or a run's name. The rest is room for the suffixes added here.
LONGEST_NAME = 200
# Every version of the server takes this much, and a full batch stays under its 1 MB limit.
LONGEST_VALUE = 500
_MOST_MAIN_METRICS = 8

_REFUSED_IN_KEY = re.compile(r"[^\w.\- /]")
_DIGEST_SUFFIX = re.compile(r"-[0-9a-f]{8}$")


@dataclass(frozen=True)
class RunRecord:
    """One finished stage. Keys and values may hold any text."""

    stage: str
    name: str
    params: Mapping[str, Any] = field(default_factory=dict)  # the resolved config, nested
    metrics: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)  # (samples, value)
    files: Sequence[Path] = ()  # stored with the run
    consumed: Sequence[Path] = ()  # each links this run to the one that wrote it
    tags: Mapping[str, str] = field(default_factory=dict)


def mean_by_size(trials: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """A learning curve for `RunRecord.curves`, from each trial's size and error."""
    errors = defaultdict(list)
    for size, error in trials:
        errors[size].append(error)
    return [(size, fmean(errors[size])) for size in sorted(errors)]


def main_metrics(keys: Collection[str]) -> list[str]:
    """The few that sum a run up: those of the whole run or, if it has none, the first of its tasks'.

    >>> main_metrics(["objective", "samples/birds"]), main_metrics(["a/birds", "b/birds"])
    (['objective'], ['a/birds', 'b/birds'])
    """
    return ([key for key in keys if "/" not in key] or list(keys))[:_MOST_MAIN_METRICS]


def clean_key(key: str) -> str:
    """`key` if MLflow takes it. Otherwise its readable part, with a digest that keeps it distinct.

    >>> clean_key("error/数字"), clean_key("error/top[5]")
    ('error/数字', 'error/top_5_-904d822c')
    """
    # MLflow treats a key as a path, and refuses one with an empty, "." or ".." part.
    parts = _REFUSED_IN_KEY.sub("_", key[:LONGEST_NAME]).split("/")
    readable = "/".join(re.sub(r"^\.+", "_", part) or "_" for part in parts)[:LONGEST_NAME]
    if readable == key and not _DIGEST_SUFFIX.search(key):
        return key
    return f"{readable}-{hashlib.sha256(key.encode(errors='surrogatepass')).hexdigest()[:8]}"


def with_clean_keys(pairs: Iterable[tuple[str, Value]]) -> dict[str, Value]:
    """Every value under a key of its own, even where a key is given twice."""
    cleaned: dict[str, Value] = {}
    for key, value in pairs:
        while (candidate := clean_key(key)) in cleaned:
            key += "_"
        cleaned[candidate] = value
    return cleaned


def clean_text(text: str, longest: int = LONGEST_VALUE) -> str:
    """Text that any database stores: valid Unicode, without NUL, and visibly cut if too long."""
    text = text[: longest + 1].encode(errors="backslashreplace").decode().replace("\0", "\\0")
    return text if len(text) <= longest else text[: longest - 1] + "…"


def flatten(config: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Dotted keys with their values as text, shallowest first. A listed item goes by its `name`.

    >>> dict(flatten({"tasks": [{"name": "svm", "sizes": [30, 60]}], "seed": 0}))
    {'seed': '0', 'tasks.svm.name': 'svm', 'tasks.svm.sizes': '30, 60'}
    """
    branches = [("", config)]
    for prefix, branch in branches:  # grows as it is walked
        for key, value in branch.items():
            if isinstance(value, Mapping) and value:
                branches.append((f"{prefix}{key}.", value))
            elif isinstance(value, list | tuple) and value and all(isinstance(v, Mapping) for v in value):
                branches += [(f"{prefix}{key}.{item.get('name', i)}.", item) for i, item in enumerate(value)]
            else:
                yield f"{prefix}{key}", _as_text(as_json_value(value))


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    text = json.dumps(value, ensure_ascii=False)
    # With its brackets, the UI would spread a list over a line for each item.
    return text[1:-1] if isinstance(value, list) and value else text


def as_json_value(value: object) -> object:
    """`value` in JSON's types. What JSON lacks, such as a path or infinity, becomes text."""
    if isinstance(value, Mapping):
        return {str(key): as_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json_value(item) for item in value]
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)
