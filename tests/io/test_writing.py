import csv
import random

from curveplan.io.syntax.writing import unescape_cell, write_csv


def test_any_text_comes_back_from_its_own_cell_and_starts_no_formula(tmp_path):
    draw = random.Random(0)
    names = ["".join(draw.choices("a=+-@'\",\r\n\t é", k=draw.randint(1, 6))) for _ in range(2000)]
    write_csv(tmp_path / "t.csv", ["name", "value"], [(name, -1.5) for name in names])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    assert [(unescape_cell(name), value) for name, value in rows] == [(name, "-1.5") for name in names]
    assert not any(name.startswith(tuple("=+-@\t\r")) for name, _ in rows)
