"""Comparison of the jointly optimal plan (the paper's JDPRC) with baselines, across budgets and cases."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..control.channel import with_links
from ..data.progress import Progress
from ..display import Printable
from ..errors import InfeasibleError, InputError, OutOfRangeError, SolveError
from ..planning.audit import audit
from ..planning.cumulative import cumulative_data
from ..planning.plan import Plan
from ..planning.solver import evaluate, solve
from ..scenario.link import Link
from ..scenario.scenario import Scenario
from ..schema import Choice, Count
from .baselines import baselines_for, solve_baseline, with_codecs_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from rich.console import RenderableType

JOINT = "JDPRC"
DESCRIPTIONS = {
    JOINT: "joint optimum",
    "EDP": "equal bits",
    "ERC": "one rate",
    "EDPRC": "equal bits, one rate",
    "EAS": "equal airtime for each sensor",
}
METRICS = ("objective", "energy_j", "weighted_error")

_BUDGET_FACTORS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_WEIGHT_FACTORS = np.geomspace(1e-5, 1e3, 65)
_DISTINCT_ENERGY = 1e-3  # points of a Pareto front that are nearer than this share would overlap

# A user's baseline returns each task's samples, which are then sent at the best rates, or a whole plan.
OwnBaseline = Callable[[Scenario], Mapping[str, float] | Plan]


class MetricRow(NamedTuple):
    """One of `METRICS` for one scheme, over `draws` channel draws. `q1` and `q3` are the quartiles."""

    case: str
    scheme: str
    budget_bits: float
    metric: str
    draws: int
    mean: float
    median: float
    q1: float
    q3: float


class TaskRow(NamedTuple):
    """One task's predicted error over the draws, and its median count of samples sent."""

    case: str
    scheme: str
    task: str
    samples: float
    draws: int
    mean: float
    median: float
    q1: float
    q3: float


class TunnelRow(NamedTuple):
    """One point of the cumulative bits sent, and of their lower and upper bounds."""

    case: str
    time_s: float
    sent_bits: float
    due_bits: float
    limit_bits: float


class ParetoRow(NamedTuple):
    """The optimum under one `energy_weight`."""

    case: str
    energy_weight: float
    energy_j: float
    weighted_error: float


