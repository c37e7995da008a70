"""Writing one record as one MLflow run, linked to the runs whose files it read."""

import hashlib
import json
import math
import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag

from ..version import __version__
from .record import LONGEST_NAME, RunRecord, as_json_value, clean_text, flatten, with_clean_keys

# Past this many keys MLflow takes minutes to log a run and its UI cannot show one.
MOST_KEYS = 1000
# The digests of the files that a run wrote. One tag for all, so that a renamed file is found too.
WROTE_TAG = "curveplan.wrote"
_LONGEST_TAG = 5000
SHOWN_CHARACTERS = 25  # of a run's name, in the UI's tables and legends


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
