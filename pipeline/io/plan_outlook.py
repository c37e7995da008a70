"""How far to trust what a plan predicts for each task, as plan.json and the tables say it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..fitting.task_curve import TaskCurve
from ..planning.plan import Plan
from ..scenario.scenario import Scenario

OWN_CURVE = "scenario"  # the source of a curve that the scenario gives by its numbers


@dataclass(frozen=True)
class Outlook:
    """Of one task under its chosen codec. The fields are keys of plan.json."""

    curve_source: str = OWN_CURVE
    error_interval: tuple[float, float] | None = None
    flags: tuple[str, ...] = ()
    form: str | None = None
    profile: str | None = None
    recipe: str | None = None
    near_tie: bool = False  # the runner-up is closer than the two curves' noise
    data_set_cap: bool = False  # max_samples is all that the data set has left

    @property
    def outside_range(self) -> str | None:
        return next((side for side in ("below", "above") if self._has(f"{side} the measured range")), None)

    @property
    def worse_than_chance(self) -> bool:
        return self._has("predicted ")

    def _has(self, start: str) -> bool:
        return any(flag.startswith(start) for flag in self.flags)


def as_planned(scenario: Scenario, plan: Plan) -> Scenario:
    """The scenario with each task's codec as the plan chose it."""
    if scenario.codecs is None:
        return scenario
    options = enumerate(zip(scenario.codecs.task.tolist(), scenario.codecs.names, strict=True))
    return scenario.with_codecs([row for row, (task, name) in options if name == plan.codecs[task]])


def unstored_samples(curve: TaskCurve, stored_samples: float) -> float:
    """A measured task cannot be sent more than its data set holds beyond what is stored."""
    return max(0.0, curve.train_size - stored_samples) if curve.train_size else math.inf


def outlooks_of(scenario: Scenario, plan: Plan, curves: Mapping[str, TaskCurve]) -> tuple[Outlook, ...]:
    """`curves` holds the tasks whose curves did not come from the scenario itself."""
    tasks, plain = as_planned(scenario, plan).tasks, Outlook()
    outlooks = []
    for index, name in enumerate(plan.names):
        numbers = float(tasks.a[index]), float(tasks.b[index]), float(tasks.floor[index])
        by_codec = curves[name].codecs if name in curves else {}
        curve, stored = by_codec.get(plan.codecs[index]), float(tasks.stored_samples[index])
        total = stored + float(plan.samples[index])
        if curve is None or (curve.a, curve.b, curve.floor) != numbers:  # they may have been replaced since
            metric = tasks.metric(index)
            too_high = plan.errors[index] > metric.most_error
            outlooks.append(
                Outlook(flags=(f"predicted {metric.error_label} is above 1",)) if too_high else plain
            )
            continue
        near_tie, runner_up = False, plan.runners_up[index]
        if runner_up and (rival := by_codec.get(runner_up.codec)) and rival != curve:
            # Equal curves are a lossless codec's and raw's, whose noise is one and the same.
            same_bits = plan.bits[index] / (rival.bits_per_sample or tasks.bits_per_sample[index])
            rival_total = stored + float(min(same_bits, tasks.max_samples[index]))
            noise = math.hypot(curve.noise(total), rival.noise(rival_total))
            near_tie = bool(abs(runner_up.rise) < tasks.weight[index] * noise)
        verdict = curve.assess(total)
        capped = bool(tasks.max_samples[index] == unstored_samples(curve, stored) < math.inf)
        outlooks.append(
            Outlook(
                curve.source,
                verdict.interval,
                verdict.flags,
                curve.form,
                curve.profile,
                curve.recipe,
                near_tie,
                capped,
            )
        )
    return tuple(outlooks)
