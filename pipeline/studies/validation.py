"""What training at a plan's sample counts gave, beside what the curves predicted."""

import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..series import RAW

LEVEL = 0.9


def mean_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """Student's 90% interval for the mean of two values or more."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return None
    margin = float(stdtrit(len(values) - 1, (1 + LEVEL) / 2)) * statistics.stdev(values) / len(values) ** 0.5
    return statistics.fmean(values) - margin, statistics.fmean(values) + margin


@dataclass(frozen=True)
class Check:
    """One task under one split of the budget."""

    samples: int  # stored plus sent
    predicted: float
    interval: tuple[float, float] | None  # 90%, where the curve has one
    errors: tuple[float, ...]  # achieved, one for each of the validation's seeds

    @property
    def achieved(self) -> float:
        return statistics.fmean(self.errors)

    @property
    def spread(self) -> float | None:
        """The standard deviation over seeds."""
        return statistics.stdev(self.errors) if len(self.errors) > 1 else None


@dataclass(frozen=True)
class TaskValidation:
    name: str
    weight: float
    profile: str
    recipe: str
    plan: Check
    equal: Check
    codec: str = RAW  # under both splits
    metric: str = "error"


@dataclass(frozen=True)
class Validation:
    """A gain is the equal split's weighted error less the plan's, so it is positive when the plan wins.

    Only tasks that were trained under both splits, with every seed, are here. `notes` names the others.
    """

    seeds: tuple[int, ...]
    tasks: tuple[TaskValidation, ...]
    notes: tuple[str, ...] = ()

    @property
    def plan_error(self) -> float:
        """The achieved weighted error."""
        return sum(task.weight * task.plan.achieved for task in self.tasks)

    @property
    def equal_error(self) -> float:
        return sum(task.weight * task.equal.achieved for task in self.tasks)

    @property
    def predicted_gain(self) -> float:
        return sum(task.weight * (task.equal.predicted - task.plan.predicted) for task in self.tasks)

    @property
    def gains(self) -> tuple[float, ...]:
        """One for each seed. A seed's two subsets are nested, so pairing them cancels much of the noise."""
        return tuple(
            sum(task.weight * (task.equal.errors[at] - task.plan.errors[at]) for task in self.tasks)
            for at in range(len(self.seeds))
        )

    @property
    def gain(self) -> float:
        return statistics.fmean(self.gains)

    @property
    def gain_spread(self) -> float | None:
        """The standard deviation over seeds."""
        return statistics.stdev(self.gains) if len(self.seeds) > 1 else None

    @property
    def gain_interval(self) -> tuple[float, float] | None:
        """It covers the seeds' noise, not the test set's."""
        return mean_interval(self.gains)

    def to_dict(self) -> dict[str, Any]:
        """What `validation.json` holds."""
        totals = ("plan_error", "equal_error", "predicted_gain", "gain", "gain_spread", "gain_interval")
        return {"format": 1, **{name: getattr(self, name) for name in totals}, **asdict(self)}
