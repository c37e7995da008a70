"""The answer to "how many samples do I need?" in the terminal."""

import math
from collections.abc import Mapping

from rich.console import Group, RenderableType
from rich.text import Text

from ..fitting.curve import Curve
from ..fitting.diagnosis import trend_warning
from ..fitting.forecast import REACH
from ..fitting.sample_size import CHECKED_REACH
from ..metrics import METRICS, Metric
from .curves import by_codec, naming_columns, title, uncalibrated
from .layout import MOST_TASKS, note, sections, table, warnings
from .text import count, number, visible

_EVEN_ODDS = 0.5


def need_report(curves: Mapping[str, Curve], error: float, confidence: float) -> Group:
    """The curves have runs, and share one metric."""
    shown = by_codec(list(curves.items())[:MOST_TASKS])
    metric = METRICS[shown[0].metric]
    names, rows, remarks = naming_columns(shown), [], []
    for curve, *cells in zip(shown, *names.values(), strict=True):
        points, needed = curve.points(), curve.samples_for(error, confidence)
        largest = float(points.sizes[-1])
        answer = ["out of reach", "-", "-"]
        if needed < math.inf:
            answer = [count(needed), count(max(needed - largest, 0)), f"{number(needed / largest, 2)}x"]
        rows.append([*cells, count(largest), _score(metric, points.means[-1]), *answer])
        if remark := _remark(curve, metric, error, confidence):
            remarks.append(Text(visible(f"{title(curve)}: {remark}")))
    target = f"{metric.label} {metric.to_score(error):.6g} or {'more' if metric.best_at_one else 'less'}"
    header = [
        *names,
        "largest\nmeasured",
        f"{metric.label}\nthere",
        "samples\nin all",
        "more",
        "times the\nlargest",
    ]
    answers: list[RenderableType] = [table(f"Samples for {target}, {_sure(confidence)}", header, rows)]
    if len(curves) > MOST_TASKS:
        answers.append(
            note(f"The first {MOST_TASKS} of {len(curves):,} tasks; pick others with +where.NAME=VALUE.")
        )
    doubts = [f"{title(c)}: {line}" for c in shown if (line := trend_warning(c))]
    unmet = [curve for curve in shown if curve.samples_for(error, confidence) > max(curve.samples)]
    if confidence > _EVEN_ODDS and not all(curve.points().has_repeats for curve in unmet):
        remarks.append(
            note("One run at a size hides the noise; repeats usually give a less cautious answer.")
        )
    return sections(answers, remarks, [*warnings(doubts), *uncalibrated(shown)])


def _remark(curve: Curve, metric: Metric, error: float, confidence: float) -> str | None:
    needed, smallest, largest = curve.samples_for(error, confidence), min(curve.samples), max(curve.samples)
    if needed <= largest:
        return "the measurements already reach it" + (
            ", at their smallest size." if needed <= smallest else "."
        )
    if needed <= CHECKED_REACH * largest:
        lacking = curve.train_size and needed > curve.train_size
        return f"that is more than the {curve.train_size:,} samples of its training set." if lacking else None
    verdict = (
        f"more than {CHECKED_REACH} times the measurements, so only a rough guess; measure larger sizes."
    )
    if needed == math.inf:
        verdict = "likely out of reach, as far as these sizes show."
        if (even := curve.samples_for(error, _EVEN_ODDS)) <= CHECKED_REACH * largest:
            verdict = f"out of reach at this confidence; at even odds it takes {count(even)} samples."
    size = math.ceil(REACH * largest)
    within = _score(metric, curve._estimator(confidence).error_at(size))
    return f"{verdict} Within reach, {_sure(confidence)}: {metric.label} {within} at {count(size)} samples."


def _sure(confidence: float) -> str:
    return f"{100 * confidence:.6g}% sure"


def _score(metric: Metric, error: float) -> str:
    """To three digits of the error, so that an accuracy of 0.9991 is not 0.999."""
    shown = number(min(error, metric.most_error))
    if not metric.best_at_one or "e" in shown:
        return f"{metric.to_score(error):.9g}" if metric.best_at_one else shown
    return f"{metric.to_score(min(error, metric.most_error)):z,.{len(shown.partition('.')[2])}f}"
