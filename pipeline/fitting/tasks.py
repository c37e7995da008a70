"""From the series of many tasks and codecs to one curve for each task, which holds its other codecs'."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from ..errors import InputError
from ..series import RAW, Series
from .fit import checked_form
from .paper import paper_curves
from .task_curve import Source, TaskCurve, fit_series

_MOST_SKIPS_NAMED = 10


def fit_tasks(
    measured: Iterable[Series], form: str, note: Callable[[str], None], source: Source = "measured"
) -> dict[str, TaskCurve]:
    """Takes one series for each task and codec. One that cannot be fitted is skipped, unless all are."""
    checked_form(form)
    fitted: defaultdict[str, list[TaskCurve]] = defaultdict(list)
    faults = []
    for series in _in_order(measured):
        try:
            curve = fit_series(series, form, source)
        except InputError as fault:
            faults.append(fault)
        else:
            fitted[series.task].append(curve)
        if missing := series.missing_trials:
            note(
                f"{missing:,} of the {missing + len(series.samples):,} trials of {series.title} are missing: "
                "they failed, or have not run yet."
            )
    if faults and not fitted:
        raise faults[0]
    for skipped in faults[:_MOST_SKIPS_NAMED]:
        note(f"Skipped {skipped}.")
    if len(faults) > _MOST_SKIPS_NAMED:
        note(f"Skipped {len(faults) - _MOST_SKIPS_NAMED:,} more that cannot be fitted.")
    return {task: _with_codecs(curves, note) for task, curves in fitted.items()}


def _in_order(measured: Iterable[Series]) -> list[Series]:
    """The paper's tasks as it lists them, then a user's as their file does.

    Rows that we trained lie in the order in which they finished, so those tasks go by name.
    """
    places = {task: place for place, task in enumerate(paper_curves())}
    return sorted(
        measured, key=lambda each: (places.get(each.task, len(places)), each.task * bool(each.recipe))
    )


def _with_codecs(curves: list[TaskCurve], note: Callable[[str], None]) -> TaskCurve:
    """Raw leads, then the dearest. A plan chooses among them, so they must have been measured alike."""
    first, *others = sorted(curves, key=lambda each: (each.codec != RAW, -(each.bits_per_sample or 0)))
    alike = []
    for other in others:
        unlike = [key for key in ("profile", "metric") if getattr(other, key) != getattr(first, key)]
        for key in unlike[:1]:
            note(
                f"Skipped task {first.task!r}, codec {other.codec!r}: its {key} is {getattr(other, key)}, "
                f"and that of {first.codec!r} is {getattr(first, key)}; measure both with one {key}."
            )
        alike += [] if unlike else [other]
    return replace(first, other_codecs=tuple(alike))
