"""Tables and plots of fitted learning curves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from rich.console import Group, RenderableType

from ..errors import InputError
from ..fitting.curve import FORMS, Curve
from ..fitting.forecast import REACH
from ..fitting.paper import paper_curves
from ..fitting.points import format_size
from ..metrics import METRICS
from ..power_law import Floats
from ..series import RAW
from .canvas import COLUMN_IN, GREY, INK, canvas, drawing, line_style, log_ticks, plot_labels, task_colours
from .layout import MOST_NAME_CELLS, MOST_TASKS, note, sections, table, warnings
from .text import Unit, number, short_names

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_DRAWN_REACH = 4  # how many times the largest measured size a curve is drawn to
_UNMEASURED_RANGE = (10.0, 10_000.0)
_LEAST_LOGGED = 1e-6  # of the largest error: a smaller one would squeeze the rest of a logarithmic axis
_MIXED = "each metric"  # the label of the error, where the curves differ in theirs
_AXIS_NAMES = {"error": "test error", _MIXED: "error, in each metric"}
_SMALL_PT = 8
_TIGHT: dict[str, Any] = {
    "fontsize": _SMALL_PT,
    "handlelength": 1.8,
    "columnspacing": 1.2,
    "labelspacing": 0.3,
}
# In inches. Margins are fixed, since finding them for 60 panels would take seconds.
_LEFT, _RIGHT, _TITLE, _BOTTOM, _KEY, _CODEC_KEY = 0.72, 0.18, 0.42, 0.48, 0.62, 1.55
_INDENT = 0.1  # of the titles


def curves_report(curves: Mapping[str, Curve]) -> Group:
    """Report the fits beside the paper's, the backtest of each form, and the warnings."""
    if not curves:
        return Group(note("There are no curves."))
    shown = by_codec(list(curves.items())[:MOST_TASKS])
    fits = _fits(shown)
    if len(curves) > MOST_TASKS:
        fits.append(note(f"The first {MOST_TASKS} of {len(curves):,} tasks; curves.json has them all."))
    every = _distinct_fits(by_codec(curves.items()))
    lines = [f"{title(curve, shown)}: {line}" for curve in every for line in curve.warnings]
    return sections(
        fits,
        _backtests(_distinct_fits(shown)),
        [*warnings(lines), *_form_advice(shown), *uncalibrated(shown)],
    )


def by_codec(tasks: Iterable[tuple[str, Curve]]) -> list[Curve]:
    """Return a curve for each task and codec, named after its task."""
    return [replace(curve, task=name) for name, task in tasks for curve in task.codecs.values()]


def _distinct_fits(curves: Iterable[Curve]) -> list[Curve]:
    """A lossless codec has raw's runs, so all that is said of raw's fit holds for it too."""
    first: dict[object, Curve] = {}
    for curve in curves:
        first.setdefault((curve.task, curve.samples, curve.errors), curve)
    return list(first.values())


def title(curve: Curve, among: Iterable[Curve] = ()) -> str:
    """The task, and the codec unless the task has only raw samples `among` these curves."""
    is_coded = any(each.task == curve.task and each.codec != RAW for each in (curve, *among))
    name = curve.task + f" ({curve.codec})" * is_coded
    return short_names([name], MOST_NAME_CELLS)[name]


def naming_columns(curves: Sequence[Curve]) -> dict[str, list[str]]:
    """The task, and the codec and the metric where they are not the usual ones."""
    columns = {"task": [curve.task or "-" for curve in curves]}
    if any(curve.codec != RAW for curve in curves):
        codecs = short_names((curve.codec for curve in curves), 20)
        columns["codec"] = [codecs[curve.codec] for curve in curves]
    if _error_label(curves) == _MIXED:
        columns["metric"] = [METRICS[curve.metric].error_label for curve in curves]
    return columns


def uncalibrated(curves: Iterable[Curve]) -> list[RenderableType]:
    metrics = dict.fromkeys(METRICS[curve.metric] for curve in curves if curve.has_interval)
    others = " or ".join(metric.label for metric in metrics if not metric.is_error_rate)
    line = f"The intervals were calibrated on error rates. For {others}, they are only a guide."
    return [note(line)] if others else []


def _error_label(curves: Sequence[Curve]) -> str:
    labels = {METRICS[curve.metric].error_label for curve in curves}
    return labels.pop() if len(labels) == 1 else _MIXED


