"""From the real-valued optimum to whole samples: rounding, then branch and bound."""

import heapq
import itertools
import math

import numpy as np

from ..model.fields import Floats
from ..single_link.capacity import fits, grant, useful_bits
from ..single_link.problem import Problem, Solution
from ..single_link.real_valued import optimise, schedule

# The search stops after this much work, counted in tasks and epochs solved, so that a plan does not
# depend on the machine's speed. It comes to about half a second.
_SEARCH_WORK = 300_000
_WORK_PER_SOLVE = 60
_ROUNDING_GROUPS = 6


def round_partition(
    problem: Problem, relaxed: Solution, energy_weight: float, max_energy_j: float
) -> Solution:
    """The best plan found in whole samples, with a bound that holds for all such plans.

    `relaxed` is the real-valued optimum of `problem`, whose bounds are whole numbers of samples.
    """
    search = _Search(problem, energy_weight, max_energy_j)
    search.offer(whole_bits(problem, relaxed.bits))
    search.round_largest_first(relaxed)
    bound = search.branch_and_bound(relaxed)
    return search.best._replace(bound=bound)


def whole_bits(problem: Problem, bits: Floats) -> Floats:
    """A partition that fits, rounded down. A count that misses a whole number by rounding alone gets it."""
    size = problem.tasks["bits_per_sample"]
    wanted = np.minimum(np.floor(bits / size * (1 + 1e-12)) * size, problem.most_bits)
    return grant(problem, wanted, True)[0]


class _Search:
    def __init__(self, problem: Problem, energy_weight: float, max_energy_j: float) -> None:
        self.problem, self.energy_weight, self.max_energy_j = problem, energy_weight, max_energy_j
        self.size: Floats = problem.tasks["bits_per_sample"].copy()
        self.best = schedule(problem, problem.least_bits)

    def offer(self, bits: Floats) -> None:
        """Keep a whole partition if it is feasible and the best so far. Less energy breaks a tie."""
        if not fits(self.problem, bits):
            return
        found = schedule(self.problem, bits)
        new, old = found.objective(self.energy_weight), self.best.objective(self.energy_weight)
        better = found.energy_j < self.best.energy_j if math.isclose(new, old, rel_tol=1e-14) else new < old
        if better and found.energy_j <= self.max_energy_j * (1 + 1e-12):
            self.best = found

    def relax(self, least_bits: Floats, most_bits: Floats) -> Solution | None:
        """The real-valued optimum within narrower bounds, if there is one."""
        problem = self.problem._replace(least_bits=least_bits, most_bits=most_bits)
        if not fits(problem, least_bits):
            return None
        most_bits, free_tasks, _ = useful_bits(problem)
        return optimise(
            problem._replace(most_bits=most_bits), free_tasks, self.energy_weight, self.max_energy_j
        )

    def round_largest_first(self, relaxed: Solution) -> None:
        """Fix the tasks in groups, largest samples first, so that the smaller ones take up what is left."""
        least_bits, most_bits = self.problem.least_bits.copy(), self.problem.most_bits.copy()
        free = np.flatnonzero(most_bits > least_bits)
        by_size = free[np.argsort(-self.size[free], kind="stable")]
        for group in np.array_split(by_size, min(max(len(free), 1), _ROUNDING_GROUPS)):
            down = whole_bits(self.problem._replace(least_bits=least_bits, most_bits=most_bits), relaxed.bits)
            least_bits[group] = down[group]
            wanted = least_bits.copy()
            wanted[group] = np.minimum(np.rint(relaxed.bits / self.size) * self.size, most_bits)[group]
            nearest = grant(self.problem._replace(least_bits=least_bits), wanted, True)[0]
            for bits in (nearest, down):  # the battery may not allow the first
                least_bits[group] = most_bits[group] = bits[group]
                if found := self.relax(least_bits.copy(), most_bits):
                    relaxed = found
                    break
            else:
                return
        self.offer(least_bits)

    def branch_and_bound(self, root: Solution) -> float:
        """Search, lowest bound first, until no open branch can win or the work runs out. Return the bound."""
        problem, order = self.problem, itertools.count()
        work = (len(problem.tasks) + len(problem.epochs) + _WORK_PER_SOLVE) * 2
        work *= 8 if root.energy_j > 0.5 * self.max_energy_j else 1
        branches = [(root.bound, next(order), problem.least_bits, problem.most_bits, root)]
        closed_bound = math.inf
        for _ in range(_SEARCH_WORK // work):
            if not branches or branches[0][0] > self.best.objective(self.energy_weight) * (1 + 1e-14):
                break
            bound, _, least_bits, most_bits, relaxed = heapq.heappop(branches)
            samples = relaxed.bits / self.size
            nearest = np.rint(samples)
            fractional = (np.abs(samples - nearest) > 1e-12 * nearest) & (most_bits > least_bits)
            if not fractional.any():
                self.offer(nearest * self.size)
                closed_bound = min(closed_bound, bound)
                continue
            # A count that is only just off a whole number is the solver's noise: branch on it last.
            n = np.argmax(self.size * fractional * np.minimum(np.abs(samples - nearest), 1e-3))
            fewer, more = most_bits.copy(), least_bits.copy()
            fewer[n], more[n] = math.floor(samples[n]) * self.size[n], math.ceil(samples[n]) * self.size[n]
            for bounds in ((least_bits, fewer), (more, most_bits)):
                if found := self.relax(*bounds):
                    heapq.heappush(branches, (max(bound, found.bound), next(order), *bounds, found))
        open_bound = branches[0][0] if branches else math.inf
        return min(closed_bound, open_bound, self.best.objective(self.energy_weight))
