import io
import re

import pytest
from curveplan import Scenario, solve
from curveplan.reporting import plan as plan_tables
from curveplan.reporting import validation as validation_tables
from curveplan.reporting.text import quantity
from curveplan.studies.validation_result import SplitResult, TaskValidation, Validation
from rich.cells import cell_len

BUILT_IN = ["digits", "mnist", "fashion_mnist", "cifar10", "modelnet40"]
LONG = [f"{number:02} 監視カメラ at the north gate of the harbour" for number in range(50)]
TABLES_OF_TASKS = ("curves", "plan", "validation")


@pytest.fixture(scope="module")
def fifty(results):
    return results(LONG, "floor")


@pytest.fixture(scope="module")
def five(results):
    return results(BUILT_IN, "floor")


def numbers(text):
    return re.findall(r"(?<=\s)[+-]?\d[\d,.e+%-]*", text)


def assert_whole_at_80_columns(results):
    narrow, wide = results.tables(80), results.tables(200)
    for name, text in narrow.items():
        assert max(map(cell_len, text.splitlines())) <= 80
        assert "…" not in text, text
        assert numbers(text) == numbers(wide[name]) != []
    return narrow


def test_the_built_in_names_are_whole_at_80_columns(five):
    tables = assert_whole_at_80_columns(five)
    for table in TABLES_OF_TASKS:
        assert all(f"\n{name}  " in tables[table] for name in BUILT_IN)


def test_fifty_long_names_take_a_line_each_and_cost_no_digit(fifty):
    tables = assert_whole_at_80_columns(fifty)
    for table, lines_each in (("curves", 1), ("plan", 1), ("validation", 2)):
        rows = tables[table].partition("─\n")[2].splitlines()[: 50 * lines_each : lines_each]
        assert [row[:2] for row in rows] == [name[:2] for name in LONG], tables[table]


def test_a_wide_terminal_shows_long_names_whole(fifty):
    tables = fifty.tables(140)
    for table in TABLES_OF_TASKS:
        assert all(f"\n{name}  " in tables[table] for name in LONG)


@pytest.mark.parametrize("bandwidth_hz", [10, 100, 1e9])
def test_energies_many_powers_of_ten_apart_fit_too(results, bandwidth_hz):
    link = {"bandwidth_hz": bandwidth_hz, "noise_w": 1e-6, "gain": 1}
    assert_whole_at_80_columns(results(BUILT_IN, link=link))


def test_a_table_too_wide_for_the_terminal_goes_on_below_with_its_names(five):
    narrow, wide = five.tables(50), five.tables(200)
    for name, text in narrow.items():
        assert "…" not in text and sorted(numbers(text)) == sorted(numbers(wide[name])), text
    assert narrow["validation"].count("\nfashion_mnist ") > wide["validation"].count("\nfashion_mnist ") == 1


def test_the_plans_numbers_are_in_the_units_of_their_headings(five):
    text, plan = five.tables()["plan"], five.plan
    assert "(Mbit)" in text and re.search(r"rate \(kbit/s\) +power \(nW\) +energy \(mJ\)", text)

    def row(start):
        line = re.search(rf"^ *{start} (.*)", text, re.MULTILINE)[1]
        return [float(cell.replace(",", "")) for cell in line.split()[:4] if "-" not in cell]

    expected = [plan["mnist"].stored_samples, plan.samples[1], plan.bits[1] / 1e6, plan.errors[1]]
    assert row("mnist") == pytest.approx(expected, rel=5e-3)
    end_s, power_w = plan.end_s[0], plan.power_w[0]
    assert "to (h)" in text
    assert row("0") == pytest.approx(
        [end_s / 3600, plan.rate_bps[0] / 1e3, power_w * 1e9, power_w * end_s * 1e3], 1e-3
    )


def test_a_table_that_leaves_tasks_out_says_so(five, monkeypatch):
    for module in (plan_tables, validation_tables):
        monkeypatch.setattr(module, "MOST_TASKS", 2)
    tables = five.tables()
    assert "The first 2 of 5 tasks; validation.csv" in tables["validation"]
    assert "The 2 largest of 5 tasks; plan.csv" in tables["plan"]
    largest = {BUILT_IN[index] for index in five.plan.bits.argsort()[-2:]}
    assert {name for name in BUILT_IN if f"\n{name} " in tables["plan"]} == largest


@pytest.mark.parametrize(
    ("value", "unit", "shown"),
    [
        (0, "J", "0 J"),
        (8.45e-4, "J", "845 uJ"),
        (1e-3, "J", "1.00 mJ"),
        (1e7, "bit", "10.0 Mbit"),
        (0.5, "bit/s", "0.500 bit/s"),
        (2e40, "J", "2.00e+40 J"),
    ],
)
def test_quantities(value, unit, shown):
    assert quantity(value, unit) == shown


def test_a_result_prints_on_a_cp1252_console(monkeypatch):
    link = {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1}
    task = {"name": "café 数", "deadline_s": 5, "bits_per_sample": 100, "weight": 1, "a": 2, "b": 0.5}
    plan = solve(Scenario.from_dict({"budget_bits": 1e4, "link": link, "tasks": [task]}))
    monkeypatch.setattr("sys.stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(plan)
    console.seek(0)
    assert "café \\u6570" in console.read()


@pytest.mark.parametrize(("error", "place"), [(0.25, "inside"), (0.35, "outside")])
def test_the_validation_of_one_task_is_about_its_prediction(error, place):
    check = SplitResult(300, 0.2, (0.1, 0.3), (error, error))
    text = str(Validation((1, 2), (TaskValidation("birds", 1.0, "quick", "quick-0", check, check),)))
    assert text.startswith(f"The achieved error, {error:.3f}, lies {place} the predicted 90% interval")
    assert "equal" not in text and "gain" not in text