def _size_unit(curves: Sequence[Curve]) -> str:
    return " or ".join(dict.fromkeys(curve.size_unit for curve in curves))


def _fits(curves: Sequence[Curve]) -> list[RenderableType]:
    profiles = short_names((curve.profile for curve in curves if curve.profile), 12)
    columns = naming_columns(curves)
    if "codec" in columns:
        columns["bits a\nsample"] = [number(curve.bits_per_sample) for curve in curves]
    # The fit's own RMSE and R^2 must not be taken for the model's.
    of_fit = "fit's\n" * any(not METRICS[curve.metric].is_rate for curve in curves)
    papers = [None if "codec" in columns else _paper_curve(curve.task, curve) for curve in curves]
    columns |= {
        "a": [number(curve.a) for curve in curves],
        "b": [number(curve.b) for curve in curves],
        "floor": [number(curve.floor, 2 if METRICS[curve.metric].is_rate else 3) for curve in curves],
        f"{of_fit}RMSE": [number(curve.quality.rmse if curve.quality else None, 2) for curve in curves],
        f"{of_fit}R^2": [_r_squared(curve) for curve in curves],
        "paper's\na, b": [f"{paper.a:g}, {paper.b:g}" if paper else "-" for paper in papers],
        "profile": [profiles.get(curve.profile or "", "-") for curve in curves],
    }
    columns = {heading: cells for heading, cells in columns.items() if set(cells) != {"-"}}
    if not any(curve.floor for curve in curves):
        del columns["floor"]
    forms = ", ".join(dict.fromkeys(curve.form for curve in curves))
    if "codec" in columns and len(set(columns.get("profile", ()))) == 1:  # it would not fit beside the rest
        forms += f", profile={columns.pop('profile')[0]}"
    formula = f"{_error_label(curves)} = a * {_size_unit(curves)}^-b{' + floor' * ('floor' in columns)}"
    return [
        table(
            f"Learning curves: {formula} (form={forms})", list(columns), zip(*columns.values(), strict=True)
        )
    ]


def _r_squared(curve: Curve) -> str:
    value = curve.quality and curve.quality.r_squared
    return "-" if value is None else f"{value:z.3f}"


def _backtests(curves: Sequence[Curve]) -> list[RenderableType]:
    names, rows = naming_columns(curves), []
    for curve, *cells in zip(curves, *names.values(), strict=True):
        if test := curve.backtest:
            sizes = " to ".join(dict.fromkeys(map(format_size, (min(test.held_out), max(test.held_out)))))
            show = "{:.4f}".format if METRICS[curve.metric].is_rate else number
            rows.append([*cells, sizes, *(show(test.errors[form]) for form in FORMS)])
    parts: list[RenderableType] = []
    if rows:
        heading = f"Backtest: each form's mean miss in {_error_label(curves)}, on sizes it was not fitted to"
        parts.append(table(heading, [*names, f"held out ({_size_unit(curves)})", *FORMS], rows))
    if untested := [title(curve, curves) for curve in curves if curve.quality and not curve.backtest]:
        parts.append(note(f"Too few sizes for a backtest: {', '.join(untested)}."))
    return parts


def _form_advice(curves: Sequence[Curve]) -> list[RenderableType]:
    """One line, on the first curve whose forecast differs clearly."""
    lines = []
    for curve in curves:
        farthest = min(REACH * max(curve.samples, default=0), curve.train_size or math.inf)
        if advice := curve.form_advice(farthest):
            lines.append(f"{title(curve, curves) or 'This curve'}: {advice}")
    more = f" It also differs for {len(lines) - 1} more." * (len(lines) > 1)
    return warnings([line + more for line in lines[:1]])


class _Line(NamedTuple):
    curve: Curve
    colour: str
    marker: str
    label: str


