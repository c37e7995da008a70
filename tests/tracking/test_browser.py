"""MLflow's real UI, driven as a user would drive it. Screenshots are left in the test's folder."""

import json
import re
import shutil
from pathlib import Path

import pytest
from curveplan.cli.main import main
from curveplan.fitting.paper import paper_curves
from curveplan.io.curves_json import read_curves, write_curves
from playwright.sync_api import expect, sync_playwright

SCENARIOS, METHODS = ("paper", "paper_buffer", "paper_bursty"), ("merged", "stratified")
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
PATIENCE_MS = 120_000


@pytest.fixture
def page(need):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    need(chromium, "needs Chromium on the PATH")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        with playwright.chromium.launch(executable_path=chromium, args=flags) as browser:
            page = browser.new_page(viewport={"width": 1700, "height": 1300})
            page.set_default_timeout(PATIENCE_MS)
            expect.set_options(timeout=PATIENCE_MS)
            yield page


def open_dashboard(page, url):
    root = url.partition("#")[0]
    # Nothing leaves for another host. MLflow's assistant would look for language models' servers.
    page.context.route(lambda to: not to.startswith(root) or "/assistant/" in to, lambda route: route.abort())
    page.context.add_init_script(
        "localStorage.setItem('mlflow.assistant.fab.autoOpenedOnFirstLoad_v1', 'true')"
    )
    page.goto(url)


def show_only(page, stage, count):
    search = page.get_by_test_id("search-box")
    search.fill(f"tags.stage = '{stage}'")
    search.press("Enter")
    expect(page.get_by_text(f"{count} matching runs")).to_be_visible()


def switch_to(page, view):
    page.locator(f"label:has(input[name=runs-view-mode][value={view}])").click()


def overlaid_lines(page, metric):
    """Each run's points in the chart of that metric, once it has two runs."""
    page.get_by_placeholder("Search metric charts").fill(f"^{metric}")
    lines = page.wait_for_function("""() => {
        const plots = document.querySelectorAll(".js-plotly-plot");
        const lines = plots.length == 1 ? (plots[0].data ?? []).filter(line => line.x?.length) : [];
        return new Set(lines.map(line => line.name)).size == 2 && lines.map(l => [l.name, l.x, l.y]);
    }""")
    return {name: (tuple(x), tuple(y)) for name, x, y in lines.json_value()}


def compare_all(page):
    page.locator(".ag-header input[type=checkbox]:visible").click()
    page.get_by_role("button", name="Compare", exact=True).click()
    for section in ("Visualizations", "Tags"):
        page.get_by_label(f"collapse {section}").click()
    page.get_by_label("Parameters - Show diff only").click()


def compared_row(page, heading):
    row = page.locator("tr", has=page.locator("th", has_text=re.compile(f"^{heading}$")))
    cells = row.locator(":scope > :not(:first-child)")
    expect(cells).to_have_count(6)
    return [text.strip() for text in cells.all_text_contents()]


def compared_metric(page, name):
    """The metrics' names are one grid, and their values another, row after row."""
    names = page.locator("[role=grid] a[href*='/metric?']")
    expect(names.get_by_text(name, exact=True)).to_be_visible()
    first = 6 * names.all_text_contents().index(name)
    values = page.get_by_role("grid").last.locator("[role=rowgroup] > div").all_text_contents()
    return [float(value) for value in values[first : first + 6]]


def test_two_fits_overlay_and_a_sweep_stands_side_by_side(page, out, dashboard, client, tmp_path):
    def curveplan(*arguments):
        assert main([*arguments, f"out={out}"]) == 0

    write_curves(out / "curves.json", paper_curves())
    curveplan("optimize", "--multirun", f"scenario={','.join(SCENARIOS)}", f"method={','.join(METHODS)}")
    measured = {}
    for gamma in (0.001, 0.003):
        settings = "tasks=[digits]", "repeats=1", f"tasks.digits.model.gamma={gamma}"
        for stage in ("train", "fit"):  # as `make fit-curves` does
            curveplan(stage, *settings)
        curve = read_curves(out / "curves.json")["digits"]
        measured[f"fit digits.gamma={gamma} power tasks=[digits] repeats=1"] = curve.samples, curve.errors
    assert len(set(measured.values())) == 2

    with dashboard(out) as (url, _):
        open_dashboard(page, url)
        try:
            expect(page.get_by_text("6 matching runs")).to_be_visible()  # the plans, not the later fits
            for column in ("scenario_name", "scenario.budget_bits", "weighted_error", "energy_mj"):
                expect(page.get_by_role("columnheader").get_by_text(column, exact=True)).to_be_in_viewport()
            page.screenshot(path=tmp_path / "first.png")
            show_only(page, "fit", 2)
            switch_to(page, "CHART")
            assert overlaid_lines(page, "error/digits") == measured
            page.screenshot(path=tmp_path / "overlay.png")

            switch_to(page, "TABLE")
            show_only(page, "optimize", 6)
            compare_all(page)
            jobs = list(zip(compared_row(page, "scenario_name"), compared_row(page, "method"), strict=True))
            run_ids, names = compared_row(page, "Run ID:"), compared_row(page, "Run Name:")
            objectives = compared_metric(page, "objective")
        finally:
            page.screenshot(path=tmp_path / "last.png")

    assert sorted(jobs) == [(scenario, method) for scenario in SCENARIOS for method in METHODS]
    for (scenario, method), run_id, name, objective in zip(jobs, run_ids, names, objectives, strict=True):
        assert name == f"optimize {scenario} {method}"
        folder = out / "multirun" / f"scenario={scenario},method={method}"
        plan = json.loads((folder / "plan.json").read_text())
        assert (plan["method"], plan["objective"]) == (method, pytest.approx(objective, abs=5e-4))
        for file in ("plan.json", "plan.csv", "plan.png"):
            stored = Path(client(out).download_artifacts(run_id, file))
            assert stored.read_bytes() == (folder / file).read_bytes()
