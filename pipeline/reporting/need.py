"""The report of the `need` command: the samples that are required to reach a target."""

from collections.abc import Iterator, Mapping

from rich.console import Group, RenderableType
from rich.text import Text

from ..fitting.curve import Curve
from ..fitting.diagnosis import trend_warning
from ..fitting.forecast import REACH
from ..fitting.points import ROUNDING, format_size
from ..fitting.sample_size import (
    CHECKED_REACH,
    DEFAULT_CONFIDENCE,
    FARTHEST_REACH,
    first_met,
    next_measurement,
    power_law_size,
)
from ..metrics import METRICS
from .curves import by_codec, naming_columns, title, uncalibrated
from .layout import MOST_TASKS, note, sections, table, warnings
from .text import visible

_UNLIKELY = 0.05  # the probability below which a target is called unlikely
_FEWEST_TO_RULE_OUT = 4  # sizes; with fewer, the forecast is mostly its prior
_DECIDED_RATIO = 4  # a range whose ends are further apart than this is too wide to act on


class Estimate:
    """The sizes at which a curve reaches an error: the best estimate, and the two ends of its range."""

    def __init__(self, curve: Curve, error: float, confidence: float) -> None:
        self.curve, self.error, self.confidence, self.largest = curve, error, confidence, max(curve.samples)
        levels = 1 - confidence, 0.5, confidence
        self.low, self.best, self.high = (curve._size_for(error, level) for level in levels)

    def size(self, size: float) -> str:
        is_shown = size <= FARTHEST_REACH * self.largest
        return format_size(size) if is_shown else f"over {format_size(CHECKED_REACH * self.largest)}"


def need_report(curves: Mapping[str, Curve], error: float, confidence: float) -> Group:
    """Report the samples that reach `error`. The curves are forecasts, and share one metric."""
    confidence = DEFAULT_CONFIDENCE if confidence == 0.5 else max(confidence, 1 - confidence)
    shown = by_codec(list(curves.items())[:MOST_TASKS])
    estimates = [Estimate(curve, error, confidence) for curve in shown]
    conclusions = [
        Text(visible(f"{title(each.curve, shown)}: {' '.join(_conclusion(each))}"))
        for each in sorted(estimates, key=lambda each: each.best > each.largest)
    ]
    metric, names = METRICS[shown[0].metric], naming_columns(shown)
    rows = [
        [
            *cells,
            format_size(each.largest),
            metric.format_score(each.curve.points().means[-1]),
            *map(each.size, (each.best, each.low, each.high)),
        ]
        for each, *cells in zip(estimates, *names.values(), strict=True)
    ]
    odds = [f"{100 * level:.6g}%\nchance" for level in (1 - confidence, confidence)]
    header = [*names, "largest\nmeasured", f"{metric.label}\nthere", "best\nestimate", *odds]
    target = f"{metric.label} {metric.to_score(error):.6g} or {'more' if metric.best_at_one else 'less'}"
    answers: list[RenderableType] = [table(f"{shown[0].size_unit.capitalize()} for {target}", header, rows)]
    answers.append(note("The last two columns are the sizes that have that chance of reaching the target."))
    if len(curves) > MOST_TASKS:
        answers.append(
            note(f"The first {MOST_TASKS} of {len(curves):,} tasks; pick others with +where.NAME=VALUE.")
        )
    trends = [f"{title(curve, shown)}: {line}" for curve in shown if (line := trend_warning(curve))]
    return sections(conclusions, answers, [*warnings(trends), *uncalibrated(shown)])


def _conclusion(estimate: Estimate) -> Iterator[str]:
    curve, error, largest = estimate.curve, estimate.error, estimate.largest
    metric, points, unit = METRICS[curve.metric], curve.points(), curve.size_unit

    def measured(index: int) -> str:
        score = metric.format_score(points.means[index])
        return f"{format_size(points.sizes[index])} {unit}, where the {metric.label} was {score}"

    if (first := first_met(points.means, error)) is not None:
        yield f"The target was met at {measured(first)}."
        if error - points.means[-1] < curve.noise(largest):
            yield "The margin is within the noise, so confirm it with more repeats at the largest size."
        return
    lowest = int(points.means.argmin())
    if points.means[lowest] <= error * (1 + ROUNDING):
        yield f"The target was met at {measured(lowest)}, but not at the largest size."

    yield from _estimate_and_range(estimate)
    checked = CHECKED_REACH * largest
    if estimate.best > checked:
        size, expected = f"{format_size(REACH * largest)} {unit}", curve.predict(REACH * largest)
        if expected < points.means[lowest]:
            yield f"At {size}, the forecast {metric.label} is {metric.format_score(expected)}."
        else:
            yield f"At {size}, the forecast is no better than at {measured(lowest)}."
    if estimate.high > min(checked, _DECIDED_RATIO * estimate.low):
        following, repeats = next_measurement(curve, estimate.best)
        yield f"To decide, measure {format_size(following)} {unit} next, with {repeats} repeats."
    if curve.train_size and estimate.best > curve.train_size:
        yield f"Its training set holds {curve.train_size:,} {unit}, so more must be collected."


def _estimate_and_range(estimate: Estimate) -> Iterator[str]:
    curve, largest, unit = estimate.curve, estimate.largest, estimate.curve.size_unit
    checked, farthest = CHECKED_REACH * largest, FARTHEST_REACH * largest
    if estimate.best <= farthest:
        yield (
            f"The best estimate is {format_size(estimate.best)} {unit} in all, which is "
            f"{format_size(estimate.best - largest)} more than the {format_size(largest)} measured."
        )
        likely = f"The likely range is {estimate.size(estimate.low)} to {estimate.size(estimate.high)}"
        if estimate.high <= checked:
            sure = f"{100 * estimate.confidence:.6g}% sure"
            yield f"{likely}; collect {format_size(estimate.high)} to be {sure}."
        else:
            yield f"{likely}; the forecast is only a rough guide that far out."
        return
    power_law = power_law_size(curve, estimate.error)
    fewest = min(curve._size_for(estimate.error, _UNLIKELY), power_law)
    if fewest <= checked or len(set(curve.samples)) < _FEWEST_TO_RULE_OUT:
        low = f"as few as {format_size(fewest)}, or " * (fewest <= checked)
        yield f"These runs cannot decide: it could take {low}over {format_size(checked)} {unit}."
    else:
        yield f"The target is unlikely to be reached with fewer than {format_size(checked)} {unit}."
    if power_law <= farthest:
        rounded = format_size(float(f"{power_law:.2g}"))
        yield f"If the curve does not level off, it takes about {rounded} {unit}."
