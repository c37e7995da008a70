"""A validated plan's improvement over an equal split, with a confidence interval and a verdict."""

from __future__ import annotations

import math
import os
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..display import Printable
from ..errors import InputError, shown
from ..io.documents import read_json
from ..io.files import write_json
from ..metrics import METRICS
from ..series import RAW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from rich.console import RenderableType

LEVEL = 0.9


def mean_margin(values: Sequence[float]) -> float:
    """Half the width of Student's 90% interval for the mean of two values or more."""
    from scipy.special import stdtrit

    return (
        float(stdtrit(len(values) - 1, (1 + LEVEL) / 2)) * statistics.stdev(values) / math.sqrt(len(values))
    )


@dataclass(frozen=True)
class SplitResult:
    """One task under one split of the budget."""

    samples: int  # trained on: stored plus sent, or the whole training set if that is smaller
    predicted: float  # at that size
    interval: tuple[float, float] | None  # 90%, where the curve has one
    errors: tuple[float, ...]  # achieved, one for each of the validation's seeds
    jackknife: tuple[float, ...] = ()  # the mean error with each block of the test set left out

    @property
    def achieved(self) -> float:
        return statistics.fmean(self.errors)

    @property
    def missed(self) -> bool:
        """Whether the achieved error lies outside the predicted interval."""
        return self.interval is not None and not self.interval[0] <= self.achieved <= self.interval[1]

    @property
    def spread(self) -> float | None:
        """The standard deviation over seeds."""
        return statistics.stdev(self.errors) if len(self.errors) > 1 else None


@dataclass(frozen=True)
class TaskValidation:
    """One task's results under both splits."""

    name: str
    weight: float
    profile: str
    recipe: str
    plan: SplitResult
    equal: SplitResult
    codec: str = RAW  # under both splits
    metric: str = "error"


