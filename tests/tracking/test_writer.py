"""The second process that writes runs, while the command itself does not import MLflow."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import pathlib, sys
from curveplan.tracking import RunRecord, Tracker, second_process, writer
tracker = Tracker(pathlib.Path("out"), enabled=True, experiment="e", warn=sys.exit)
pathlib.Path("plan.csv").write_text("rows")
with second_process():
    first = tracker.log(RunRecord("optimize", "first", files=[pathlib.Path("plan.csv")]))
    assert "mlflow" not in sys.modules
    writer._process.get().kill()
    second = tracker.log(RunRecord("optimize", "second"))
print(first, second)
"""


def test_every_run_is_stored_even_if_the_second_process_dies(out, client, tmp_path):
    run_ids = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True).split()
    runs = [client(out).get_run(run_id).info for run_id in run_ids]
    assert [(run.run_name, run.status) for run in runs] == [("first", "FINISHED"), ("second", "FINISHED")]
    assert (out / "mlflow-files" / run_ids[0] / "artifacts" / "plan.csv").read_text() == "rows"


def test_bad_input_leaves_no_store_and_no_process(tmp_path):
    command = [sys.executable, "-m", "curveplan", "optimize", "scenario.budget_bits=-1"]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as process:
        assert process.wait() == 2
    assert not list(tmp_path.iterdir())
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
