"""What a logged run holds, as MLflow's own client reads it back."""

import html
import json
import math
from pathlib import Path

import numpy as np
import pytest
from curveplan.tracking import RunRecord, Tracker
from curveplan.tracking.record import MOST_KEYS, clean_key


def stored(client, run_id, name):
    return Path(client.download_artifacts(run_id, name)).read_text()


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def test_a_run_holds_its_config_metrics_curves_and_files(out, log, client):
    config = {"form": "power", "scenario": {"link": {"gain": 0.5}, "buffer_bits": None}, "sizes": [30, 60]}
    run_id = log(
        out,
        params=config,
        metrics={"energy_j": np.float32(2.5)},
        curves={"error/digits": [(30.0, 0.4), (np.int64(1000), 0.03)]},
        files=[written(out / "curves.json", "{}")],
        tags={"profile": "quick"},
    )
    run = client(out).get_run(run_id)
    assert (run.info.run_name, run.info.status) == ("a run", "FINISHED")
    assert run.data.params == {
        "form": "power",
        "scenario.link.gain": "0.5",
        "scenario.buffer_bits": "null",
        "sizes": "30, 60",
    }
    assert run.data.metrics == {"energy_j": 2.5, "error/digits": 0.03}
    assert (run.data.tags["stage"], run.data.tags["profile"]) == ("fit", "quick")
    history = client(out).get_metric_history(run_id, "error/digits")
    assert [(point.step, point.value) for point in history] == [(30, 0.4), (1000, 0.03)]
    assert json.loads(stored(client(out), run_id, "config.json")) == config
    assert stored(client(out), run_id, "curves.json") == "{}"


def test_no_text_or_number_aborts_a_run(out, log, client):
    names = [
        "top[5]",
        "top(5)",
        "a@b",
        "../..",
        "数字",
        "न\u093fशान",
        "x" * 400,
        "x" * 401,
        "\0\n",
        "\udcff",
        "",
    ]
    config = {name: name * 5000 for name in names}
    run_id = log(
        out,
        name="\udcff\0" * 900,
        params=config,
        metrics={"unbounded": math.inf} | {f"error/{name}": index for index, name in enumerate(names)},
        tags=config,
    )
    data = client(out).get_run(run_id).data
    assert [data.metrics[clean_key(f"error/{name}")] for name in names] == list(range(len(names)))
    assert math.isnan(data.metrics["unbounded"])
    assert len(data.params) == len(names) and data.params["数字"].endswith("…")
    assert json.loads(stored(client(out), run_id, "config.json")) == config


def test_runs_of_one_name_are_numbered(out, log, client):
    odd = 'it\'s "100%" \\ [数] AND `x`'
    names = ["fit", "fit power", "fit", odd, "fit", odd, "fit power"]
    logged = [client(out).get_run(log(out, name=name)).info.run_name for name in names]
    assert logged == ["fit", "fit power", "#2 fit", odd, "#3 fit", f"#4 {odd}", "#5 fit power"]


def test_names_differ_within_what_the_ui_shows(out, log, client):
    names = [f"optimize link.bandwidth_hz={hertz}" for hertz in (1e4, 2e4, 3e4)]
    logged = [client(out).get_run(log(out, name=name)).info.run_name for name in names]
    assert len({name[:25] for name in logged}) == 3
    assert all(shown.endswith(name) for shown, name in zip(logged, names, strict=True))


def test_a_huge_record_is_listed_in_part_and_stored_whole(out, log, client):
    tasks = [{"name": f"t{index}", "weight": index} for index in range(5000)]
    metrics = {f"error/t{index}": index for index in range(5000)}
    run_id = log(out, params={"tasks": tasks, "method": "merged"}, metrics=metrics)
    data = client(out).get_run(run_id).data
    assert len(data.params) == len(data.metrics) == MOST_KEYS and data.params["method"] == "merged"
    assert "metrics.json" in data.tags["mlflow.note.content"]
    assert json.loads(stored(client(out), run_id, "metrics.json"))["metrics"] == metrics


