"""Adaptive measurement: train only the trials that could change a scenario's plan."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, SolveError
from ..fitting.curve import Curve, checked_form
from ..fitting.fit import FEWEST_SIZES, fit_tasks
from ..io.trial_log import TrialLog
from ..measuring.campaign import CampaignResult, run_trials
from ..measuring.machine import Machine
from ..measuring.measurements import Measurements
from ..measuring.trial import Trial, TrialResult
from ..notes import notes_to
from ..planning.plan import Plan

# Beyond its largest measured size, an error is allowed to fall at least as fast as samples to this power.
_OPTIMISTIC_EXPONENT = 0.3

Planner = Callable[[Mapping[str, Curve]], Plan]
_Point = tuple[str, int]  # a recipe's id and a size

_logger = logging.getLogger(__name__)


def run_adaptively(
    trials: Sequence[Trial], planner: Planner, form: str, path: Path, machine: Machine
) -> tuple[list[Trial], CampaignResult]:
    """Run those of `trials` that `next_trials` selects, round by round, and return them with their results.

    The selection depends only on the results of earlier rounds, so an interrupted campaign repeats its
    decisions and then continues. A round in which a trial fails is the last.
    """
    results: dict[str, TrialResult] = {}
    stored, selected, campaign = dict(TrialLog(path, trials).results()), list[Trial](), None
    # Rows of other campaigns will be fitted too, so they are taken into account before this one ends.
    while added := next_trials(trials, results, planner, form) or [
        trial for trial in trials if trial.key in stored and trial.key not in results
    ]:
        selected += added
        if all(trial.key in stored for trial in added):
            results |= {trial.key: stored[trial.key] for trial in added}
            continue
        campaign = run_trials(selected, path, machine)
        results |= campaign.results
        if campaign.failures:
            break
    else:
        campaign = campaign or run_trials(selected, path, machine)
        skipped = len({trial.key for trial in trials} - results.keys())
        _logger.info(
            f"Measured {len(results):,} trials, and skipped {skipped:,} that this scenario does not need."
        )
    return selected, CampaignResult(results, campaign.failures, len(stored.keys() & results.keys()))


def next_trials(
    trials: Sequence[Trial], results: Mapping[str, TrialResult], planner: Planner, form: str
) -> list[Trial]:
    """Select the trials of the next round, or none if the plan is settled.

    The problem is to find each task's best codec and sample count without measuring every learning curve
    in full. As in learning-curve cross-validation (Mohr and van Rijn, "Fast and informative model selection
    using learning curve cross-validation", 2023), every candidate is trained at small sizes first, and at a
    large size only if an optimistic extrapolation lets it win. Here the planner decides what wins:

    1. Measure every codec at the fewest small sizes that a curve can be fitted to.
    2. Plan with optimistic curves. Measure each chosen codec at the size nearest to its sample count.
    3. Once those are all measured, do the same with the fitted curves.

    While no plan can be made, every codec is measured at its next size.
    """
    sizes, unmeasured = defaultdict(set), defaultdict(set)
    models: dict[str | None, str] = {trial.recipe.id: trial.recipe.model_id for trial in trials}
    for trial in trials:
        sizes[trial.recipe.id].add(trial.samples)
        if trial.key not in results:
            unmeasured[trial.recipe.id].add(trial.samples)

    def lacking(points: set[_Point]) -> list[Trial]:
        return [t for t in trials if (t.recipe.id, t.samples) in points and t.key not in results]

    fewest = FEWEST_SIZES[checked_form(form)]
    if smallest := lacking({(recipe, size) for recipe in sizes for size in sorted(sizes[recipe])[:fewest]}):
        return smallest
    try:
        with notes_to(lambda _: None):
            fitted = fit_tasks(Measurements(trials, results).series, form)
            optimistic = {task: _optimistic(curve, sizes, models) for task, curve in fitted.items()}
            chosen = (lacking(_points_of(planner(curves), sizes)) for curves in (optimistic, fitted))
            return next(filter(None, chosen), [])
    except (InputError, SolveError) as error:
        _logger.info(f"The measurements so far give no plan, so every codec gets its next size: {error}")
        return lacking({(recipe, min(rest)) for recipe, rest in unmeasured.items()})


def _points_of(plan: Plan, sizes: Mapping[str, set[int]]) -> set[_Point]:
    """For each task, the chosen codec's size that is nearest on a log scale to the planned one."""

    def nearest(recipe: str, samples: float) -> _Point:
        return recipe, min(sizes[recipe], key=lambda size: abs(math.log(size / max(samples, 1))))

    measured = (task for task in plan.results if task.recipe in sizes)
    return {nearest(str(task.recipe), task.stored_samples + task.samples) for task in measured}


def _optimistic(task: Curve, sizes: Mapping[str, set[int]], models: Mapping[str | None, str]) -> Curve:
    """A task's curves, each continued optimistically from its largest measured size.

    A codec is assumed to learn no faster than a finer one for the same model, if that was measured furthest.
    """
    curves = task.codecs.values()
    furthest = max(max(curve.samples) for curve in curves)

    def continued(curve: Curve) -> Curve:
        largest, bits = max(curve.samples), curve.bits_per_sample or 0
        if largest == max(sizes[curve.recipe or ""]):
            return curve
        finer = [
            other.b
            for other in curves
            if (other.bits_per_sample or 0) > bits
            and models[other.recipe] == models[curve.recipe]
            and max(other.samples) == furthest > largest
        ]
        b = max(curve.b, max(finer, default=_OPTIMISTIC_EXPONENT))
        return replace(curve, a=curve.predict(largest) * largest**b, b=b, floor=0.0, form="power", band=None)

    first, *others = map(continued, curves)
    return replace(first, other_codecs=tuple(others))
