"""Every report, for any list of names. The errors are made up: only how they are shown is tested."""

import io
from typing import NamedTuple

import pytest
from curveplan import Scenario, solve
from curveplan.fitting.fit import fit_series
from curveplan.reporting.comparison import comparison_report, write_comparison
from curveplan.reporting.curves import curves_report, plot_curves
from curveplan.reporting.plan import plan_report
from curveplan.reporting.plan_plots import plot_plan
from curveplan.reporting.validation import plot_validation, validation_report, write_validation_csv
from curveplan.series import Series
from curveplan.studies.comparison import compare
from curveplan.studies.validation import SplitResult, TaskValidation, Validation
from matplotlib.figure import Figure
from matplotlib.text import Text
from rich.console import Console

SIZES = (30, 300, 3000, 30_000)


class Results:
    def __init__(self, names, form="power", **changes):
        self.names = list(names)
        self.curves = {}
        for at, name in enumerate(names):
            errors = [0.02 + (1 + at % 3) * size ** -(0.4 + at / 200) for size in SIZES]
            self.curves[name] = fit_series(Series(name, SIZES, errors, "quick"), form)
        tasks = [
            {
                "name": name,
                "deadline_s": 2000 * (at + 1),
                "bits_per_sample": 324 * 20 ** (at % 3),
                "weight": 1,
                "stored_samples": 10,
            }
            for at, name in enumerate(names)
        ]
        link = {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1}
        document = {"budget_bits": 4e6 * len(tasks), "energy_weight": 1, "link": link, "tasks": tasks}
        self.scenario = Scenario.from_dict(document | changes, self.curves)
        self.plan = solve(self.scenario)
        self.comparison = compare({"plain": self.scenario}, draws=2)
        sent = zip(names, self.plan.samples.astype(int).tolist(), strict=True)
        self.validation = Validation((1, 2), tuple(self._validated(*task) for task in sent))

    def _validated(self, name, sent):
        curve = self.curves[name]
        checks = (
            SplitResult(n, curve.predict(n), curve.interval(n), (0.8 * curve.predict(n), curve.predict(n)))
            for n in (sent + 10, 1000)
        )
        return TaskValidation(name, 1.0, "quick", "quick-0", *checks)

    def tables(self, width=80):
        reports = {
            "curves": curves_report(self.curves),
            "plan": plan_report(self.plan),
            "compare": comparison_report(self.comparison),
            "validation": validation_report(self.validation),
        }
        printed = {}
        for name, report in reports.items():
            Console(file=(text := io.StringIO()), width=width, color_system=None).print(report)
            printed[name] = text.getvalue()
        return printed

    def write(self, folder):
        plot_curves(folder / "curves.png", self.curves)
        plot_plan(folder / "plan.png", self.plan)
        self.plan.save(folder / "plan.csv")
        write_comparison(folder, self.comparison)
        plot_validation(folder / "validation.png", self.validation)
        write_validation_csv(folder / "validation.csv", self.validation)


class Drawing(NamedTuple):
    figure: Figure
    labels: list  # each piece of text that was drawn, with its box in pixels

    @property
    def texts(self):
        return [text for text, _ in self.labels]


@pytest.fixture(scope="session")
def results():
    """`results(names, form, **scenario_fields)` fits, plans, compares and validates those tasks."""
    return Results


@pytest.fixture(scope="session")
def drawn():
    """`drawn(results, folder)` writes every file, and returns what each plot holds by its file's stem."""

    def drawn(results, folder):
        drawings, labels = [], {}
        draw_text, draw_figure, save = Text.draw, Figure.draw, Figure.savefig

        def spy_on_text(text, renderer):
            draw_text(text, renderer)
            if text.get_visible() and text.get_text():
                labels[text] = text.get_text(), text.get_window_extent(renderer).frozen()

        def spy_on_pass(figure, renderer):
            labels.clear()  # only the last pass is in the picture
            draw_figure(figure, renderer)

        def spy_on_file(figure, image, **options):
            save(figure, image, **options)
            drawings.append((image.getvalue(), Drawing(figure, list(labels.values()))))

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Text, "draw", spy_on_text)
            patch.setattr(Figure, "draw", spy_on_pass)
            patch.setattr(Figure, "savefig", spy_on_file)
            results.write(folder)
        return {path.stem: dict(drawings)[path.read_bytes()] for path in folder.glob("*.png")}

    return drawn
