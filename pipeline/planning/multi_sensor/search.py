"""From the relaxation to a plan in whole wake-ups and whole samples: good guesses, then branch and bound."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ..integer.sensor_samples import round_samples, split_samples
from . import bursts
from .charging import Charged, charge
from .convex.duality import lower_bound
from .convex.pooling import MANY_EPOCHS, optimise_any_length
from .problem import Problem
from .solution import FAIR_GAP, GOOD_GAP, Outcome, Solution, evaluated

# Each stage of a search stops after this much work, counted in usable epochs of each sensor solved, so that
# a plan does not depend on the machine's speed. It comes to about a second.
_SEARCH_WORK = 40_000
_WORK_PER_SOLVE = 300
_WORK_FOR_WAKING = 3  # an epoch whose wake-ups are counted takes this many times as long
_FEWEST_BRANCHES = 20  # a branch and bound that cannot afford this many would prove nothing more
_FEW_CHOICES = 6  # a problem with no more whole numbers to choose is searched to `FAIR_GAP` at least


class Search:
    """`run` leaves the best plan found in `best`, and in `bound` what no plan is below."""

    def __init__(self, problem: Problem, whole_samples: bool, max_gap: float) -> None:
        self.problem, self.whole_samples = bursts.counting_wake_ups(problem), whole_samples
        choices = whole_samples * np.count_nonzero(problem.most_sent)
        choices += problem.waking.sum() * len(problem.period)
        self.max_gap = max(min(max_gap, FAIR_GAP) if choices <= _FEW_CHOICES else max_gap, 2 * GOOD_GAP)
        self.work = 0
        self.best: Solution | None = None
        self.root = self.relax(self.problem)
        self.bound = self._bound(self.problem, self.root)

    @property
    def gap(self) -> float:
        return self.root._replace(solution=self.best, bound=self.bound).gap

    def run(self, known: Solution | None = None) -> None:
        """`known` is a plan that keeps every limit, with its wake-ups counted."""
        problem, relaxed = self.problem, self.root.solution
        if known:
            self._offer(evaluated(problem, known.airtime, known.sent_bits, known.wake_ups))
        if relaxed is None:
            return
        if problem.waking.any() and (gathered := self._gather(relaxed, known)):
            self._finish(gathered.problem, gathered.relaxed)
        if self.best is None or not problem.waking.any():
            self._finish(problem, relaxed)
        if self.gap > self.max_gap and (self.best is None or not problem.least_bits.any()):
            least = replace(problem, most_bits=problem.least_bits)  # one wake-up may cost more than it brings
            self._finish(least, self.relax(least).solution)
        if self.whole_samples or problem.burst_bits is not None:
            self._branch_and_bound()

    def relax(self, problem: Problem, cutoff: float = math.inf) -> Outcome:
        self.work += _work(problem)
        return optimise_any_length(problem, cutoff)

    def _bound(self, problem: Problem, outcome: Outcome) -> float:
        if not self.whole_samples or outcome.solution is None:
            return outcome.bound
        return max(outcome.bound, lower_bound(problem.presolved, outcome.multipliers, whole_samples=True))

    def _offer(self, plan: Solution) -> None:
        if self.best is None or plan.objective < self.best.objective:
            self.best = plan

    def _charge(self, problem: Problem, relaxed: Solution | None, whole: bool) -> Charged | None:
        def rounded(problem: Problem, relaxed: Solution) -> Solution | None:
            return round_samples(self.relax, problem, relaxed, self.max_gap) if whole else relaxed

        return charge(self.relax, self.problem.battery_j, problem, relaxed, rounded)

    def _finish(self, problem: Problem, relaxed: Solution | None) -> None:
        if found := self._charge(problem, relaxed, self.whole_samples):
            self._offer(found.plan)

    def _gather(self, relaxed: Solution, known: Solution | None) -> Charged | None:
        """The best use of the epochs among the proposals, and then without any burst that it can spare."""
        best, long = None, len(self.problem.period) >= MANY_EPOCHS
        for problem in bursts.proposals(self.relax, self.problem, relaxed, known):
            best = self._better(problem, best) or best
            if best and (
                long
                or self._is_gathered(best.plan)
                or (self._is_near(best.plan) and self.work > _SEARCH_WORK)
            ):
                break
        limit, improved = self.work + _SEARCH_WORK, best
        while improved and not long and not self._is_gathered(improved.plan):
            best, cutoff = improved, improved.plan.objective * (1 + FAIR_GAP)
            trials = itertools.takewhile(
                lambda _: self.work < limit, bursts.with_a_burst_less(self.problem, best.plan)
            )
            fewer = (self.relax(problem, cutoff).solution for problem in trials)
            hopeful = (
                bursts.settled(self.problem, found) for found in fewer if found and found.objective < cutoff
            )
            improved = next(filter(None, (self._better(problem, best) for problem in hopeful)), None)
        return improved or best

    def _better(self, problem: Problem, old: Charged | None) -> Charged | None:
        """The problem's plan, if it beats the old. Fewer wake-ups decide where the objectives cannot."""
        cutoff = old.plan.objective * (1 + FAIR_GAP) if old else math.inf
        new = self._charge(problem, self.relax(problem, cutoff).solution, whole=False)
        if new is None or old is None:
            return new
        if math.isclose(new.plan.objective, old.plan.objective, rel_tol=2 * GOOD_GAP):
            return new if new.plan.wake_ups.sum() < old.plan.wake_ups.sum() else None
        return new if new.plan.objective < old.plan.objective else None

    def _is_near(self, plan: Solution) -> bool:
        return self.bound >= plan.objective * (1 - self.max_gap)

    def _is_gathered(self, plan: Solution) -> bool:
        """A burst to spare is worth finding even within `max_gap`, unless energy has no weight."""
        return self._is_near(plan) and (not self.problem.energy_weight or plan.wake_ups.max() <= 1)

    def _branch_and_bound(self) -> None:
        """Lowest bound first; but until there is a plan, the deepest branch first, and for longer."""
        order, started = itertools.count(0, -1), self.work
        branches, closed = [(self.bound, next(order), self.problem, self.root)], math.inf
        while branches and self.gap > self.max_gap:
            allowed = _SEARCH_WORK if self.best else 10 * _SEARCH_WORK
            if self.work - started > allowed or _FEWEST_BRANCHES * _work(self.problem) > allowed:
                break
            branches.sort(key=lambda branch: branch[:2] if self.best else branch[1:2])
            bound, _, problem, (relaxed, _, multipliers) = branches.pop(0)
            assert relaxed
            wake_price = (problem.energy_weight + multipliers.battery) * problem.wake_j
            # A battery with room makes wake-ups free, until they are shown to empty it.
            matter = self.best is None or wake_price.max() > GOOD_GAP * relaxed.objective
            parts = bursts.split_use(problem, relaxed) if matter else []
            if self.whole_samples and not parts:
                parts = split_samples(problem, relaxed)
            if not parts:
                self._finish(problem, relaxed)
                closed = min(closed, bound)
            for part in parts:
                cutoff = self.best.objective if self.best else math.inf
                outcome = self.relax(part, cutoff)
                part_bound = max(bound, self._bound(part, outcome))
                if outcome.solution and part_bound < cutoff:
                    branches.append((part_bound, next(order), part, outcome))
                else:
                    closed = min(closed, part_bound)
            self.bound = min([closed, *(branch[0] for branch in branches)])


def _work(problem: Problem) -> int:
    per_epoch = 1 if problem.burst_bits is None else _WORK_FOR_WAKING
    return _WORK_PER_SOLVE + per_epoch * int(np.count_nonzero(problem.presolved.usable))
