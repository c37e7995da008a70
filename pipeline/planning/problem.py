"""The input and the output that both continuous solvers share.

A scenario is converted once, into a `Demand` (the tasks) and a `Network` (the sensors and their limits).
Each solver discretises these two, and returns a `Relaxation`.
"""

import math
import time
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..data.progress import Progress
from ..scenario.scenario import Scenario
from ..scenario.sensor import Sensor
from ..scenario.tasks import Tasks
from ..scenario.values import Floats, Indices
from .compiled import inner_kernel, kernel

Records = NDArray[Any]

TASK = np.dtype(
    (
        np.record,
        [
            ("task", np.int32),  # the index in the scenario's tasks
            ("row", np.int32),  # the index in the scenario's codecs, or `task` if there are none
            ("deadline_s", float),
            ("bits_per_sample", float),
            ("sample_j", float),
            ("stored_samples", float),
            ("scale", float),  # weight * a, or 0 where samples do not change the weighted error
            ("b", float),
            ("fixed_error", float),  # the part of the weighted error that no samples remove
        ],
    )
)
_SUM_ROUNDING = 1e-14  # floor + a may pass a max_error that was written as their sum
_POWER_ROUNDING = 1e-13  # of an error: inverting the curve must not cost a sample, or break a limit just met
_FLATTEST = 0.1  # for a smaller b, that tolerance in the error would amount to too many samples
_SOME_SAMPLES = 1e-300  # a requirement that underflows is still above 0, where the error is infinite


class Network(NamedTuple):
    """The sensors, their shared limits, and the weight of their energy in the objective."""

    senders: tuple[Sensor, ...]
    budget_bits: float
    buffer_bits: float
    energy_weight: float
    margin_s: float  # by which each task's samples must precede its deadline
    is_ideal: bool  # whether it is the paper's model, which the single-link solver handles


class Demand(NamedTuple):
    """A `TASK` record for each task and codec, in order of deadline, with bounds on the bits that it is sent.

    `least_bits` is what `max_error` requires, and is infinite if that is out of reach. `most_bits` is what
    `max_samples` allows.
    """

    tasks: Records
    least_bits: Floats
    most_bits: Floats

    def take(self, rows: Indices, shares: Floats | None = None) -> "Demand":
        """Select ascending `rows`. With `shares`, each stands for that fraction of its task."""
        tasks, least_bits, most_bits = self.tasks[rows], self.least_bits[rows], self.most_bits[rows]
        if shares is None:
            return Demand(tasks, least_bits, most_bits)
        for key in ("bits_per_sample", "sample_j", "scale", "fixed_error"):
            tasks[key] *= shares
        return Demand(tasks, least_bits * shares, most_bits * shares)

    def copy(self) -> "Demand":
        return Demand(self.tasks, self.least_bits.copy(), self.most_bits.copy())

    def fixed_at(self, bits: Floats) -> "Demand":
        """Return the demand for exactly these bits, with no error term in the objective."""
        tasks = self.tasks.copy()
        tasks["scale"] = tasks["fixed_error"] = 0.0
        return Demand(tasks, bits, bits.copy())


class AnySolution(Protocol):
    """What the search reads of either solver's solution."""

    @property
    def bits(self) -> Floats: ...
    @property
    def energy_j(self) -> float: ...
    @property
    def objective(self) -> float: ...


SolutionT = TypeVar("SolutionT", bound=AnySolution)
MultipliersT = TypeVar("MultipliersT")


class Relaxation(NamedTuple, Generic[SolutionT, MultipliersT]):
    """The result of a continuous solve: the best solution found, a dual bound, and its multipliers.

    Only an infinite `bound` proves that the problem is infeasible. With a finite bound, a missing solution
    means that the solve was cut off or failed numerically.
    """

    solution: SolutionT | None
    bound: float
    multipliers: MultipliersT

    @property
    def gap(self) -> float:
        return relative_gap(self.solution.objective, self.bound) if self.solution else math.inf


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / objective if objective else 0.0


class WorkLimitReached(Exception):
    """Raised by `Work.spend` to stop a search."""


class Work:
    """A deterministic measure of computing effort, so that a plan does not depend on the machine's speed.

    One unit takes roughly a microsecond. Whoever may be interrupted sets `limit`, and also `is_timed` if the
    wall-clock limit applies.
    """

    def __init__(self, time_limit_s: float = math.inf) -> None:
        self.done, self.limit, self.is_timed = 0.0, math.inf, False
        self._time_limit_s, self._progress = time_limit_s, Progress("Planning")
        self._started_s = time.monotonic()

    @property
    def is_out_of_time(self) -> bool:
        return time.monotonic() - self._started_s > self._time_limit_s

    def spend(self, units: float) -> None:
        """Count work that is about to be done, or raise `WorkLimitReached`."""
        if self.done > self.limit or (self.is_timed and self.is_out_of_time):
            raise WorkLimitReached
        self.done += units
        self._progress.update(0)


