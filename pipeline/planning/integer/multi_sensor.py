"""Multi-sensor branch and bound: rounding the relaxation, and charging for the radios' wake-ups."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from ...scenario.values import Floats
from ..multi_sensor import duality
from ..multi_sensor.aggregation import MANY_EPOCHS, solve_relaxation
from ..multi_sensor.duality import Multipliers
from ..multi_sensor.problem import (
    FAIR_GAP,
    GOOD_GAP,
    ROW_ROUNDING,
    Problem,
    Solution,
    discretise,
    solution_of,
)
from ..multi_sensor.relaxation import Result
from ..problem import Work
from ..tdma import count_wake_ups
from . import wake_ups
from .sample_rounding import (
    pack_samples,
    round_samples,
    split_samples,
    whole_capacity_bits,
    with_whole_capacities,
)
from .search import Search, Solved

_FEW_CHOICES = 6  # a problem with no more integer variables is searched to `FAIR_GAP`, whatever `max_gap` is
_WORK_PER_ROUNDING, _WORK_PER_CELL, _WORK_PER_BURST = 1500, 0.5, 0.3
# How often a solution may be repaired, by holding back arrivals for the turns or energy for the wake-ups.
_MOST_LAGS, _MOST_RESERVES = 2, 3
_LEAST_KEPT = 0.1  # of a battery, in one repair: with less energy there will be fewer wake-ups too
_NEGLIGIBLE_ENERGY = 1e-5  # a smaller share of the objective is lost in its gap, so it gets its own search
_ENERGY_EFFORT = 0.2  # that search's work limit, as a share of the first one's
# The best error may leave that search no interior. In real numbers, it gives up these shares of the bits.
_GIVEN_UP = (0.0, 1e-9, 1e-7)


class MultiSensorSearch(Search[Problem, Solution, Multipliers]):
    """Branch and bound on `multi_sensor.Problem`."""

    discretise = staticmethod(discretise)
    task_prices = staticmethod(duality.task_prices)

    def __init__(self, problem: Problem, whole_samples: bool, max_gap: float, work: Work) -> None:
        tasks, first = np.unique(problem.tasks["task"], return_index=True)
        choices = whole_samples * np.count_nonzero(problem.most_sent[:, first])
        choices += problem.waking.sum() * len(problem.period) + len(tasks) * (len(problem.tasks) > len(tasks))
        self.is_shared = problem.sensors > 1
        super().__init__(wake_ups.with_wake_ups(problem), whole_samples, max_gap, work)
        self.max_gap = max(min(max_gap, FAIR_GAP) if choices <= _FEW_CHOICES else max_gap, 2 * GOOD_GAP)

    def relax(self, problem: Problem, cutoff: float = math.inf) -> Result:
        return solve_relaxation(problem, self.work, cutoff)

    def solve_node(self, problem: Problem, is_root: bool) -> Solved[Problem]:
        if is_root:
            problem = with_whole_capacities(problem) if self.whole_samples else problem
            problem = wake_ups.with_wake_ups(problem)
        relaxation = self.relax(problem, self.best.objective if self.best and not is_root else math.inf)
        bound = relaxation.bound
        if self.whole_samples and relaxation.solution:
            bound = max(bound, duality.lower_bound(problem.presolved, relaxation.multipliers, True))
        return Solved(problem, relaxation, bound)

    def capacity_bits(self) -> Floats:
        problem = self.problem
        by_sensor = problem.capacity_bits[:, problem.due_epochs[problem.task_period]]
        whole_bits = whole_capacity_bits(problem) if self.whole_samples else problem.most_sent
        by_sensor = np.minimum(by_sensor, whole_bits)
        return np.asarray(np.minimum(by_sensor.sum(axis=0), min(problem.budget_bits, problem.buffer_bits)))

    def objective_gain(self, problem: Problem, eased: Problem, at: Result) -> Floats:
        assert at.solution
        return duality.objective_gain(problem, eased, at.solution, at.multipliers)

    def branch(self, node: Solved[Problem]) -> list[Problem]:
        problem, relaxed = node.problem, node.relaxation.solution
        assert relaxed
        if self.best and _ignores_wake_ups(problem) and self._wake_ups_matter(node):
            return []  # no branch could raise the bound by what the wake-ups cost
        by_samples = split_samples(problem, relaxed) if self.whole_samples else []
        if not self._wake_ups_matter(node) or (self.best and by_samples and _samples_matter_more(node)):
            return by_samples
        return wake_ups.split_count(problem, relaxed) or wake_ups.split_use(problem, relaxed) or by_samples

    def branch_on_network(self, problem: Problem, node: Solved[Problem]) -> list[Problem]:
        assert node.relaxation.solution
        return wake_ups.split_count(problem, node.relaxation.solution) if self._wake_ups_matter(node) else []

    def round(self, node: Solved[Problem], is_root: bool) -> Iterator[Solution]:
        """Round at every node. At a root, also consolidate the bursts, and fall back on the least bits."""
        problem, (relaxed, *_), bound = node
        assert relaxed
        is_leaf = not (is_root or self.branch(node))
        if not (is_root and _ignores_wake_ups(problem)):
            yield from self._completed(problem, relaxed, is_leaf or (is_root and not problem.waking.any()))
        if not is_root:
            return
        if problem.waking.any():
            yield from self._consolidated(problem, relaxed, bound)
        if self.best is None and problem.waking.any():
            yield from self._completed(problem, relaxed)
        has_choice = np.any(problem.most_bits > problem.least_bits)
        if (
            self.best is None
            and has_choice
            and (least := self._least_energy(problem, problem.least_bits).best)
        ):
            yield solution_of(problem, *least[:3])
            if problem.waking.any():
                yield from self._consolidated(problem, relaxed, bound)
        if bound < self.cutoff and not problem.least_bits.any():  # a wake-up may cost more than it gains
            yield from self._completed(problem, self._solve(replace(problem, most_bits=problem.least_bits)))

    def finish(self) -> tuple[str, ...]:
        assert self.best and self.root
        problem = self.root.problem
        if not problem.waking.any() and problem.wake_j.any():
            self.best = self._counted(problem, self.best)
        active_j = self.best.energy_j - problem.sleep_j.sum()
        if active_j <= 0 or problem.energy_weight * active_j > _NEGLIGIBLE_ENERGY * self.best.objective:
            return ()
        gap = self._energy_gap_by_batteries()
        if gap > max(self.max_gap, 10 * FAIR_GAP):
            gap = min(gap, self._minimise_energy())
        if problem.energy_weight or gap <= max(self.asked_gap, 10 * FAIR_GAP) or gap >= 0.5:
            return ()
        return (f"Another timetable might send the same samples with up to {100 * gap:.2g}% less energy.",)

    def _wake_ups_matter(self, node: Solved[Problem]) -> bool:
        """A battery with energy to spare makes wake-ups free, until they are shown to empty it."""
        problem, (_, bound, multipliers), _ = node
        price = (problem.energy_weight + multipliers.battery) * problem.wake_j
        return self.best is None or bool(price.max() > GOOD_GAP * bound)

    def _solve(self, problem: Problem) -> Solution | None:
        """Solve a heuristic's problem, unless it cannot lead to a better solution."""
        cutoff = self.best.objective * (1 + FAIR_GAP) if self.best else math.inf
        found = self.relax(problem, cutoff).solution
        return found if found and found.objective < cutoff else None

    def _counted(self, problem: Problem, solution: Solution) -> Solution:
        """Charge a solution for the wake-ups of its timetable."""
        counts = count_wake_ups(problem.senders, solution.airtime.transmissions(problem))
        self.work.done += _WORK_PER_ROUNDING + _WORK_PER_BURST * counts.sum()
        return solution_of(problem, solution.airtime, solution.sent_bits, counts.astype(float))

    def _completed(
        self, problem: Problem, relaxed: Solution | None, repair: bool = True
    ) -> Iterator[Solution]:
        """Round the samples and pay for the wake-ups. With `repair`, solve again where that may help."""
        trials = [(problem, relaxed, 0, 0)]
        while trials:
            problem, relaxed, lags, reserves = trials.pop()
            if not (relaxed and (whole := self._rounded(problem, relaxed, repair))):
                continue
            solution = self._counted(problem, whole) if problem.waking.any() else whole
            excess_j = np.maximum(solution.sensor_energy_j - problem.sleep_j - self.problem.battery_j, 0.0)
            yield from self._within_batteries(problem, solution)
            if not repair or self.bound >= self.cutoff:
                continue
            if not solution.fits_batteries(self.problem) and reserves < _MOST_RESERVES:
                spent_j = np.minimum(relaxed.sensor_energy_j - problem.sleep_j, problem.battery_j)
                left_j = np.where(
                    excess_j > 0, spent_j - excess_j - reserves * problem.wake_j, problem.battery_j
                )
                saving = replace(problem, battery_j=np.maximum(left_j, _LEAST_KEPT * problem.battery_j))
                trials.append((saving, self._solve(saving), _MOST_LAGS, reserves + 1))
            if lags < _MOST_LAGS and ((solution.wake_ups - whole.wake_ups) * problem.waking > 0.5).any():
                lagged = wake_ups.with_lagged_arrivals(problem, solution)
                trials += [(lagged, self._solve(lagged), lags + 1, reserves)] if lagged else []

    def _rounded(self, problem: Problem, relaxed: Solution, may_solve: bool = False) -> Solution | None:
        if not self.whole_samples:
            return relaxed if np.all(relaxed.bits >= problem.least_bits * (1 - 10 * ROW_ROUNDING)) else None
        self.work.spend(_WORK_PER_ROUNDING + _WORK_PER_CELL * problem.top_bps.size)
        enough = max(relaxed.objective * (1 + self.max_gap / 2), self.bound * (1 + self.max_gap))
        if may_solve:
            return round_samples(self._solve, problem, relaxed, enough)
        return pack_samples(problem, relaxed)

    def _within_batteries(self, problem: Problem, solution: Solution) -> Iterator[Solution]:
        """Yield the solution, with the airtime of each sensor shortened until its wake-ups are paid for."""
        for _ in range(_MOST_RESERVES):
            if solution.fits_batteries(self.problem):
                yield solution
                return
            fixed_j = problem.sleep_j + problem.wake_j * solution.wake_ups
            left_j = self.problem.battery_j + problem.sleep_j - fixed_j
            kept = np.clip(left_j / np.maximum(solution.sensor_energy_j - fixed_j, 1e-300), _LEAST_KEPT, 1.0)
            airtime = solution.airtime._replace(share=solution.airtime.share * kept[solution.airtime.sensor])
            shorter = solution_of(problem, airtime, solution.sent_bits * kept[:, None], solution.wake_ups)
            if not (whole := self._rounded(problem, shorter)):
                return
            solution = self._counted(problem, whole)

    def _consolidated(self, problem: Problem, relaxed: Solution, bound: float) -> Iterator[Solution]:
        """Try each way to consolidate the airtime, and then drop bursts from the best while that pays."""

        def is_good() -> bool:
            """A needless burst is worth removing even within `max_gap`, unless energy has no weight."""
            best = self.best
            return bool(
                best and bound >= self.cutoff and (not problem.energy_weight or best.wake_ups.max() <= 1)
            )

        def solve(problem: Problem) -> Solution | None:
            return self.relax(problem).solution

        for fixed in wake_ups.consolidations(solve, problem, relaxed, self.best):
            yield from self._completed(fixed, self._solve(fixed))
            if is_good() or (self.best and problem.burst_bits is None):
                break
        start = None
        while self.best and self.best is not start and len(problem.period) < MANY_EPOCHS and not is_good():
            start = self.best
            for fewer in wake_ups.with_one_burst_less(problem, start):
                if found := self._solve(fewer):
                    fixed = wake_ups.fix_use(problem, found)
                    yield from self._completed(fixed, self._solve(fixed))
                if self.best is not start:
                    break

    def _energy_gap_by_batteries(self) -> float:
        """Bound the share of the energy that could be saved, where every battery has a positive multiplier.

        By the dual bound, each joule that is left unspent raises the error by at least its multiplier.
        """
        assert self.best and self.root
        problem, (_, bound, multipliers), _ = self.root
        senders = problem.presolved.usable.any(axis=1)
        price = multipliers.battery[senders].min(initial=math.inf)
        if problem.energy_weight or not 0 < price < math.inf:
            return math.inf
        unspent_j = (self.best.objective - bound) / price
        least_j = problem.sleep_j.sum() + problem.battery_j[senders].sum() - unspent_j
        return float(1 - least_j / self.best.energy_j)

    def _minimise_energy(self) -> float:
        """Send each task the same bits with the least energy. Return the gap in that energy."""
        assert self.best and self.root
        problem, best = self.root.problem, self.best
        for given_up in _GIVEN_UP[: 1 if self.whole_samples else None]:
            bits = np.maximum(best.bits * (1 - given_up), problem.least_bits)
            search = self._least_energy(problem, bits, best)
            assert search.best
            best = solution_of(problem, *search.best[:3])
            if search.root or search.gap <= search.max_gap:
                break
        self.best = best
        return search.gap

    def _least_energy(self, problem: Problem, bits: Floats, known: Solution | None = None) -> Self:
        """Search for the least energy that sends these bits. With none `known`, any solution will do."""
        frugal = problem.with_demand(np.arange(len(bits)), problem.demand.fixed_at(bits))
        frugal = replace(frugal, energy_weight=1.0, wake_up_counts=())
        if known and problem.sensors == 1:  # its battery suffices, and could leave the problem no interior
            frugal = replace(frugal, battery_j=np.full(1, math.inf))
        search = self.similar(frugal, self.work)
        if known:
            search.offer(solution_of(frugal, *known[:3]), None)
        else:
            search.max_gap = 1.0
        return search.run(_ENERGY_EFFORT)


def _ignores_wake_ups(problem: Problem) -> bool:
    """Return whether wake-ups cost something, but the trace is too long for the relaxation to count them."""
    return problem.burst_bits is None and bool(problem.waking.any())


def _samples_matter_more(node: Solved[Problem]) -> bool:
    """Compare the cost of rounding the samples down with that of the wake-ups that are not yet paid."""
    problem, (relaxed, _, multipliers), _ = node
    assert relaxed
    size, used = problem.tasks["bits_per_sample"], np.count_nonzero(relaxed.airtime.shares(problem), axis=1)
    rounded_bits = np.maximum((relaxed.sent_bits // size).sum(axis=0) * size, problem.least_bits)
    wake_price = (problem.energy_weight + multipliers.battery) * problem.wake_j
    unpaid = float(wake_price @ np.maximum(used - relaxed.wake_ups, -relaxed.wake_ups % 1))
    return problem.weighted_error(rounded_bits) - problem.weighted_error(relaxed.bits) > unpaid