def plot_curves(path: Path, curves: Mapping[str, Curve]) -> None:
    """A panel for each task. Up to eight tasks fit a journal's column."""
    tasks = dict(list(curves.items())[:MOST_TASKS])
    coded = any(curve.other_codecs for curve in tasks.values())
    across = 1 if coded or len(tasks) == 1 else 2
    columns = across * math.ceil(math.sqrt(len(tasks) / 8))
    rows, cell_across, cell_down = math.ceil(len(tasks) / columns), COLUMN_IN / across, 2.1
    cell_down += 0.8 * (len(tasks) == 1)
    width, height = columns * cell_across, rows * cell_down + _KEY
    inner_across = cell_across - _LEFT - (_CODEC_KEY if coded else _RIGHT)
    inner_down = cell_down - _TITLE - _BOTTOM
    with canvas(path, width, height, arranged=False) as figure:
        titles, colours = plot_labels(tasks, cell_across - _INDENT), task_colours(curves)
        for index, (name, curve) in enumerate(tasks.items()):
            row, column = divmod(index, columns)
            left, bottom = column * cell_across + _LEFT, (rows - 1 - row) * cell_down + _BOTTOM
            axes = figure.add_axes((left / width, bottom / height, inner_across / width, inner_down / height))
            lines = _lines({name: curve}, colours)
            _draw(axes, lines, _paper_curve(name, curve), ticks=4 if across == 2 else 5)
            edge = (_INDENT - _LEFT) / inner_across
            axes.set_title(titles[name], x=edge, pad=16)
            axes.annotate(
                _caption(curve), (edge, 1), (0, 5), "axes fraction", "offset points", size=_SMALL_PT
            )
            axes.tick_params(labelsize=_SMALL_PT)
            if len(lines) > 1:
                axes.legend(
                    handles=_line_entries(lines), loc="center left", bbox_to_anchor=(1, 0.5), **_TIGHT
                )
        shown = f" (the first {len(tasks)} of {len(curves):,})" if len(tasks) < len(curves) else ""
        floor = " + floor" if any(curve.floor for curve in tasks.values()) else ""
        title = f"Learning curves{shown}: a * {_size_unit(list(tasks.values()))}^-b{floor}"
        figure.suptitle(title, x=_INDENT / width, y=1 - 0.08 / height, ha="left")
        key = _legend_entries(list(tasks.values()), any(_paper_curve(*task) for task in tasks.items()))
        corner = (0.03 / width, 1 - 0.22 / height)
        figure.legend(
            handles=key, loc="upper left", bbox_to_anchor=corner, ncols=3 * columns // across, **_TIGHT
        )


def draw_curves(curves: Mapping[str, Curve], ax: Axes | None) -> Axes:
    """All the curves on one pair of axes."""
    if not curves:
        raise InputError("there are no curves to plot; fit some first")
    tasks = dict(list(curves.items())[:MOST_TASKS])
    with drawing(ax) as axes:
        lines = _lines(tasks, task_colours(tasks))
        _draw(axes, lines, None, ticks=6)
        if len(tasks) == 1:
            axes.set_title(next(iter(plot_labels(tasks).values())))
        axes.legend(
            handles=_line_entries(lines) if len(lines) > 1 else _legend_entries([lines[0].curve], False),
            **_TIGHT,
        )
    return axes


def _lines(tasks: Mapping[str, Curve], colours: Mapping[str, str]) -> list[_Line]:
    """A line's label says only what tells it from the others. Its marker does so in grey too."""
    curves, names = by_codec(tasks.items()), plot_labels(tasks, 1.6)
    codecs = plot_labels((curve.codec for curve in curves), 1.3)
    lines, mixed = [], _error_label(curves) == _MIXED
    for slot, curve in enumerate(curves):
        parts = [names[curve.task]] * (len(tasks) > 1) + [codecs[curve.codec]] * (len(codecs) > 1)
        parts += [METRICS[curve.metric].error_label] * mixed
        style = line_style(slot)
        colour = style["color"] if len(tasks) == 1 < len(curves) else colours[curve.task]
        lines.append(_Line(curve, colour, style["marker"], ", ".join(parts)))
    return lines


