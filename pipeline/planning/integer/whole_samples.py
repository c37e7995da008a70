"""From the single link's real-valued optimum to whole samples: rounding, then branch and bound."""

import heapq
import itertools
import math

import numpy as np

from ...scenario.values import Floats
from ..single_link.capacity import fits, grant, rule_out_useless
from ..single_link.duality import Proof, lower_bound
from ..single_link.problem import Problem, Solution
from ..single_link.real_valued import Proven, optimise, schedule
from .packing import pack

FEW_TASKS = 12  # up to here a search goes on to the exact optimum, whatever `max_gap` is
# The search stops after this much work, counted in tasks and epochs solved, so that a plan does not
# depend on the machine's speed. It comes to under a second.
_SEARCH_WORK = 300_000
_WORK_PER_SOLVE = 60
_SOLVES_PER_BATTERY = 8  # a battery that binds takes a search for the price of energy
_ROUNDING_GROUPS = 6
_NOT_WORTH_A_SOLVE = 1e-6  # a rounding within this gap is not tried in other ways
_FLIPPING_WORK = 2000  # for rounding single tasks the other way: a few solves' worth
_SAME_OBJECTIVE = 1e-14  # two plans this close differ by rounding alone
_WHOLE = 1e-12  # a count this near a whole number misses it by rounding alone
_SOLVERS_NOISE = 1e-3  # of a sample: a count nearer than this to a whole number is branched on last


def round_partition(
    problem: Problem, relaxed: Solution, proof: Proof, max_gap: float
) -> tuple[Solution, float]:
    """The best plan found in whole samples, and a bound that holds for all such plans.

    `relaxed` is the real-valued optimum of `problem`, whose bounds are whole numbers of samples.
    """
    search = _Search(problem)
    search.offer(whole_bits(problem, relaxed.bits))
    search.offer(pack(problem, relaxed.bits, proof))
    root_bound = _whole_bound(problem, proof)
    if root_bound < search.best.objective * (1 - _NOT_WORTH_A_SOLVE):
        search.round_largest_first(relaxed)
        search.round_the_other_way(relaxed)
    is_few = np.count_nonzero(search.free) <= FEW_TASKS
    bound = search.branch_and_bound(relaxed, root_bound, -_SAME_OBJECTIVE if is_few else max_gap)
    return search.best, bound


def whole_bits(problem: Problem, bits: Floats) -> Floats:
    """A partition that fits, rounded down."""
    size = problem.tasks["bits_per_sample"]
    wanted = np.minimum(np.floor(bits / size * (1 + _WHOLE)) * size, problem.most_bits)
    return grant(problem, wanted, True)[0]


def _whole_bound(problem: Problem, proof: Proof) -> float:
    """With the limits that the tasks share priced, each can be rounded alone."""
    return max(proof.bound, lower_bound(problem, proof.multipliers, proof.battery_price, True))


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.free = problem, problem.most_bits > problem.least_bits
        self.size: Floats = problem.tasks["bits_per_sample"].copy()
        self.work = len(problem.tasks) + len(problem.epochs) + _WORK_PER_SOLVE
        self.best = schedule(problem, problem.least_bits)

    def offer(self, bits: Floats) -> None:
        """Keep a whole partition if it is feasible and the best so far. Less energy breaks a tie."""
        if not fits(self.problem, bits):
            return
        new, old = schedule(self.problem, bits), self.best
        is_tie = math.isclose(new.objective, old.objective, rel_tol=_SAME_OBJECTIVE)
        better = new.energy_j < old.energy_j if is_tie else new.objective < old.objective
        if better and self.problem.battery_allows(new.energy_j):
            self.best = new

    def within(self, least_bits: Floats, most_bits: Floats) -> Problem:
        return self.problem._replace(least_bits=least_bits.copy(), most_bits=most_bits.copy())

    @staticmethod
    def relax(problem: Problem) -> Proven | None:
        """The real-valued optimum within narrower bounds, if there is one."""
        if not fits(problem, problem.least_bits):
            return None
        return optimise(problem, rule_out_useless(problem, True)[0])

    def round_largest_first(self, relaxed: Solution) -> None:
        """Fix the tasks in groups, largest samples first, so that the smaller ones take up what is left."""
        fixed = self.within(self.problem.least_bits, self.problem.most_bits)
        least_bits, most_bits, free = fixed.least_bits, fixed.most_bits, np.flatnonzero(self.free)
        by_size = free[np.argsort(-self.size[free], kind="stable")]
        for group in np.array_split(by_size, min(max(len(free), 1), _ROUNDING_GROUPS)):
            down = whole_bits(fixed, relaxed.bits)
            least_bits[group] = down[group]
            wanted = least_bits.copy()
            wanted[group] = np.minimum(np.rint(relaxed.bits / self.size) * self.size, most_bits)[group]
            for bits in (grant(fixed, wanted, True)[0], down):  # the battery may not allow the first
                least_bits[group] = most_bits[group] = bits[group]
                if found := self.relax(self.within(least_bits, most_bits)):
                    relaxed = found[0]
                    break
            else:
                return
        self.offer(least_bits)

    def round_the_other_way(self, relaxed: Solution) -> None:
        """Try it for the tasks that rounding moved furthest: the energy has kinks that prices miss."""
        moved_bits = self.best.bits - relaxed.bits
        for n in np.argsort(-abs(moved_bits))[: _FLIPPING_WORK // self.work]:
            bits = self.best.bits.copy()
            bits[n] = (np.rint(bits[n] / self.size[n]) - np.sign(moved_bits[n])) * self.size[n]
            if moved_bits[n] and self.problem.least_bits[n] <= bits[n] <= self.problem.most_bits[n]:
                self.offer(bits)

    def branch_and_bound(self, root: Solution, root_bound: float, max_gap: float) -> float:
        """Search, lowest bound first, until `max_gap` is proven or the work runs out. Return the bound."""
        order, work = itertools.count(), 2 * self.work
        work *= _SOLVES_PER_BATTERY if 2 * root.energy_j > self.problem.max_energy_j else 1
        branches = [(root_bound, next(order), self.problem, root)]
        closed_bound = math.inf
        for _ in range(_SEARCH_WORK // work):
            if not branches or branches[0][0] > self.best.objective * (1 - max_gap):
                break
            bound, _, problem, relaxed = heapq.heappop(branches)
            samples = relaxed.bits / self.size
            nearest = np.rint(samples)
            off = np.abs(samples - nearest)
            fractional = (off > _WHOLE * nearest) & (problem.most_bits > problem.least_bits)
            if not fractional.any():
                self.offer(nearest * self.size)
                closed_bound = min(closed_bound, bound)
                continue
            n = np.argmax(self.size * fractional * np.minimum(off, _SOLVERS_NOISE))
            fewer, more = (self.within(problem.least_bits, problem.most_bits) for _ in range(2))
            fewer.most_bits[n] = math.floor(samples[n]) * self.size[n]
            more.least_bits[n] = math.ceil(samples[n]) * self.size[n]
            for branch in (fewer, more):
                if found := self.relax(branch):
                    tighter = max(bound, _whole_bound(branch, found[1]))
                    if tighter < self.best.objective * (1 - max_gap):
                        self.offer(pack(branch, found[0].bits, found[1]))
                    heapq.heappush(branches, (tighter, next(order), branch, found[0]))
        return min(closed_bound, branches[0][0] if branches else math.inf, self.best.objective)
