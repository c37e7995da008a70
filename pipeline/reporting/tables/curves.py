"""Tables of fitted curves: their parameters, their backtests and their warnings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from rich.console import Group, RenderableType

from ...fitting.curve import FORMS, Curve
from ...fitting.forecast import REACH
from ...fitting.paper import paper_curves
from ...metrics import METRICS
from ...series import RAW
from ..text import count, number, short_names
from .layout import MOST_NAME_CELLS, MOST_TASKS, note, sections, table, warnings


def curves_report(curves: Mapping[str, Curve]) -> Group:
    """The fits beside the paper's, the backtest of each form, and the warnings."""
    if not curves:
        return Group(note("There are no curves."))
    shown = by_codec(list(curves.items())[:MOST_TASKS])
    fits = _fits(shown)
    if len(curves) > MOST_TASKS:
        fits.append(note(f"The first {MOST_TASKS} of {len(curves):,} tasks; curves.json has them all."))
    every = _measured_apart(by_codec(curves.items()))
    lines = [f"{title(curve)}: {line}" for curve in every for line in curve.warnings]
    return sections(
        fits,
        _backtests(_measured_apart(shown)),
        [*warnings(lines), *_other_forecast(shown), *uncalibrated(shown)],
    )


def by_codec(tasks: Iterable[tuple[str, Curve]]) -> list[Curve]:
    """A curve for each row of a table."""
    return [replace(curve, task=name) for name, task in tasks for curve in task.codecs.values()]


def _measured_apart(curves: Iterable[Curve]) -> list[Curve]:
    """A lossless codec has raw's runs, so all that is said of raw's fit holds for it too."""
    first: dict[object, Curve] = {}
    for curve in curves:
        first.setdefault((curve.task, curve.samples, curve.errors), curve)
    return list(first.values())


def title(curve: Curve) -> str:
    name = curve.task + ("" if curve.codec == RAW else f" ({curve.codec})")
    return short_names([name], MOST_NAME_CELLS)[name]


def naming_columns(curves: Sequence[Curve]) -> dict[str, list[str]]:
    """The task, and the codec and the metric where they are not the usual ones."""
    columns = {"task": [curve.task or "-" for curve in curves]}
    if any(curve.codec != RAW for curve in curves):
        codecs = short_names((curve.codec for curve in curves), 20)
        columns["codec"] = [codecs[curve.codec] for curve in curves]
    if len({METRICS[curve.metric].error_label for curve in curves}) > 1:
        columns["metric"] = [METRICS[curve.metric].error_label for curve in curves]
    return columns


def uncalibrated(curves: Iterable[Curve]) -> list[RenderableType]:
    metrics = dict.fromkeys(METRICS[curve.metric] for curve in curves if curve.has_interval)
    others = " or ".join(metric.label for metric in metrics if not metric.is_error_rate)
    line = f"The forecast and intervals were calibrated on error rates. For {others}, they are only a guide."
    return [note(line)] if others else []


def _error_label(curves: Sequence[Curve]) -> str:
    labels = {METRICS[curve.metric].error_label for curve in curves}
    return labels.pop() if len(labels) == 1 else "each metric"


def _fits(curves: Sequence[Curve]) -> list[RenderableType]:
    profiles = short_names((curve.profile for curve in curves if curve.profile), 12)
    columns = naming_columns(curves)
    if "codec" in columns:
        columns["bits a\nsample"] = [number(curve.bits_per_sample) for curve in curves]
    # The fit's own RMSE and R^2 must not be taken for the model's.
    of_fit = "fit's\n" * any(not METRICS[curve.metric].is_rate for curve in curves)
    columns |= {
        "a": [number(curve.a) for curve in curves],
        "b": [number(curve.b) for curve in curves],
        "floor": [number(curve.floor, 2 if METRICS[curve.metric].is_rate else 3) for curve in curves],
        f"{of_fit}RMSE": [number(curve.quality.rmse if curve.quality else None, 2) for curve in curves],
        f"{of_fit}R^2": [_r_squared(curve) for curve in curves],
        "paper's\na, b": ["-" if "codec" in columns else _papers(curve) for curve in curves],
        "profile": [profiles.get(curve.profile or "", "-") for curve in curves],
    }
    columns = {heading: cells for heading, cells in columns.items() if set(cells) != {"-"}}
    if not any(curve.floor for curve in curves):
        del columns["floor"]
    forms = ", ".join(dict.fromkeys(curve.form for curve in curves))
    if "codec" in columns and len(set(columns.get("profile", ()))) == 1:  # it would not fit beside the rest
        forms += f", profile={columns.pop('profile')[0]}"
    formula = f"{_error_label(curves)} = a * samples^-b{' + floor' * ('floor' in columns)}"
    return [
        table(
            f"Learning curves: {formula} (form={forms})", list(columns), zip(*columns.values(), strict=True)
        )
    ]


def _r_squared(curve: Curve) -> str:
    return (
        "-" if curve.quality is None or curve.quality.r_squared is None else f"{curve.quality.r_squared:z.3f}"
    )


def _papers(curve: Curve) -> str:
    paper = paper_curves().get(curve.task)
    return f"{paper.a:g}, {paper.b:g}" if paper and METRICS[curve.metric].is_error_rate else "-"


def _backtests(curves: Sequence[Curve]) -> list[RenderableType]:
    names, rows = naming_columns(curves), []
    for curve, *cells in zip(curves, *names.values(), strict=True):
        if test := curve.backtest:
            sizes = " to ".join(dict.fromkeys([count(min(test.held_out)), count(max(test.held_out))]))
            show = "{:.4f}".format if METRICS[curve.metric].is_rate else number
            rows.append([*cells, sizes, *(show(test.errors[form]) for form in FORMS), test.best])
    parts: list[RenderableType] = []
    if rows:
        heading = f"Backtest: each form's mean miss in {_error_label(curves)}, on sizes it was not fitted to"
        parts.append(table(heading, [*names, "held out (samples)", *FORMS, "best"], rows))
    if untested := [title(curve) for curve in curves if curve.quality and not curve.backtest]:
        parts.append(note(f"Too few sizes for a backtest: {', '.join(untested)}."))
    return parts


def _other_forecast(curves: Sequence[Curve]) -> list[RenderableType]:
    """One line, on the curve from which the forecast differs most, if any does clearly."""
    differing = []
    for curve in curves:
        size = min(REACH * max(curve.samples, default=0), curve.train_size or math.inf)
        if (forecast := curve.forecast_differs(size)) is not None:
            own = curve.predict(size)
            differing.append((min(own, forecast) / max(own, forecast), size, own, forecast, curve))
    if not differing:
        return []
    _, size, own, forecast, curve = min(differing, key=lambda found: found[0])
    more = f", and differs on {len(differing) - 1} more" * (len(differing) > 1)
    return warnings(
        [
            f"form=forecast expects {number(forecast, 2)} for {title(curve) or 'this curve'} "
            f"at {count(size)} samples, not {number(own, 2)}{more}."
        ]
    )