def test_files_of_one_name_are_all_stored(out, log, client):
    run_id = log(out, files=[written(out / side / "plan.csv", side) for side in ("left", "right")])
    assert [stored(client(out), run_id, name) for name in ("plan.csv", "2/plan.csv")] == ["left", "right"]


def test_a_run_is_linked_to_the_writer_of_what_it_read(out, log, client):
    def source_of(path):
        run_id = log(out, consumed=[path], files=[path])
        return client(out).get_run(run_id).data.tags.get(f"source_run.{path.name}")

    measurements = out / "measurements.csv"
    first = log(out, files=[written(measurements, "first")])
    second = log(out, experiment="another", files=[written(measurements, "second")])
    assert source_of(measurements) == second
    assert source_of(measurements) == second, "a run that only stored its input did not write it"
    assert source_of(written(out / "renamed.csv", "first")) == first
    assert source_of(written(measurements, "edited by hand")) is None


def test_the_description_links_by_a_name_that_stays_text(out, log, client):
    name = "<b>x</b> ](y) *z* _w_"
    source = log(out, name=name, files=[written(out / "curves.json", "{}")])
    run = client(out).get_run(log(out, consumed=[out / "curves.json"]))
    text, _, address = run.data.tags["mlflow.note.content"].partition("](")
    assert address == f"#/experiments/{run.info.experiment_id}/runs/{source})."
    assert html.unescape(text) == f"Read curves.json from [{name}"
    assert not set(text) & set("<>*_]")


def test_a_run_that_lost_a_file_is_marked_failed(out, client):
    warnings = []
    tracker = Tracker(out, enabled=True, experiment="curveplan", warn=warnings.append)
    assert tracker.log(RunRecord("fit", "a run", files=[out / "gone.csv"])) is None
    assert len(warnings) == 1 and "gone.csv" in warnings[0]
    assert [run.info.status for run in client(out).search_runs(["1"])] == ["FAILED"]


def test_logging_goes_on_after_the_experiment_is_deleted(out, log, client):
    client(out).delete_experiment(client(out).get_run(log(out)).info.experiment_id)
    (experiment_id,) = {client(out).get_run(log(out)).info.experiment_id for _ in range(2)}
    assert client(out).get_experiment(experiment_id).name == "curveplan-2"


@pytest.mark.parametrize("experiment", ["curveplan", "Default"])
def test_nothing_is_written_outside_the_output_folder(out, log, tmp_path, monkeypatch, experiment):
    monkeypatch.chdir(tmp_path)
    run_id = log(Path("out"), experiment=experiment)
    assert list(tmp_path.iterdir()) == [out]
    assert (out / "mlflow-files" / run_id / "artifacts" / "config.json").is_file()


def test_a_tasks_name_keys_its_own_metrics_from_fit_to_plan(cli, out, client):
    names = ["top[5]", "top(5)", "../..", "=1+1", "数字", "x" * 400, "x" * 401]
    rows = [f"{name},{size},{(at + 1) / size}" for at, name in enumerate(names) for size in (10, 100)]
    Path("m.csv").write_text("\n".join(["task,samples,error", *rows]), encoding="utf-8")
    tasks = [{"name": name, "deadline_s": 100, "bits_per_sample": 8, "weight": 1} for name in names]
    link = {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1}
    Path("s.json").write_text(
        json.dumps({"budget_bits": 1e4, "energy_weight": 1, "link": link, "tasks": tasks})
    )
    cli("fit", "measurements=m.csv", f"out={out}", "tracking.enabled=true")
    cli("optimize", "scenario_file=s.json", f"out={out}", "tracking.enabled=true")
    plan, fit = (run.data.metrics for run in client(out).search_runs(["1"]))
    assert [fit[clean_key(f"a/{name}")] for name in names] == pytest.approx(range(1, len(names) + 1), 1e-4)
    for task in json.loads((out / "plan.json").read_text("utf-8"))["tasks"]:
        assert plan[clean_key(f"samples/{task['name']}")] == task["samples"]
