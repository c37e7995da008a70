"""A task's name stays text wherever it is shown or stored."""

import csv

import pytest
from curveplan.io.files import unescape_cell
from matplotlib.mathtext import MathTextParser

AS_TYPED = [
    "$x^{$",
    r"$\alpha$",
    "[/bold]",
    "[red]a",
    ":smile:",
    "=1+1",
    "@A1",
    "-",
    "../../up",
    'a,"b"',
    "é Ж",
]
ESCAPED = {"\x1b[2Jx": r"\x1b[2Jx", "a\nb": r"a\nb", "a\tb": r"a\tb", "\u202eab": r"\u202eab"}
ALIKE = [f"{'W' * 300}{middle}{'W' * 300}" for middle in "12"]
NAMES = [*AS_TYPED, *ESCAPED, *ALIKE, "数字\U00013000"]


@pytest.fixture(scope="module")
def hostile(results):
    return results(NAMES)


@pytest.fixture(scope="module")
def written(hostile, drawn, tmp_path_factory):
    folder = tmp_path_factory.mktemp("names") / "a" / "b"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MathTextParser, "parse", lambda *_, **__: pytest.fail("a name was read as mathematics"))
        return folder, drawn(hostile, folder)


@pytest.mark.parametrize("table", ["curves", "plan", "validation"])
def test_in_tables(hostile, table):
    text = hostile.tables()[table]
    assert all(char.isprintable() for char in text.replace("\n", ""))
    first_cells = {line.partition("  ")[0] for line in text.splitlines()}
    assert first_cells >= {*AS_TYPED, *ESCAPED.values()}
    assert any(cell.endswith("W #2") for cell in first_cells)


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("plot", ["curves", "plan", "tasks", "validation"])
def test_in_plots(written, plot):
    texts = set(written[1][plot].texts)
    assert texts >= {*AS_TYPED, *ESCAPED.values()}
    assert all(char.isprintable() for text in texts for char in text.replace("\n", ""))
    assert len({text for text in texts if text.startswith("WW")}) == 2


@pytest.mark.parametrize("file", ["plan.csv", "tasks.csv", "validation.csv"])
def test_in_csv_cells(written, file):
    with (written[0] / file).open(encoding="utf-8", newline="") as lines:
        cells = [row["task"] for row in csv.DictReader(lines)]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert set(map(unescape_cell, cells)) == set(NAMES)


def test_no_file_is_named_after_a_task(written):
    folder, _ = written
    files = [path for path in folder.parents[1].rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {folder}
    stems = {"curves", "plan", "validation", "budgets", "cases", "schemes", "tasks", "tunnels", "pareto"}
    assert {path.stem for path in files} == stems
