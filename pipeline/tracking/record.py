"""`RunRecord`, a stage's results, logged as one MLflow run and linked to the runs that it read from."""

from __future__ import annotations

import hashlib
import json
import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any, TypeVar

from ..version import __version__

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Metric, Run

Value = TypeVar("Value")

# MLflow allows 250 in a key or a run's name. The rest is room for the suffixes added here.
LONGEST_NAME = 200
# Every version of the server takes this much, and a full batch stays under its 1 MB limit.
LONGEST_VALUE = 500
_MOST_MAIN_METRICS = 8
# Past this many keys MLflow takes minutes to log a run and its UI cannot show one.
MOST_KEYS = 1000
# The digests of the files that a run wrote. One tag for all, so that a renamed file is found too.
WROTE_TAG = "curveplan.wrote"
_LONGEST_TAG = 5000
SHOWN_CHARACTERS = 25  # of a run's name, in the UI's tables and legends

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


def latest_run(client: MlflowClient, experiments: list[str], condition: str = "") -> Run | None:
    runs = client.search_runs(experiments, condition, order_by=["attributes.start_time DESC"], max_results=1)
    return runs[0] if runs else None


def start_run(client: MlflowClient, experiment_id: str, record: RunRecord) -> str:
    tags = with_clean_keys(chain([("stage", record.stage)], record.tags.items()))
    run = client.create_run(
        experiment_id,
        run_name=_numbered(client, experiment_id, clean_text(record.name, LONGEST_NAME)),
        tags={
            **{key: clean_text(str(value)) for key, value in tags.items()},
            "mlflow.source.name": clean_text(f"curveplan {record.stage}"),
            "mlflow.source.type": "LOCAL",
            "curveplan.version": __version__,
        },
    )
    return str(run.info.run_id)


def fill_run(client: MlflowClient, experiment_id: str, run_id: str, record: RunRecord) -> None:
    from mlflow.entities import Param, RunTag

    params = list(islice(flatten(record.params), MOST_KEYS + 1))
    cleaned = with_clean_keys(params[:MOST_KEYS])
    client.log_batch(
        run_id,
        params=[Param(key, clean_text(value)) for key, value in cleaned.items()],
        metrics=list(_metrics(record)),
    )
    client.log_text(run_id, json.dumps(as_json_value(record.params), indent=2), "config.json")
    notes = []
    if len(params) > MOST_KEYS:
        notes.append(f"Only {MOST_KEYS} parameters are listed; config.json holds them all.")
    if max(len(record.metrics), len(record.curves)) > MOST_KEYS:
        everything = as_json_value({"metrics": record.metrics, "curves": record.curves})
        client.log_text(run_id, json.dumps(everything), "metrics.json")
        notes.append(f"Only {MOST_KEYS} metrics and curves are listed; metrics.json holds them all.")
    _store_files(client, run_id, record.files)

    consumed = {_digest(path): path for path in record.consumed if path.is_file()}
    links = []
    for digest, path in consumed.items():
        if source := _writer(client, experiment_id, digest):
            links.append((f"source_run.{path.name}", source.info.run_id))
            address = f"#/experiments/{source.info.experiment_id}/runs/{source.info.run_id}"
            notes.append(f"Read {_literal(path.name)} from [{_literal(source.info.run_name)}]({address}).")
    tags = with_clean_keys(links)
    # An input that is stored with the run was still not written by it.
    tags[WROTE_TAG] = " ".join(digest for digest in map(_digest, record.files) if digest not in consumed)
    tags["mlflow.note.content"] = "\n\n".join(notes)
    client.log_batch(run_id, tags=[RunTag(key, text[:_LONGEST_TAG]) for key, text in tags.items() if text])


def _numbered(client: MlflowClient, experiment_id: str, name: str) -> str:
    """`name`, or `#2 name` and so on where another run's starts alike: a legend shows nothing else."""

    def latest_like(pattern: str) -> Run | None:
        return latest_run(client, [experiment_id], f"attributes.run_name LIKE '{pattern}'")

    # MLflow's filters have no escapes, so a wildcard stands for whatever might need one.
    start = re.sub(r"[^\w .,=#\[\]/+-]", "_", name[:SHOWN_CHARACTERS])
    if not latest_like(start + "%" * (len(name) >= SHOWN_CHARACTERS)):
        return name
    last = latest_like("#% %")
    number = re.match(r"#(\d{1,9}) ", last.info.run_name) if last else None
    return f"#{int(number[1]) + 1 if number else 2} {name}"


def _metrics(record: RunRecord) -> Iterator[Metric]:
    from mlflow.entities import Metric

    now_ms = int(time.time() * 1000)
    curves = islice(record.curves.items(), MOST_KEYS)
    scalars = ((key, [(0.0, value)]) for key, value in islice(record.metrics.items(), MOST_KEYS))
    for key, points in with_clean_keys(chain(curves, scalars)).items():
        for samples, value in points:
            # MLflow would show infinity as 1.8e308, which passes for a result.
            yield Metric(key, float(value) if math.isfinite(value) else math.nan, now_ms, round(samples))


def _store_files(client: MlflowClient, run_id: str, files: Sequence[Path]) -> None:
    seen = Counter(["config.json", "metrics.json"])
    for path in dict.fromkeys(files):
        seen[path.name] += 1
        # A second file of the same name goes in a numbered folder, so as not to replace the first.
        client.log_artifact(run_id, str(path), str(seen[path.name]) if seen[path.name] > 1 else None)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]


def _writer(client: MlflowClient, experiment_id: str, digest: str) -> Run | None:
    """The latest run that wrote a file with this content, in this or a recent experiment."""
    recent = client.search_experiments(max_results=50, order_by=["last_update_time DESC"])
    experiments = list({experiment_id, *(experiment.experiment_id for experiment in recent)})
    return latest_run(client, experiments, f"tags.`{WROTE_TAG}` LIKE '%{digest}%'")


def _literal(text: str) -> str:
    """Markdown that shows as `text`, whatever markup or HTML it holds."""
    return re.sub(r"[^\w .,=-]|_", lambda match: f"&#{ord(match[0])};", clean_text(text, 100))
