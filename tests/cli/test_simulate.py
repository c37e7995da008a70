import json
from pathlib import Path

import pytest

SENDERS = ["controller", "clairvoyant", "blind plan", "steady rate", "at once"]
DRIVE = """\
link:
  radio: lte_m_datasheet
  gain: {file: drive.csv, time: t, level: rsrp, sent_dbm: 15}
energy_weight: 1
tasks: [{name: "=birds", deadline_s: 60, bits_per_sample: 1000, weight: 0, a: 1, b: 1, max_error: 1e-3}]
"""


def write_drive(name, good_from_s):
    Path(name).write_text(
        "t,rsrp\n" + "".join(f"{t},{-95 - t % 2 if t >= good_from_s else -122 - t % 2}\n" for t in range(61))
    )


def test_simulated_fading_is_labelled_in_every_result_and_each_sender_has_a_run(cli, rows):
    result = cli("simulate", "curves=paper", "step_s=5000", "tracking.enabled=true")
    folder = Path("outputs/simulate")
    stored = json.loads((folder / "simulation.json").read_text())
    assert "simulated channel" in result.out and stored["channel"]["simulated"]
    assert [(row["sender"], row["channel"]) for row in rows(folder / "senders.csv")] == [
        (name, "simulated") for name in SENDERS
    ]
    assert len(rows(folder / "tasks.csv")) == 25 and (folder / "simulation.png").stat().st_size > 10_000
    last = rows(folder / "steps.csv")[-1]
    assert "simulated gain: sensor" in last
    assert float(last["controller energy_j"]) == stored["senders"]["controller"]["energy_j"]

    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path('outputs/mlflow.db').resolve()}")
    runs = client.search_runs([client.get_experiment_by_name("curveplan").experiment_id])
    assert sorted(run.data.params["sender"] for run in runs) == sorted(SENDERS)
    for run in runs:
        assert "simulated" in run.info.run_name
        assert run.data.metrics["energy_j"] == pytest.approx(
            stored["senders"][run.data.params["sender"]]["energy_j"]
        )


def test_history_files_teach_the_controller_to_wait(cli, rows):
    Path("drive.yaml").write_text(DRIVE)
    write_drive("drive.csv", 20)
    write_drive("monday.csv", 16)
    energies_j = []
    for history in ((), ("history=[monday.csv]",)):
        assert "simulated" not in cli("simulate", "scenario_file=drive.yaml", "step_s=1", *history).out
        energies_j.append(float(rows("outputs/simulate/senders.csv")[0]["energy_j"]))
    assert energies_j[1] < 0.6 * energies_j[0]
    assert rows("outputs/simulate/tasks.csv")[0]["task"] == "'=birds"


def test_history_needs_a_trace_to_say_how_it_is_laid_out(cli):
    assert "leave history= out" in cli("simulate", "curves=paper", "history=[monday.csv]", status=2).err


def test_compare_replaces_its_earlier_results_and_nothing_else(cli):
    (folder := Path("outputs/compare")).mkdir(parents=True)
    for name in ("pareto.pdf", "notes.txt"):
        (folder / name).touch()
    cli("compare", "curves=paper", "draws=1", "scenario=narrow_link")
    assert {path.name for path in folder.glob("[np]*")} == {"notes.txt", "pareto.csv", "pareto.png"}


def test_calibrate_writes_a_radio_that_a_scenario_can_name(cli):
    rows = "".join(f"{size},{2 + size / 1000},-95,a\n{size},9,-95,b\n" for size in (20, 50, 100, 200, 400))
    Path("meter.csv").write_text(f"payload_bytes,joules,level_dbm,board\n{rows}")
    cli("calibrate", "meter=meter.csv", "radio=nb_iot", "columns.energy_j=joules", "+where.board=a")
    assert Path("outputs/calibration.png").exists()
    Path("one.yaml").write_text(
        "budget_bits: 800\nlink: {radio: outputs/radio.yaml, level_dbm: -95}\n"
        "tasks: [{name: m, deadline_s: 60, bits_per_sample: 800, weight: 1, a: 1, b: 1}]\n"
    )
    cli("optimize", "scenario_file=one.yaml")
    assert json.loads(Path("outputs/plan.json").read_text())["energy_j"] == pytest.approx(2.1, rel=0.01)
