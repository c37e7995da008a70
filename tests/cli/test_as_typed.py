"""Settings as people type them, and how a sweep ends."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

MINE = """\
budget_bits: 1e4
energy_weight: 0
link: {bandwidth_hz: 1e4, noise_w: 1e-6, gain: 1}
tasks: [{name: birds, deadline_s: 5, bits_per_sample: 100, weight: 1, a: 2, b: 0.5}]
"""


@pytest.fixture
def mine(cli):
    Path("mine.yaml").write_text(MINE)


def samples():
    return json.loads(Path("outputs/plan.json").read_text())["tasks"][0]["samples"]


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        (["mine.yaml"], 100),
        (["--scenario_file", "mine.yaml"], 100),
        (["--scenario-file=mine.yaml", "--scenario.budget_bits", "2e4"], 200),
        (["mine.yaml", "scenario.budget_bits=1,000,000"], 10_000),
        (["scenario.budget_bits=5", "kB", "mine.yaml"], 400),
        (["mine.yaml", "+scenario.budget_bits=5 kB", "scenario.link.noise_w=1 µW"], 400),
    ],
)
def test_each_spelling_gives_the_plan_that_was_meant(cli, mine, typed, sent):
    cli("optimize", *typed)
    assert samples() == sent


def test_the_remedy_for_an_added_setting_works(cli, mine):
    remedy = cli("optimize", "mine.yaml", "+budget_bits=2e4", status=2).err.split("'")[1]
    cli("optimize", "mine.yaml", f"{remedy}=2e4")
    assert samples() == 200


def test_an_added_setting_stays_if_another_refers_to_it(cli, mine):
    cli("optimize", "mine.yaml", "+bits=3e4", "scenario.budget_bits=${bits}")
    assert samples() == 300


def test_another_commands_setting_gets_a_note(cli, mine):
    assert "repeats has no effect on `optimize`" in cli("optimize", "mine.yaml", "repeats=3").err
    assert "no effect" not in cli("optimize", "mine.yaml", "method=stratified").err


def test_figures_come_as_pdf_and_svg_on_request(cli, mine):
    cli("optimize", "mine.yaml", "figures=[pdf,svg]")
    for kind, start in {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}.items():
        assert Path(f"outputs/plan.{kind}").read_bytes().startswith(start)
    assert b"/Type3" not in Path("outputs/plan.pdf").read_bytes()


def test_a_sweep_ends_with_one_table_one_csv_and_a_plot_of_the_swept_number(cli, mine, rows):
    sweep = "-m", "mine.yaml", "scenario.budget_bits=1e4,4e4,-1"
    table = cli("optimize", *sweep, status=2).out.partition("The sweep's runs")[2]
    runs = rows("outputs/multirun/optimize.csv")
    assert [run["status"] for run in runs] == ["done", "done", "failed"]
    assert [float(run["scenario.budget_bits"]) for run in runs[:2]] == [1e4, 4e4]
    assert [float(run["weighted_error"]) for run in runs[:2]] == pytest.approx([0.2, 0.1])
    assert all(cell in table for cell in ("0.2000", "0.1000", "failed"))
    assert Path("outputs/multirun/optimize.png").exists()
    cli("optimize", "-m", "mine.yaml", "method=merged,stratified")
    assert not Path("outputs/multirun/optimize.png").exists()


def test_a_job_that_fails_in_another_process_fails_the_sweep_even_from_a_notebooks_shell(mine, rows):
    command = [sys.executable, "-m", "curveplan", "optimize", "-m", "mine.yaml", "tracking.enabled=false"]
    command += ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "scenario.budget_bits=1e4,-1"]
    shell = os.environ | {"MPLBACKEND": "module://absent_inline.backend_inline"}
    done = subprocess.run(command, env=shell, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert [run["status"] for run in rows("outputs/multirun/optimize.csv")] == ["done", "failed"]