def network_of(scenario: Scenario, method: str) -> Network:
    """The stratified method is the merged one with no weight on energy, which then only breaks ties."""
    energy_weight = scenario.energy_weight if method == "merged" else 0.0
    limits = scenario.budget_bits, scenario.buffer_bits
    return Network(scenario.senders, *limits, energy_weight, scenario.margin_s, scenario.is_ideal)


def demand_of(given: Tasks, whole_samples: bool, task: Indices | None = None) -> Demand:
    """Convert tasks to records. With `whole_samples`, their bounds are rounded inward.

    If the rows of `given` are codecs, `task` holds the index of each one's task.
    """
    tasks, order = np.empty(len(given), TASK), given.deadline_s.argsort(kind="stable")
    bounds = _fill_records(
        tasks,
        order,
        order if task is None else task[order],
        (given.deadline_s, given.bits_per_sample, given.sample_j, given.stored_samples, given.weight),
        (given.a, given.b, given.floor, given.max_samples, given.max_error),
        whole_samples,
    )
    return Demand(tasks, *bounds)


@kernel
def _fill_records(
    tasks: Records,
    rows: Indices,
    task_indices: Indices,
    columns: tuple[Floats, Floats, Floats, Floats, Floats],
    curves: tuple[Floats, Floats, Floats, Floats, Floats],
    whole_samples: bool,
) -> tuple[Floats, Floats]:
    deadline_s, bits_per_sample, sample_j, stored_samples, weight = columns
    a, b, floor, max_samples, max_error = curves
    least_bits, most_bits = np.empty(len(tasks)), np.empty(len(tasks))
    for n in range(len(tasks)):
        task, i = tasks[n], rows[n]
        flat = a[i] == 0 or b[i] == 0
        best_error = floor[i] + (a[i] if flat else 0.0)
        task.task, task.row, task.deadline_s = task_indices[n], i, deadline_s[i]
        task.b, task.scale, task.fixed_error = b[i], 0.0 if flat else weight[i] * a[i], weight[i] * best_error
        task.bits_per_sample, task.sample_j = bits_per_sample[i], sample_j[i]
        task.stored_samples = stored_samples[i]

        least, most = 0.0, max_samples[i]
        if flat:
            least = math.inf if best_error > max_error[i] * (1 + _SUM_ROUNDING) else 0.0
        elif max_error[i] <= best_error:
            least = math.inf
        elif max_error[i] < math.inf:
            needed = max((a[i] / (max_error[i] - best_error)) ** (1 / b[i]), _SOME_SAMPLES)
            least = max(needed - stored_samples[i], 0.0)
            just_enough = max(needed * (1 - _POWER_ROUNDING / max(b[i], _FLATTEST)) - stored_samples[i], 0.0)
            least = np.ceil(just_enough) if whole_samples else max(just_enough, min(least, most))
            if just_enough == 0:
                least = 0.0
        if whole_samples:
            most = np.floor(most)
            if task.scale > 0 and stored_samples[i] == 0:
                least = max(least, 1.0)
        least_bits[n], most_bits[n] = least * bits_per_sample[i], most * bits_per_sample[i]
    return least_bits, most_bits


@inner_kernel
def reducible_error(task: np.record, bits: float) -> float:
    """Return the part of a task's weighted error that more samples would lower."""
    samples = bits / task.bits_per_sample + task.stored_samples
    return float(task.scale * samples**-task.b) if task.scale > 0 else 0.0


@kernel
def best_response(
    tasks: Records, least_bits: Floats, most_bits: Floats, prices: Floats, whole_samples: bool
) -> tuple[Floats, Floats]:
    """Minimise each task's ``weight * error + price * bits`` alone. Return the bits and that minimum.

    This is the paper's closed-form partition, within bounds. The cost is convex, so the best whole number of
    samples is next to the continuous one.
    """
    taken, costs = np.empty(len(tasks)), np.empty(len(tasks))
    for n in range(len(tasks)):
        task, price, least = tasks[n], prices[n], least_bits[n]
        size = task.bits_per_sample
        bits = least if task.scale == 0 and price >= 0 else max(most_bits[n], least)
        if price > 0 and bits > least:
            samples = (task.scale * task.b / (price * size)) ** (1 / (task.b + 1))
            bits = min(max((samples - task.stored_samples) * size, least), bits)
        if whole_samples and least < bits < math.inf:
            fewer = max(np.floor(bits / size) * size, least)
            more_pays = reducible_error(task, fewer) - reducible_error(task, fewer + size) > price * size
            fits = fewer + size <= most_bits[n] * (1 + _POWER_ROUNDING)
            bits = fewer + size if more_pays and fits else fewer
        taken[n] = bits
        costs[n] = task.fixed_error + reducible_error(task, bits) + (price * bits if price and bits else 0.0)
    return taken, costs