TABLES: dict[str, Any] = {
    **dict.fromkeys(("budgets", "schemes"), MetricRow),
    **{"tasks": TaskRow, "tunnels": TunnelRow, "pareto": ParetoRow},
}


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """The result of `compare`, in fractional samples. `print` shows the table that the command does.

    Attributes
    ----------
    method, seed, draws
        The arguments of `compare`.
    budgets : tuple of rows
        The objective, energy and weighted error of every case and scheme, over a range of budgets.
    schemes, tasks : tuple of rows
        Those figures, and each task's error, at each case's own budget.
    tunnels, pareto, unfaded : tuple of rows
        The joint optimum without fading: its cumulative bits, its energy-error front, and its own point.
    notes : tuple of str
        Which schemes had no plan, and why.

    Examples
    --------
    >>> compare(Scenario.load("paper", "paper"), draws=1).scheme_names
    ['JDPRC', 'EDP', 'ERC', 'EDPRC']
    """

    method: str
    seed: int
    draws: int
    budgets: tuple[MetricRow, ...] = ()
    schemes: tuple[MetricRow, ...] = ()
    tasks: tuple[TaskRow, ...] = ()
    tunnels: tuple[TunnelRow, ...] = ()
    pareto: tuple[ParetoRow, ...] = ()
    unfaded: tuple[ParetoRow, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def scheme_names(self) -> list[str]:
        """The schemes that have a plan, beginning with the joint optimum."""
        return list(dict.fromkeys(row.scheme for row in self.budgets))

    def to_frame(self, table: str = "schemes") -> pd.DataFrame:
        """Return one table of results, with the columns of the command's CSV file of that name.

        Parameters
        ----------
        table : {"schemes", "budgets", "tasks", "tunnels", "pareto"}

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        table = Choice(tuple(TABLES)).check(table, "table")
        return pd.DataFrame(list(getattr(self, table)), columns=TABLES[table]._fields)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot how far each baseline's objective lies above the joint optimum's.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..reporting.comparison import draw_schemes

        return draw_schemes(self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.comparison import comparison_report

        return comparison_report(self)


def cases_of(scenario: Scenario) -> dict[str, Scenario]:
    """Return the paper's cases: `plain`, and with the scenario's buffer, arrivals and both, if given."""
    if scenario.budget_bits == math.inf:  # the buffer or the arrivals may be all that bounds the data
        return {"plain": scenario}
    plain = replace(scenario, buffer_bits=math.inf, arrivals=None)
    cases = {"plain": plain}
    if scenario.buffer_bits < math.inf:
        cases["buffer"] = replace(plain, buffer_bits=scenario.buffer_bits)
    if scenario.arrivals:
        cases["bursty"] = replace(plain, arrivals=scenario.arrivals)
    if len(cases) == 3:
        cases["buffer+bursty"] = scenario
    return cases


def compare(
    scenario: Scenario | Mapping[str, Scenario],
    method: str = "merged",
    *,
    draws: int = 10,
    seed: int = 0,
    baselines: Mapping[str, OwnBaseline] | None = None,
) -> Comparison:
    """Compare the joint optimum with the paper's baselines, from a tenth of the budget to ten times it.

    Each draw multiplies every value of the gain by a Rayleigh fade of mean 1. All schemes, budgets and
    cases see the same draws. A scenario with no budget takes the bits that its plan sends as its budget.

    Parameters
    ----------
    scenario : Scenario or dict
        The scenario, which is run with and without its buffer and arrivals, or several cases by name.
    method : {"merged", "stratified"}
        The objective, as in `solve`.
    draws : int
        The number of random channels.
    seed : int
        The seed of those channels.
    baselines : dict, optional
        Further schemes by name. Each is a function from a scenario to ``{task: samples}`` or to a `Plan`.

    Returns
    -------
    Comparison

    Raises
    ------
    InfeasibleError
        If a case has no plan even without fading. A baseline that has no plan only gets a note.

    Examples
    --------
    >>> task = {"deadline_s": 50, "bits_per_sample": 100, "a": 1, "b": 0.5}
    >>> scenario = Scenario.from_dict({
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "budget_bits": 1e4,
    ...     "tasks": [{"name": "vital", "weight": 8, **task}, {"name": "minor", "weight": 1, **task}],
    ... })
    >>> table = compare(scenario, draws=1).to_frame().query("metric == 'objective'")
    >>> dict(zip(table["scheme"], table["median"].round(3)))
    {'JDPRC': 1.118, 'EDP': 1.273, 'ERC': 1.118, 'EDPRC': 1.273}
    """
    cases = cases_of(scenario) if isinstance(scenario, Scenario) else scenario
    if not isinstance(cases, Mapping) or not all(isinstance(each, Scenario) for each in cases.values()):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; use Scenario.from_dict")
    draws, seed = Count(least=1).check(draws, "draws"), Count().check(seed, "seed")
    found: defaultdict[str, list[Any]] = defaultdict(list)
    progress = Progress("Comparing", len(cases) * len(_BUDGET_FACTORS) * draws)
    for case, given in cases.items():
        plan = solve(given, method, whole_samples=False)
        drawn = cumulative_data(plan)
        points = np.column_stack((drawn.time_s, drawn.sent_bits, drawn.due_bits, drawn.limit_bits))
        found["tunnels"] += (TunnelRow(case, *point) for point in points.tolist())
        found["pareto"] += _pareto_front(case, given, plan)
        found["unfaded"].append(ParetoRow(case, given.energy_weight, plan.energy_j, plan.weighted_error))
        own_bits = given.budget_bits if given.budget_bits < math.inf else float(plan.bits.sum())
        channels, schemes = _faded(given, draws, seed), _schemes_for(given, method, baselines or {})
        plans: dict[str, dict[float, list[Plan]]] = {name: defaultdict(list) for name in schemes}
        failures: dict[str, list[InputError]] = {name: [] for name in schemes}
        for factor, channel in itertools.product(_BUDGET_FACTORS, channels):
            variant = replace(channel, budget_bits=factor * own_bits)
            for name, scheme in schemes.items():
                try:
                    solved = scheme(variant)
                    plans[name][variant.budget_bits].append(solved)
                except (InfeasibleError, OutOfRangeError) as error:
                    failures[name].append(error)
            progress.update(1)
        for name, by_budget in plans.items():
            rows = [
                MetricRow(case, name, bits, metric, *_summary([getattr(each, metric) for each in own]))
                for bits, own in by_budget.items()
                for metric in METRICS
            ]
            found["budgets"] += rows
            found["schemes"] += (row for row in rows if row.budget_bits == own_bits)
            found["tasks"] += _task_rows(case, name, by_budget[own_bits]) if own_bits in by_budget else ()
            if failures[name]:
                found["notes"].append(
                    f"{name} has no plan in {len(failures[name])} of {draws * len(_BUDGET_FACTORS)} "
                    f"draws and budgets of {case}, which its figures leave out. "
                    f"The first: {failures[name][0]}"
                )
    return Comparison(method, seed, draws, **{name: tuple(rows) for name, rows in found.items()})


def _schemes_for(
    scenario: Scenario, method: str, own: Mapping[str, OwnBaseline]
) -> dict[str, Callable[[Scenario], Plan]]:
    if taken := sorted(own.keys() & DESCRIPTIONS.keys()):
        raise InputError(f"baselines.{taken[0]} is the name of a built-in scheme; give yours another")
    schemes: dict[str, Callable[[Scenario], Plan]] = {
        JOINT: partial(solve, method=method, whole_samples=False)
    }
    for name in baselines_for(scenario):
        schemes[name] = partial(solve_baseline, scheme=name, method=method)
    if len(scenario.senders) > 1:
        schemes["EAS"] = partial(_equal_airtime, method=method)
    return schemes | {name: partial(_own_plan, name, rule, method) for name, rule in own.items()}


def _equal_airtime(scenario: Scenario, method: str) -> Plan:
    """Limit each sensor to an equal share of the time, and use the optimum's codecs."""
    if scenario.codecs:
        scenario = with_codecs_of(scenario, solve(scenario, method, whole_samples=False))
    share = 1 / len(scenario.senders)
    links = [replace(each.link, duty_cycle=min(each.link.duty_cycle, share)) for each in scenario.senders]
    return solve(with_links(scenario, links), method, whole_samples=False)


def _own_plan(name: str, rule: OwnBaseline, method: str, scenario: Scenario) -> Plan:
    answer = rule(scenario)
    if isinstance(answer, Mapping):
        try:
            return evaluate(scenario, answer, method=method)
        except InputError as error:
            raise type(error)(f"baseline {name}: {error}") from error
    if not isinstance(answer, Plan) or (answer.names, answer.method) != (scenario.tasks.names, method):
        raise InputError(
            f"baseline {name} returned {type(answer).__name__}; return the samples to send as "
            f"{{task: count}}, or a Plan for the same tasks by method={method}"
        )
    try:
        audit(scenario, answer)
    except SolveError as error:
        raise InfeasibleError(f"baseline {name} fails the audit: {error}") from error
    return answer


def _faded(scenario: Scenario, draws: int, seed: int) -> list[Scenario]:
    """Draw channels on which each sensor fades independently. A Rayleigh amplitude has exponential power."""
    random = np.random.default_rng(seed)

    def faded(link: Link) -> Link:
        return replace(link, gain=link.gain * random.exponential(size=len(link.gain)))

    return [with_links(scenario, [faded(each.link) for each in scenario.senders]) for _ in range(draws)]


def _summary(values: Sequence[float]) -> tuple[int, float, float, float, float]:
    """Return the count, mean, median and quartiles. The mean is unstable, since 1 / gain has no mean."""
    q1, median, q3 = np.quantile(values, (0.25, 0.5, 0.75)).tolist()
    return len(values), sum(value / len(values) for value in values), median, q1, q3


def _task_rows(case: str, scheme: str, plans: Sequence[Plan]) -> Iterator[TaskRow]:
    samples = np.median([plan.samples for plan in plans], axis=0).tolist()
    errors = np.transpose([plan.errors for plan in plans]).tolist()
    for name, count, task_errors in zip(plans[0].names, samples, errors, strict=True):
        if max(task_errors) < math.inf:
            yield TaskRow(case, scheme, name, count, *_summary(task_errors))


def _pareto_front(case: str, scenario: Scenario, plan: Plan) -> Iterator[ParetoRow]:
    """Yield distinct optima by rising weight on energy, around the weight that makes the two terms equal."""
    weights = {scenario.energy_weight}
    if plan.energy_j > 0 and plan.weighted_error > 0:
        weights.update((_WEIGHT_FACTORS * (plan.weighted_error / plan.energy_j)).tolist())
    last_energy_j = math.inf
    for weight in sorted(weights):
        with suppress(InfeasibleError, OutOfRangeError):
            point = solve(replace(scenario, energy_weight=weight), whole_samples=False)
            if point.energy_j < last_energy_j * (1 - _DISTINCT_ENERGY):
                last_energy_j = point.energy_j
                yield ParetoRow(case, weight, point.energy_j, point.weighted_error)