@dataclass(frozen=True)
class Validation(Printable):
    """The errors that training achieved under a plan and under an equal split of the bits.

    A gain is the equal split's weighted error less the plan's, so it is positive when the plan is better.
    `validate` returns this, and `print` shows the tables.

    Attributes
    ----------
    seeds : tuple of int
        The seeds of the trials.
    tasks : tuple of TaskValidation
        The tasks that were trained under both splits with every seed.
    notes : tuple of str
        Which tasks were left out and why, and other caveats.
    complete : bool
        Whether every task on which the splits differ was trained at its planned sizes.
    plan_digest : str
        Identifies the plan.

    Examples
    --------
    >>> plan = SplitResult(samples=300, predicted=0.25, interval=None, errors=(0.25, 0.25))
    >>> equal = SplitResult(samples=100, predicted=0.5, interval=None, errors=(0.5, 0.75))
    >>> Validation((1, 2), (TaskValidation("birds", 1.0, "quick", "quick-0", plan, equal),)).gain
    0.375
    """

    seeds: tuple[int, ...]
    tasks: tuple[TaskValidation, ...]
    notes: tuple[str, ...] = ()
    complete: bool = True
    plan_digest: str = ""

    @property
    def plan_error(self) -> float:
        """The weighted error that the plan achieved."""
        return sum(task.weight * task.plan.achieved for task in self.tasks)

    @property
    def equal_error(self) -> float:
        """The weighted error that the equal split achieved."""
        return sum(task.weight * task.equal.achieved for task in self.tasks)

    @property
    def predicted_gain(self) -> float:
        """The gain that the learning curves predicted."""
        return sum(task.weight * (task.equal.predicted - task.plan.predicted) for task in self.tasks)

    @property
    def gains(self) -> tuple[float, ...]:
        """The gain of each seed. A seed's two subsets are nested, so pairing cancels much of the noise."""
        return tuple(
            sum(task.weight * (task.equal.errors[at] - task.plan.errors[at]) for task in self.tasks)
            for at in range(len(self.seeds))
        )

    @property
    def gain(self) -> float:
        """The achieved gain, as a mean over the seeds."""
        return statistics.fmean(self.gains)

    @property
    def gain_spread(self) -> float | None:
        """The standard deviation over seeds."""
        return statistics.stdev(self.gains) if len(self.seeds) > 1 else None

    @property
    def gain_interval(self) -> tuple[float, float] | None:
        """The 90% confidence interval of the gain, over both the seeds and the choice of test samples.

        More seeds do not average out the luck of one finite test set. Its variance is estimated by a
        delete-a-group jackknife of the paired differences. The two Student margins are added in quadrature,
        which keeps the level whatever the ratio of the variances (Banerjee, 1961).
        It is None with one seed, or without a jackknife.
        """
        # Tasks may share a test set, so their gains are summed block by block.
        by_blocks: dict[int, NDArray[np.float64] | float] = defaultdict(float)
        for task in self.tasks:
            blocks = len(task.plan.jackknife)
            if min(blocks, len(self.seeds)) < 2:
                return None
            by_blocks[blocks] += task.weight * np.subtract(task.equal.jackknife, task.plan.jackknife)
        # The jackknife's pseudo-values are these, up to a shift and a sign.
        of_tests = (
            mean_margin(np.multiply(gains, blocks - 1).tolist()) for blocks, gains in by_blocks.items()
        )
        margin = math.hypot(mean_margin(self.gains), *of_tests)
        return (self.gain - margin, self.gain + margin) if math.isfinite(margin) else None

    @property
    def verdict(self) -> str:
        """``"plan"`` or ``"equal"`` for the better split, ``"inconclusive"``, or ``"same"`` if they coincide.

        Between two equally good splits, a winner is declared at most 10% of the time. A plan gains on some
        tasks by taking bits from others, so a validation that is not `complete` is always inconclusive.
        """
        if self.complete and all(task.plan.samples == task.equal.samples for task in self.tasks):
            return "same"
        low, high = self.gain_interval or (0, 0)
        return "inconclusive" if low <= 0 <= high or not self.complete else "plan" if low > 0 else "equal"

    @property
    def conclusion(self) -> str:
        """The `verdict` and its reason, as a sentence."""
        if self.verdict != "inconclusive":
            wording = {"plan": "The plan beat the equal split", "equal": "The equal split beat the plan"}
            return wording.get(self.verdict, "The plan is also the equal split")
        if not self.complete:
            return "Inconclusive: only part of the plan could be checked"
        if self.gain_interval:
            return "Inconclusive: the gain is within the noise of the seeds and the test set"
        return (
            f"Inconclusive: one {'seed' if len(self.seeds) < 2 else 'test set'} cannot tell a gain from noise"
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Validation:
        """Read a validation.json.

        Parameters
        ----------
        path : path-like
            The file.

        Returns
        -------
        Validation
            What was saved.

        Raises
        ------
        InputError
            If the file is missing or damaged.
        """
        from pydantic import TypeAdapter, ValidationError

        remedy = "`curveplan validate` writes it again"
        try:
            read = TypeAdapter(cls).validate_python(read_json(Path(path).expanduser(), remedy=remedy))
        except ValidationError as error:
            field = ".".join(map(str, error.errors()[0]["loc"])) or "its content"
            raise InputError(f"{path}: {field} is missing or damaged; {remedy}") from None
        for task in read.tasks:
            runs = {len(task.plan.errors), len(task.equal.errors)}
            is_paired = runs == {len(read.seeds) or -1} and len(task.plan.jackknife) == len(
                task.equal.jackknife
            )
            if not is_paired or task.metric not in METRICS:
                raise InputError(f"{path}: task {shown(task.name)} is damaged; {remedy}")
        return read

    def to_dict(self) -> dict[str, Any]:
        """Convert the validation to plain values.

        Returns
        -------
        dict
            What validation.json holds.
        """
        totals = ("plan_error", "equal_error", "predicted_gain", "gain", "gain_spread", "gain_interval")
        return {
            "format": 1,
            "verdict": self.verdict,
            "level": LEVEL,
            **{name: getattr(self, name) for name in totals},
            **asdict(self),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the validation to a file.

        Parameters
        ----------
        path : path-like
            A ``.json`` file gets everything, and a ``.csv`` file a row for each task and split.
            A ``.png``, ``.pdf`` or ``.svg`` file gets the figure.

        Raises
        ------
        InputError
            If the suffix is none of those.
        """
        from ..reporting.validation import plot_validation, write_validation_csv

        file = Path(path).expanduser()
        match file.suffix.lower():
            case ".json" | "":
                write_json(file, self.to_dict())
            case ".csv":
                write_validation_csv(file, self)
            case ".png" | ".pdf" | ".svg":
                plot_validation(file, self)
            case _:
                raise InputError(f"{file}: a validation is saved as .json, .csv, .png, .pdf or .svg")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each task's predicted error beside its achieved error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from ..reporting.validation import draw_validation

        return draw_validation(self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.validation import validation_report

        return validation_report(self)
