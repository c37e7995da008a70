"""The example notebook, in a real kernel."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

HOST = """
import logging, os, random, sys, matplotlib.pyplot, numpy, sklearn.svm, threadpoolctl
matplotlib.pyplot.close(matplotlib.pyplot.figure())  # the notebook's back end sets its own style as it starts

def host():
    threads = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    logs = logging.root.level, list(logging.root.handlers)
    state = random.getstate(), repr(numpy.random.get_state())
    return threads, logs, state, dict(matplotlib.rcParams), dict(os.environ), list(sys.path)

before = host()
"""
UNCHANGED = """
assert [new for old, new in zip(before, host()) if old != new] == []
assert not {"hydra", "mlflow", "torch"} & set(sys.modules)
"""


def test_it_shows_tables_and_plots_and_leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # a command that ran in this process has set it
    notebook = nbformat.read(Path(__file__).parents[1] / "docs" / "example.ipynb", as_version=4)
    notebook.cells = [nbformat.v4.new_code_cell(HOST), *notebook.cells, nbformat.v4.new_code_cell(UNCHANGED)]
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    tables = [data["text/html"] for data in shown if "<table>" in data.get("text/html", "")]
    assert len(tables) == 4 and "Limits that bind" in tables[2]
    assert sum("image/png" in data for data in shown) == 2
    assert not list(tmp_path.iterdir())
