"""The wheel, in an environment of its own and far from the checkout."""

import ast
import json
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from curveplan.resources import NOT_IN_LIGHT

ROOT = Path(__file__).parents[1]
SOURCES = {"pipeline": "curveplan", **{name: f"curveplan/{name}" for name in ("models", "data", "conf")}}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for folder in SOURCES:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, copy)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=copy)
    return next(copy.glob("dist/*.whl"))


def test_the_wheel_holds_every_file_under_one_name(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    expected = {
        f"{package}/{file.relative_to(ROOT / folder).as_posix()}"
        for folder, package in SOURCES.items()
        for file in (ROOT / folder).rglob("*")
        if file.suffix in (".py", ".typed", ".yaml", ".csv", ".json", ".j2")
    }
    assert "curveplan/py.typed" in expected
    assert {name for name in names if ".dist-info/" not in name} == expected
    assert any(name.endswith("licenses/LICENSE") for name in names)


def test_the_installed_command_runs_from_another_folder(wheel, tmp_path, monkeypatch):
    environment = tmp_path / "environment"
    venv.create(environment)
    python = environment / "bin" / "python"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        wheel,
        cwd=tmp_path,
    )
    # It borrows the dependencies, which are gigabytes. A .pth file does not bring the editable install along.
    (next(environment.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(environment) in run(
        python, "-c", "import curveplan.conf as c; print(c.__file__)", cwd=tmp_path
    )
    monkeypatch.setenv("CURVEPLAN_DATA", str(tmp_path / "no data"))
    run(environment / "bin" / "curveplan", "run", "repeats=1", "tracking.enabled=false", cwd=tmp_path)
    plan = json.loads((tmp_path / "outputs" / "plan.json").read_text())
    assert [task["curve_source"] for task in plan["tasks"]] == ["measured", *["shipped"] * 4]


def imports(folder):
    """The top-level name of each import that leaves a folder."""
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                yield node.module.partition(".")[0]


def test_every_library_that_is_imported_is_declared_and_pinned():
    def names(requirements):
        return {re.split(r"[<>=\[]", line)[0].lower().replace("_", "-") for line in requirements}

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = names(project["dependencies"] + extras["cluster"] + extras["pretrained"])
    assert declared <= names((ROOT / "constraints.txt").read_text().splitlines())
    mlflows_own = {"alembic", "sqlalchemy", "uvicorn"}
    homes = packages_distributions()
    used = (
        {name for folder in SOURCES for name in imports(folder)} - set(sys.stdlib_module_names) - mlflows_own
    )
    assert [name for name in sorted(used) if not names(homes.get(name, [])) & declared] == []


def test_the_light_requirements_repeat_the_projects_bounds():
    lines = (ROOT / "requirements-light.txt").read_text().splitlines()
    light = {line for line in lines if not line.startswith("#")}
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert light < set(declared)
    homes = packages_distributions()
    omitted = {home.lower() for name in NOT_IN_LIGHT for home in homes[name]} | {"pydantic-core"}
    assert {re.split("[<>]", line)[0] for line in set(declared) - light} <= omitted


def test_the_light_installation_fits_plans_and_controls_and_says_what_else_needs(tmp_path):
    program = """
import sys
from curveplan.resources import NOT_IN_LIGHT
sys.modules.update(dict.fromkeys([*NOT_IN_LIGHT, "dask"]))  # importing one now fails
import curveplan
from curveplan.cli.main import main
open("runs.csv", "w").write("samples,error\\n100,0.4\\n400,0.2\\n1600,0.1\\n")
assert main(["optimize", "scenario=lora_field"]) == 0
assert main(["simulate", "step_s=10000"]) == 0
assert main(["fit", "runs.csv"]) == 0
assert curveplan.Controller(curveplan.Scenario.load("paper")).step
assert main(["train", "tasks=[digits]"]) > 0
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {"plan.json", "schedule.csv", "curves.json"} <= {file.name for file in tmp_path.glob("outputs/*")}
    assert "pip install matplotlib" in done.stderr and "pip install mlflow" in done.stderr
    assert "pip install ." in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("target", "installs_everything"),
    [("optimize", False), ("simulate", False), ("run ARGS=measurements=mine.csv", False), ("run", True)],
)
def test_only_the_targets_that_train_install_pytorch(target, installs_everything, need):
    need(shutil.which("make"), "needs make")
    commands = run("make", "--dry-run", "--always-make", *target.split(), cwd=ROOT).splitlines()
    (install,) = [line for line in commands if "--editable" in line]
    assert ("--no-deps" not in install) == installs_everything


def test_make_recovers_from_a_venv_that_failed_half_way(tmp_path, need):
    need(shutil.which("make"), "needs make")
    # As Debian's Python does without python3-venv: the folder and its python are made, but no pip.
    lacking = tmp_path / "lacking"
    lacking.write_text(f'#!/bin/sh\n[ "$1" = -c ] && exit\n"{sys.executable}" "$@" --without-pip\nexit 1\n')
    lacking.chmod(0o755)

    def make(python):
        command = ["make", "-f", ROOT / "Makefile", ".venv/bin/pip", f"PYTHON={python}"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True).returncode

    assert make(lacking) and (tmp_path / ".venv/bin/python").exists()
    assert not make(sys.executable) and (tmp_path / ".venv/bin/pip").exists()
