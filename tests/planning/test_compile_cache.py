"""Compiled kernels are cached, also where the package's folder cannot be written."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import curveplan
import pytest
from curveplan.planning import compiled

# Small kernels, each in its own file, stand for the solvers', which take long to compile.
FILES = {
    "outer": "from .compiled import kernel\nfrom .middle import middle\n"
    "@kernel\ndef outer():\n    return middle()\n",
    "middle": "from .compiled import inner_kernel\nfrom . import inner\n"
    "@inner_kernel\ndef middle():\n    return inner.inner()\n",
    "inner": "from .compiled import inner_kernel\nfrom .constants import TABLE, size\n"
    "@inner_kernel\ndef inner():\n    return TABLE[0] * LATE + 0\nLATE = size()\n",
    "constants": "import numpy\nTABLE = numpy.array([1])\nUNUSED = 5\ndef size():\n    return 1\n",
}
PROGRAM = (
    "from installed.outer import outer\nfrom numba.core.event import install_recorder\n"
    "with install_recorder('numba:compile') as events:\n    value = outer()\n"
    "print(value, 'compiled' if events.buffer else 'cached')"
)


@pytest.fixture
def installed(tmp_path):
    folder = tmp_path / "installed"
    folder.mkdir()
    shutil.copy(Path(curveplan.__file__).parent / "planning" / "compiled.py", folder)
    for name, text in FILES.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(folder, program=PROGRAM):
    home = str(folder.parent / "home")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    environment.update(HOME=home, XDG_CACHE_HOME=home)
    command = [sys.executable, "-B", "-c", program]
    return subprocess.check_output(command, cwd=folder.parent, env=environment, text=True).strip()


def block(path):
    """Permissions do not stop root, but a file in the place of a folder does."""
    path.write_text("")


def test_a_read_only_install_caches_in_the_users_folder(installed):
    block(installed / "__pycache__")
    assert [run(installed), run(installed)] == ["1 compiled", "1 cached"]
    assert list((installed.parent / "home").rglob("*.nbi"))


def test_with_nowhere_to_write_it_still_runs(installed):
    block(installed / "__pycache__")
    block(installed.parent / "home")
    assert run(installed) == "1 compiled"


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda whole: whole[:20]),
        ("*.nbc", lambda whole: whole.replace(b"\x7fELF", b"\0\0\0\0")[:-1]),
    ],
)
def test_a_damaged_cache_is_replaced(installed, pattern, damage):
    run(installed)
    (file,) = installed.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [run(installed), run(installed)] == ["1 compiled", "1 cached"]


def test_a_full_disk_does_not_stop_a_kernel(installed):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))\n"
    assert run(installed, full + PROGRAM) == "1 compiled"


def test_a_preview_compiles_nothing_and_runs_only_while_the_cache_is_empty(installed):
    program = "from installed.compiled import preview\n" + PROGRAM.replace("outer()", "preview(outer)")
    assert run(installed, program) == "1 cached"
    assert run(installed) == "1 compiled"
    assert run(installed, program) == "None cached"


@pytest.mark.parametrize("name", ["paper", "paper_bursty", "lora_field"])
def test_a_preview_gives_the_compiled_solvers_plan(name, monkeypatch):
    scenario = curveplan.Scenario.load(name)
    plan = curveplan.solve(scenario)
    monkeypatch.setattr(compiled._MachineCode, "is_cached", lambda _: False)
    monkeypatch.setattr(compiled, "_PREVIEW_S", math.inf)
    early = compiled.preview(lambda: curveplan.solve(scenario))
    assert early.samples.tolist() == plan.samples.tolist()
    assert early.objective == pytest.approx(plan.objective, rel=1e-8)


def test_an_edit_at_any_depth_compiles_again_and_no_other_edit_does(installed):
    assert run(installed) == "1 compiled"
    # Each edit changes the size of its file, or Python might reuse its own bytecode from the same second.
    for name, old, new, expected in [
        ("inner", "+ 0", "+ 10", "11 compiled"),
        ("constants", "[1]", "[2,]", "12 compiled"),
        ("constants", "return 1", "return 1 + 2", "16 compiled"),
        ("constants", "UNUSED = 5", "UNUSED = 66", "16 cached"),
    ]:
        file = installed / f"{name}.py"
        file.write_text(file.read_text().replace(old, new))
        assert run(installed) == expected


def test_a_second_process_compiles_nothing_for_a_plan():
    program = """
import curveplan, solver_cases
from numba.core.event import install_recorder
with install_recorder("numba:compile") as compiled:
    curveplan.solve(curveplan.Scenario.from_dict(solver_cases.mixed_scenario(5, 0)))
print(len(compiled.buffer))
"""
    benchmarks = Path(__file__).parents[2] / "benchmarks"
    counts = [subprocess.check_output([sys.executable, "-c", program], cwd=benchmarks) for _ in range(2)]
    assert int(counts[1]) == 0