def _draw(axes: Axes, lines: Sequence[_Line], papers: Curve | None, ticks: int) -> None:
    sizes, errors = [], []
    for curve, colour, marker, label in lines:
        # A lossless codec has raw's curve, so raw is drawn wide enough to show on both sides of it.
        is_covered = curve.codec == RAW and any(
            line.curve.codec != RAW and line.curve.errors == curve.errors for line in lines
        )
        width = 3.2 if is_covered else 1.3
        smallest, largest = curve.size_range or _UNMEASURED_RANGE
        within = np.geomspace(smallest, largest, 60)
        beyond = np.geomspace(largest, _DRAWN_REACH * largest, 20)
        whole = np.concatenate([within, beyond])
        if curve.has_interval:
            shade = 0.22 if len(lines) == 1 else 0.09
            axes.fill_between(whole, *curve.interval(whole), color=colour, alpha=shade, linewidth=0)
        axes.plot(within, curve.predict(within), color=colour, linewidth=width, label=label)
        axes.plot(beyond, curve.predict(beyond), color=colour, linewidth=1.3, linestyle="--")
        runs: tuple[ArrayLike, ArrayLike] = curve.samples, curve.errors
        if len(lines) > 1 and curve.has_runs:  # every run of every line would hide the lines
            runs = curve.points().sizes, curve.points().means
        edge = colour if len(lines) > 1 else INK
        axes.plot(*runs, linestyle="", marker=marker, markersize=3.5, color=edge, fillstyle="none", mew=0.7)
        sizes.append(whole)
        errors += [curve.predict(whole), np.asarray(runs[1])]
    if papers:
        axes.plot(sizes[0], papers.predict(sizes[0]), color=GREY, linestyle=":", linewidth=1.3)
        errors.append(np.minimum(papers.predict(sizes[0]), 1))
    curves = [line.curve for line in lines]
    label = _error_label(curves)
    axes.set(xlabel=_size_unit(curves), ylabel=_AXIS_NAMES.get(label, label))
    _scale(axes, np.concatenate(sizes), np.concatenate(errors), ticks)


def _scale(axes: Axes, sizes: Floats, errors: Floats, ticks: int) -> None:
    axes.set(xscale="log", xlim=(sizes.min() / 1.3, sizes.max()))
    log_ticks(axes.xaxis, ticks)
    axes.xaxis.set_major_formatter(_short_tick)
    # A power law is straight on log-log axes, but those have no place for an error of 0.
    if errors.min() > _LEAST_LOGGED * errors.max():
        axes.set(yscale="log", ylim=(errors.min() / 1.4, errors.max() * 1.25))
        log_ticks(axes.yaxis, ticks + 1)
    else:
        highest = errors.max() or 0.01
        axes.set(yscale="linear", ylim=(-0.05 * highest, 1.15 * highest))
    if errors.max() >= 1000:
        axes.yaxis.set_major_formatter(_short_tick)


def _short_tick(value: float, _: float) -> str:
    """As in 100k: a panel has no room for 10,000 beside 100,000."""
    unit = Unit.suiting(max(value, 1), "")
    return f"{value / unit.size:.4g}{unit.name}" if value < 1e15 else f"{value:.0e}"


def _paper_curve(name: str, curve: Curve) -> Curve | None:
    comparable = METRICS[curve.metric].is_error_rate and not curve.other_codecs
    return paper_curves().get(name) if comparable else None


def _caption(curve: Curve) -> str:
    if curve.other_codecs:
        return f"profile {plot_labels([curve.profile], 1.5)[curve.profile]}" if curve.profile else ""
    floor = f", floor {number(curve.floor, 2)}" if curve.floor else ""
    return f"a {number(curve.a)}, b {number(curve.b, 2)}{floor}"


def _line_entries(lines: Sequence[_Line]) -> list[Artist]:
    from matplotlib.lines import Line2D

    # The space keeps a name that starts with an underscore, which matplotlib would leave out.
    return [
        Line2D([], [], color=colour, marker=marker, markersize=4.5, fillstyle="none", label=f" {label}")
        for _, colour, marker, label in lines
    ]


def _legend_entries(curves: Sequence[Curve], with_paper: bool) -> list[Artist]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    dot = "mean of the runs" if any(curve.other_codecs for curve in curves) else "training run"
    marks = {
        Line2D([], [], color=INK, marker="o", markersize=3.5, fillstyle="none", linestyle="", label=dot): any(
            curve.samples for curve in curves
        ),
        Patch(color=INK, alpha=0.2, linewidth=0, label="90% interval"): any(c.has_interval for c in curves),
        Line2D([], [], color=INK, label="fit"): True,
        Line2D([], [], color=INK, linestyle="--", label="extrapolated"): True,
        Line2D([], [], color=GREY, linestyle=":", label="the paper's fit"): with_paper,
    }
    return [mark for mark, drawn in marks.items() if drawn]
