"""The HTML report, in a real browser. Screenshots are left in the test's folder."""

import shutil
from dataclasses import replace

import pytest
from curveplan import Plan, Scenario, fit_curve, solve
from playwright.sync_api import sync_playwright

MARKUP = "</title><img src=x onerror=\"document.title='run'\">{{7*7}}"
SECTIONS = ["summary", "warnings", "tasks", "curves", "timetable", "energy", "limits", "validation", "inputs"]


@pytest.fixture(scope="module")
def plan():
    curve = fit_curve([25, 100, 400, 1600], [0.41, 0.2, 0.11, 0.05])
    curves = {MARKUP: replace(curve, metric="recall", train_size=900), "W" * 200: curve}
    task = {"deadline_s": "1 h", "bits_per_sample": 800, "weight": 1}
    document = {
        "budget_bits": 4e6,
        "link": {"radio": "wifi", "path_loss_db": 80},
        "sensors": [{"name": MARKUP}, {"name": "roof"}],
        "tasks": [*({"name": name, **task} for name in curves), {"name": "own", **task, "a": 3, "b": 0.4}],
    }
    return solve(replace(Scenario.from_dict(document, curves), name=MARKUP))


def test_the_report_is_whole_offline_and_fits_a_desktop_and_a_phone(plan, need, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    need(chromium, "needs Chromium on the PATH")
    plan.report(file := tmp_path / "report.html")
    flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium, args=flags) as browser:
        page, requests, messages = browser.new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.goto(file.as_uri())
        assert ([url for url in requests if not url.startswith("data:")], messages) == ([file.as_uri()], [])
        assert page.evaluate("[...document.querySelectorAll('section')].map(each => each.id)") == SECTIONS
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True]
        assert page.locator("figcaption b").first.inner_text() == MARKUP
        assert f"recall {plan[MARKUP].score:.3f}" in page.locator("#summary").inner_text()
        assert (page.locator("#curves .plan").count(), page.locator("#curves circle").count()) == (3, 8)
        page.locator("summary").click()
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            page.screenshot(path=tmp_path / f"{width}.png", full_page=True)
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_stored_plan_gives_the_same_report_but_for_the_measurements(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    for name, each in {"fresh": plan, "stored": Plan.load(tmp_path / "plan.json")}.items():
        each.save(tmp_path / f"{name}.html")
    fresh, stored = ((tmp_path / f"{name}.html").read_text(encoding="utf-8") for name in ("fresh", "stored"))
    assert "<img src=x" not in fresh
    assert fresh.partition('id="curves"')[0] == stored.partition('id="curves"')[0]
    assert fresh.partition('id="timetable"')[2] == stored.partition('id="timetable"')[2]
