"""Sensitivity analysis of a plan: the shadow price of each limit, and each task's second best codec.

Both are computed on first use, within a small work limit, so that showing a plan never starts a long solve.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..scenario.scenario import Scenario
from ..scenario.tasks import Tasks
from ..scenario.values import Floats
from .integer.search import AnySearch
from .limits import Limit, limits_of, raised
from .plan import RunnerUp
from .problem import Demand, Network, Relaxation, Work, best_response, demand_of

_MOST_WORK = 500_000  # for each of the two analyses
_STEP = 1e-6  # of a limit, for the dual function's slope
_EASED = 1e-5  # of a limit: where two limits bind at once, this much more of one shows that it gains nothing
_NOISE = 1e-6  # a limit that does not bind seems to gain up to this share of the objective when it is doubled
_TIED = 0.02  # a slope that changes by more than this share when its limit is eased was at a kink


class _ShadowPrices:
    """The right derivatives of the continuous optimum in the limits.

    The multipliers give a derivative, unless several limits bind at once and so share one price. A limit that
    has a price is therefore eased a little and solved again, for as long as the work limit allows.
    """

    def __init__(self, network: Network, tasks: Tasks, search: AnySearch) -> None:
        assert search.root
        self.network, self.tasks, self.search, self.work = network, tasks, search, Work()
        self.demand, self.optimum = demand_of(tasks, False), search.root.relaxation
        self.problem, self.optimum = self._solved(network, self.demand)

    def of_network(self, group: list[Limit]) -> dict[str, float]:
        slopes = self._right_slopes(partial(self._network_slopes, group))
        return {limit.key: float(slope / limit.unit) for limit, slope in zip(group, slopes, strict=True)}

    def of_tasks(self, key: str) -> dict[str, float]:
        limit = getattr(self.tasks, key)
        if not (limited := np.flatnonzero(limit < math.inf).tolist()):
            return {}
        unit = np.where((limit > 0) & (limit < math.inf), limit, 1.0)
        prices = (self._right_slopes(partial(self._task_slopes, key, unit)) / unit).tolist()
        return {f"tasks.{self.tasks.names[n]}.{key}": prices[n] for n in limited}

    def _right_slopes(self, slopes_at: Callable[[float], Floats]) -> Floats:
        slopes, noise = slopes_at(0.0), _NOISE * self.optimum.bound
        if slopes.sum() > noise and self._can_solve():
            eased = slopes_at(_EASED)
            slopes = np.where(abs(eased - slopes) <= _TIED * slopes, slopes, eased * (eased > _TIED * slopes))
        return np.where(slopes > noise / len(slopes), slopes, 0.0)

    def _can_solve(self) -> bool:
        return self.work.done + self.search.root_work <= _MOST_WORK

    def _solved(self, network: Network, demand: Demand) -> tuple[Any, Relaxation[Any, Any]]:
        """Return the problem and its relaxation, or the known relaxation if another is not affordable."""
        search = self.search.similar(self.search.discretise(network, demand), self.work, whole_samples=False)
        if self._can_solve():
            found = search.relax(search.problem.with_demand(np.arange(len(demand.tasks)), demand.copy()))
            if found.solution:
                return search.problem, found
        return search.problem, self.optimum

    def _network_slopes(self, group: list[Limit], share: float) -> Floats:
        near, far = (raised(self.network, group, each) for each in (share, share + _STEP))
        problem, at = self._solved(near, self.demand) if share else (self.problem, self.optimum)
        gains = self.search.objective_gain(problem, self.search.discretise(far, self.demand), at) / _STEP
        return np.array([gains[list(limit.sensors) or slice(None)].sum() for limit in group])

    def _task_slopes(self, key: str, unit: Floats, share: float) -> Floats:
        changes: list[Any] = [
            {key: getattr(self.tasks, key) + each * unit} for each in (share, share + _STEP)
        ]
        near, far = (demand_of(replace(self.tasks, **each), False) for each in changes)
        problem, at = self._solved(self.network, near) if share else (self.problem, self.optimum)
        _, prices, most_bits = self.search.task_prices(
            problem.with_demand(np.arange(len(unit)), far), at.multipliers
        )
        before, after = (
            best_response(tasks, least, np.minimum(most, most_bits), prices, False)[1]
            for tasks, least, most in (near, far)
        )
        return np.asarray((before - after)[near.tasks["task"].argsort()] / _STEP)


class LazySensitivity:
    """The `prices` and `runners_up` of a finished search. With no `network`, the samples were given."""

    def __init__(self, scenario: Scenario, network: Network | None, search: AnySearch) -> None:
        self._scenario, self._network, self._search = scenario, network, search

    @cached_property
    def prices(self) -> dict[str, float]:
        """The fall in the objective for one more unit of each limit, by the limit's key."""
        scenario, root = self._scenario, self._search.root
        if not (self._network and root):
            return {}
        tasks = scenario.tasks_with(np.sort(root.problem.tasks["row"])) if scenario.codecs else scenario.tasks
        found = _ShadowPrices(self._network, tasks, self._search)
        parts = [
            *map(found.of_network, limits_of(scenario)[::-1]),
            *map(found.of_tasks, ("max_samples", "max_error")),
        ]
        return {key: price for part in parts for key, price in part.items()}

    @cached_property
    def runners_up(self) -> tuple[RunnerUp | None, ...]:
        """Each task's best other codec while the other tasks keep theirs.

        The closest calls are solved again. Once the work limit is reached, a rise is its dual bound.
        """
        search, codecs, work = self._search, self._scenario.codecs, Work()
        found: list[RunnerUp | None] = [None] * len(self._scenario.tasks)
        if not (codecs and (table := search.codecs) and search.best and search.root):
            return tuple(found)
        records = search.problem.tasks[table.rows]
        choice = (records["row"] == search.root.problem.tasks["row"][:, None]).argmax(axis=1)
        prices = search.task_prices(search.problem, search.root.relaxation.multipliers)
        costs = table.respond(prices)[1]
        chosen = costs[table.tasks, choice]
        rises = np.where(table.offered, costs - chosen[:, None], math.inf)
        rises += prices[0] + chosen.sum() - search.best.objective
        rises[table.tasks, choice] = math.inf
        for n in rises.min(axis=1).argsort():
            lowest = math.inf
            for option in rises[n].argsort():
                rise = rises[n, option]
                if rise < lowest and work.done + search.root_work <= _MOST_WORK:
                    problem = search.problem.with_demand(
                        *table.chosen(np.where(table.tasks == n, option, choice))
                    )
                    other = search.similar(problem, work).run(most_work=_MOST_WORK)
                    is_proven = other.best and other.gap <= max(search.gap, search.max_gap, _NOISE)
                    rise = max(
                        rise,
                        (other.best.objective if is_proven and other.best else other.bound)
                        - search.best.objective,
                    )
                if rise < lowest:
                    record, lowest = records[n, option], rise
                    found[record["task"]] = RunnerUp(codecs.names[record["row"]], max(float(rise), 0.0))
        return tuple(found)
