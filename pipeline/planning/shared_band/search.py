"""From the relaxation to a plan with whole wake-ups and whole samples: good guesses, then branch and bound."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ..discrete.sensor_samples import round_samples, split_samples
from . import bursts
from .duality import lower_bound
from .pooling import MANY_EPOCHS, optimise_any_length
from .problem import Problem
from .real_valued import FAIR_GAP, GOOD_GAP, ROW_ROUNDING, Outcome, Solution, evaluated, presolved
from .turns import take_turns

# A search stops after this much work, counted in sensors times epochs solved, so that a plan does not
# depend on the machine's speed. It comes to a second or two.
_SEARCH_WORK = 60_000
_WORK_PER_SOLVE = 300
_FEW_CHOICES = 6  # a problem with no more whole numbers to choose is searched to the end, whatever max_gap is
_MOST_REPAIRS = 5
_LAG_MARGIN = 1.1  # the airtimes that set a lag change once it is applied


class Search:
    """`run` leaves the best plan found in `best`, and in `bound` what no plan is below."""

    def __init__(self, problem: Problem, whole_samples: bool, max_gap: float) -> None:
        self.problem, self.whole_samples = bursts.counting_wake_ups(problem), whole_samples
        choices = whole_samples * np.count_nonzero(problem.most_sent) + problem.waking.sum() * len(
            problem.period
        )
        self.max_gap = max(max_gap if choices > _FEW_CHOICES else 0.0, 2 * GOOD_GAP)
        self.work = 0
        self.best: Solution | None = None
        self.root = self.relax(self.problem)
        self.bound = self._bound(self.problem, self.root)

    @property
    def gap(self) -> float:
        return self.root._replace(solution=self.best, bound=self.bound).gap

    def run(self, known: Solution | None = None) -> None:
        """`known` is a plan that keeps every limit, with its wake-ups counted."""
        if known:
            self._offer(evaluated(self.problem, known.airtime, known.sent_bits, known.wake_ups))
        if self.root.solution is None:
            return
        problem, solution = self.problem, self.root.solution
        if problem.waking.any():
            problem, solution = self._gather(solution, known) or (problem, solution)
        self._finish(problem, solution)
        if self.best is None and problem is not self.problem:
            self._finish(self.problem, self.root.solution)
        if self.whole_samples or self.problem.burst_bits is not None:
            self._branch_and_bound()

    def relax(self, problem: Problem, cutoff: float = math.inf) -> Outcome:
        self.work += problem.top_bps.size * (1 if problem.burst_bits is None else 3) + _WORK_PER_SOLVE
        return optimise_any_length(problem, cutoff)

    def _bound(self, problem: Problem, outcome: Outcome) -> float:
        if not self.whole_samples or outcome.solution is None:
            return outcome.bound
        return max(outcome.bound, lower_bound(presolved(problem), outcome.multipliers, whole_samples=True))

    def _offer(self, solution: Solution) -> None:
        if self.best is None or solution.objective < self.best.objective:
            self.best = solution

    def _finish(self, problem: Problem, solution: Solution) -> None:
        if found := self._charged(problem, solution, self.whole_samples):
            self._offer(found[2])

    def _charged(
        self, problem: Problem, solution: Solution | None, whole: bool
    ) -> tuple[Problem, Solution, Solution] | None:
        """A plan that pays for the wake-ups of its timetable, after the problem and relaxation that led to it."""
        best = None
        for _ in range(_MOST_REPAIRS):
            plan = (
                round_samples(self.relax, problem, solution, self.max_gap) if solution and whole else solution
            )
            if solution is None or plan is None:
                break
            if not problem.waking.any():
                return problem, solution, plan
            charged = count_wake_ups(problem, plan)
            over_j = charged.energy_j - problem.sleep_j - self.problem.battery_j * (1 + ROW_ROUNDING)
            if np.all(over_j <= 0) and (best is None or charged.objective < best[2].objective):
                best = problem, solution, charged
            unforeseen = (charged.wake_ups - plan.wake_ups) * problem.waking
            if (unforeseen > 1).any() and (lagging := _lagging(problem, plan)):
                problem = lagging
            elif (over_j > 0).any():
                reserved_j = np.minimum(
                    problem.battery_j, self.problem.battery_j - unforeseen * problem.wake_j
                )
                problem = replace(problem, battery_j=np.maximum(reserved_j, problem.battery_j / 10))
            else:
                break
            solution = self.relax(problem).solution
        return best

    def _gather(self, relaxed: Solution, known: Solution | None) -> tuple[Problem, Solution] | None:
        """The best use of the epochs that was found, and its relaxation."""
        best: tuple[Problem, Solution, Solution] | None = None

        def improves(problem: Problem) -> bool:
            nonlocal best
            cutoff = best[2].objective * (1 + FAIR_GAP) if best else math.inf
            found = self._charged(problem, self.relax(problem, cutoff).solution, whole=False)
            if found is None or (best and not _better(found[2], best[2])):
                return False
            best = found
            return True

        def at_its_least() -> bool:
            """No sensor wakes twice, and the bound is near; or only the error counts, and that bound is."""
            if best is None or self.bound < best[2].objective * (1 - self.max_gap):
                return False
            return not self.problem.energy_weight or best[2].wake_ups.max() <= 1

        first = [bursts.settled(self.problem, solution) for solution in (known, relaxed) if solution]
        long = len(self.problem.period) >= MANY_EPOCHS
        for problem in itertools.chain(
            first[: len(first) - long], bursts.proposals(self.relax, self.problem, relaxed)
        ):
            improves(problem)
            if at_its_least() or (long and best):
                break
        limit = self.work + _SEARCH_WORK / 2
        while best and not long and not at_its_least():
            for problem in bursts.with_a_burst_less(self.problem, best[2]):
                if self.work > limit:
                    return best[:2]
                fewer = self.relax(problem, best[2].objective * (1 + FAIR_GAP)).solution
                if (
                    fewer
                    and fewer.objective < best[2].objective * (1 + FAIR_GAP)
                    and improves(bursts.settled(self.problem, fewer))
                ):
                    break
            else:
                break
        return best and best[:2]

    def _branch_and_bound(self) -> None:
        """Lowest bound first; but until there is a plan, the deepest branch first, and for longer."""
        order, limit = itertools.count(0, -1), self.work + _SEARCH_WORK
        branches, closed = [(self.bound, next(order), self.problem, self.root.solution)], math.inf
        while branches and self.gap > self.max_gap and self.problem.top_bps.size < _SEARCH_WORK / 2:
            if self.work > (limit if self.best else limit + 4 * _SEARCH_WORK):
                break
            branches.sort(key=lambda branch: branch[:2] if self.best else branch[1:2])
            bound, _, problem, solution = branches.pop(0)
            parts = bursts.split_use(problem, solution) or (
                split_samples(problem, solution) if self.whole_samples else []
            )
            if not parts:
                self._finish(problem, solution)
                closed = min(closed, bound)
            for part in parts:
                cutoff = self.best.objective if self.best else math.inf
                outcome = self.relax(part, cutoff)
                part_bound = max(bound, self._bound(part, outcome))
                if outcome.solution and part_bound < cutoff:
                    branches.append((part_bound, next(order), part, outcome.solution))
                else:
                    closed = min(closed, part_bound)
            self.bound = min([closed, *(branch[0] for branch in branches)])


def count_wake_ups(problem: Problem, solution: Solution) -> Solution:
    sent = solution.airtime.transmissions(problem)
    wake_ups = take_turns(problem.senders, sent).wake_ups(sent, len(problem.senders))
    return evaluated(problem, solution.airtime, solution.sent_bits, wake_ups.astype(float))


def _better(new: Solution, old: Solution) -> bool:
    """Fewer wake-ups decide between objectives that the solver cannot tell apart."""
    if math.isclose(new.objective, old.objective, rel_tol=2 * GOOD_GAP):
        return bool(new.wake_ups.sum() < old.wake_ups.sum())
    return new.objective < old.objective


def _lagging(problem: Problem, solution: Solution) -> Problem | None:
    """The problem in which a sensor leaves what arrives during the others' turns, if that changes anything."""
    on_s = solution.airtime.by_cell(problem, solution.airtime.share) * problem.spans_s
    others_s = np.minimum(_LAG_MARGIN * (on_s.sum(axis=0) - on_s), problem.spans_s) * (on_s > 0)
    available = problem.available_bits.copy()
    for s, sender in enumerate(problem.senders):
        if sender.arrivals and sender.arrivals.shape == "linear":
            available[s] = np.minimum(available[s], sender.available_bits(problem.ends_s - others_s[s]))
    if np.all(np.cumsum(solution.airtime.bits(problem), axis=1) <= available * (1 + FAIR_GAP)):
        return None
    return replace(problem, available_bits=available, top_bps=np.where(available > 0, problem.top_bps, 0.0))
