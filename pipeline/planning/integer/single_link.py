"""The search on the paper's single link: a beam search that rounds the samples, and branching on them."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import SolveError
from ...scenario.values import Floats, Indices, Mask
from ..compiled import inner_kernel, kernel
from ..problem import Relaxation, Work, reducible_error, relative_gap
from ..single_link.duality import Multipliers, link_dual, lower_bound
from ..single_link.problem import (
    DEADLINE,
    SUPPLY,
    Problem,
    Solution,
    allocate,
    cumulative_bounds,
    deliverable_bits,
    discretise,
    first_shortfall,
    is_deliverable,
)
from ..single_link.relaxation import Result, bound_rates, schedule, solve_relaxation
from .search import TIE, Search, Solved

_FEW_TASKS = 12  # up to this many, the search goes on to the optimum and its ties, whatever `max_gap` is
_LARGEST_OBJECTIVE = 1e300  # the terms of the dual function are larger, and must not overflow
# The gap that is promised for a continuous solution. Rounding grows with the sums, so many tasks get more.
_PROMISED_GAP, _MANY_TASKS, _PROMISED_GAP_FOR_MANY = 1e-8, 1000, 1e-6
_WORK_PER_ROUNDING, _WORK_PER_TASK = 150, 1
_ROUNDING_GROUPS = 6
_FLIPPED_TASKS = 2000  # the number of tasks that are rounded the other way, times the size of the problem
_WHOLE = 1e-12  # a count this near a whole number misses it by rounding alone
_SOLVERS_NOISE = 1e-3  # of a sample: a count nearer than this to a whole number is branched on last

_WIDEST_BEAM, _BEAM_WORK = 48, 2000  # the roundings that are kept, and their number times the tasks'
_COUNTS = 4  # the counts that are tried for a task, around its relaxed one
_ATTEMPTS = 4  # each adds a block's end where the last rounding did not fit
_TAKEN = 1 - 1e-7  # a limit binds from this share of it, to the continuous solver's precision
_FITS = 1e-14  # of the bits due: a smaller surplus is the rounding of their sum


class SingleLinkSearch(Search[Problem, Solution, Multipliers]):
    """Branch and bound on `single_link.Problem`. `overflow` is a solution whose costs were not finite."""

    discretise = staticmethod(discretise)

    def __init__(self, problem: Problem, whole_samples: bool, max_gap: float, work: Work) -> None:
        self.overflow: Solution | None = None
        super().__init__(problem, whole_samples, max_gap, work)
        if len(self.codecs.tasks if self.codecs else problem.tasks) <= _FEW_TASKS:
            self.max_gap = -TIE

    def relax(self, problem: Problem, cutoff: float = math.inf, whole_samples: bool = False) -> Result:
        found = solve_relaxation(problem, whole_samples, self.work)
        if (
            found.solution
            and not found.solution.objective + 1e-8 * found.solution.energy_j <= _LARGEST_OBJECTIVE
        ):
            self.overflow = found.solution
            return Relaxation(None, math.inf, Multipliers(np.zeros_like(found.multipliers.constraints)))
        return found

    def solve_node(self, problem: Problem, is_root: bool) -> Solved[Problem]:
        relaxation = self.relax(problem, whole_samples=self.whole_samples)
        bound = relaxation.bound
        if self.whole_samples and relaxation.solution:
            bound = max(bound, lower_bound(problem, *relaxation.multipliers, True))
        return Solved(problem, relaxation, bound)

    @staticmethod
    def task_prices(problem: Problem, multipliers: Multipliers) -> tuple[float, Floats, Floats]:
        return link_dual(problem, *multipliers)

    def capacity_bits(self) -> Floats:
        epochs = self.problem.epochs
        available_bits = epochs["available_bits"].repeat(epochs["stop_task"] - epochs["first_task"])
        return np.asarray(np.minimum(available_bits, self.problem.buffer_bits))

    def objective_gain(self, problem: Problem, eased: Problem, at: Result) -> Floats:
        """The dual function is smooth in the limits here, so its difference is the first-order change."""
        before, after = (lower_bound(each, *at.multipliers, False) for each in (problem, eased))
        return np.array([before - after])

    def round(self, node: Solved[Problem], is_root: bool) -> Iterator[Solution]:
        problem, (relaxed, _, multipliers), bound = node
        assert relaxed
        if not self.whole_samples:
            yield relaxed
            return
        self.work.spend(_WORK_PER_ROUNDING + _WORK_PER_TASK * len(problem.tasks))
        yield from _scheduled(problem, round_down(problem, relaxed.bits))
        yield from _scheduled(problem, _beam_search(problem, relaxed.bits, multipliers))
        if is_root and bound < self.cutoff:
            yield from self._dive(problem, relaxed)
        if is_root and bound < self.cutoff and self.root is node:
            yield from self._flip(problem, relaxed)

    def branch(self, node: Solved[Problem]) -> list[Problem]:
        problem, relaxed = node.problem, node.relaxation.solution
        assert relaxed
        size = problem.tasks["bits_per_sample"]
        samples = relaxed.bits / size
        off = np.abs(samples - np.rint(samples))
        fractional = (off > _WHOLE * samples) & (problem.most_bits > problem.least_bits)
        if not (self.whole_samples and fractional.any()):
            return []
        n = np.argmax(size * fractional * np.minimum(off, _SOLVERS_NOISE))
        fewer, more = _copy(problem), _copy(problem)
        fewer.most_bits[n], more.least_bits[n] = (
            math.floor(samples[n]) * size[n],
            math.ceil(samples[n]) * size[n],
        )
        return [fewer, more]

    def finish(self) -> tuple[str, ...]:
        """The rates have the least energy by construction. This checks that, and the continuous optimum."""
        assert self.best and self.root
        problem, best = self.root.problem, self.best
        gaps = {"objective": self.root.relaxation.gap}
        if problem.energy_weight == 0 and best.energy_j > 0:
            unit_j = max(best.energy_j, 1.0)  # the prices of an energy near overflow would overflow
            tasks = problem.demand.fixed_at(best.bits).tasks
            energy_alone = problem._replace(tasks=tasks, fixed_error=0.0, energy_weight=1 / unit_j)
            gaps["energy"] = relative_gap(best.energy_j / unit_j, bound_rates(energy_alone, best).bound)
        allowed = _PROMISED_GAP if len(problem.tasks) <= _MANY_TASKS else _PROMISED_GAP_FOR_MANY
        for quantity, gap in gaps.items():
            if not abs(gap) <= allowed:  # a bound above the solution is as wrong as one far below it
                raise SolveError(
                    f"the solver could prove the {quantity} only to within {gap:.2g}, not {allowed:g}; "
                    "look for numbers that are many orders of magnitude apart, and please report this"
                )
        return ()

    def _dive(self, problem: Problem, relaxed: Solution) -> Iterator[Solution]:
        """Fix the tasks in groups, largest samples first, so that the smaller ones take up what is left."""
        fixed, size = _copy(problem), problem.tasks["bits_per_sample"]
        least_bits, most_bits = fixed.least_bits, fixed.most_bits
        free = np.flatnonzero(most_bits > least_bits)
        by_size = free[np.argsort(-size[free], kind="stable")]
        for group in np.array_split(by_size, min(max(len(free), 1), _ROUNDING_GROUPS)):
            down = round_down(fixed, relaxed.bits)
            least_bits[group] = down[group]
            wanted = least_bits.copy()
            wanted[group] = np.minimum(np.rint(relaxed.bits / size) * size, most_bits)[group]
            for bits in (allocate(fixed, wanted, True)[0], down):  # the battery may not allow the first
                least_bits[group] = most_bits[group] = bits[group]
                if found := self.relax(_copy(fixed), whole_samples=True).solution:
                    relaxed = found
                    break
            else:
                return
        yield from _scheduled(problem, least_bits)

    def _flip(self, problem: Problem, relaxed: Solution) -> Iterator[Solution]:
        """Round the tasks that moved furthest the other way, since the energy has kinks that prices miss."""
        assert self.best
        size, moved_bits = problem.tasks["bits_per_sample"], self.best.bits - relaxed.bits
        for n in np.argsort(-abs(moved_bits))[: _FLIPPED_TASKS // (len(size) + len(problem.epochs))]:
            bits = self.best.bits.copy()
            bits[n] = (np.rint(bits[n] / size[n]) - np.sign(moved_bits[n])) * size[n]
            if moved_bits[n] and problem.least_bits[n] <= bits[n] <= problem.most_bits[n]:
                yield from _scheduled(problem, bits)


def round_down(problem: Problem, bits: Floats) -> Floats:
    """Round a feasible partition down to whole samples."""
    size = problem.tasks["bits_per_sample"]
    wanted = np.minimum(np.floor(bits / size * (1 + _WHOLE)) * size, problem.most_bits)
    return allocate(problem, wanted, True)[0]


def _scheduled(problem: Problem, bits: Floats) -> Iterator[Solution]:
    """Yield the best rates for a partition, if it is feasible."""
    if is_deliverable(problem, bits) and problem.battery_allows((found := schedule(problem, bits)).energy_j):
        yield found


def _copy(problem: Problem) -> Problem:
    return problem._replace(least_bits=problem.least_bits.copy(), most_bits=problem.most_bits.copy())


def _beam_search(problem: Problem, bits: Floats, multipliers: Multipliers) -> Floats:
    """Round the relaxed `bits` so that few go unused, largest samples first. The battery is ignored.

    The deadlines by which all that can arrive is taken divide the tasks into blocks, and each block is a
    knapsack. A partial rounding is judged by what it has lost at the optimal prices, and by what the other
    tasks would lose, to second order, in making up its surplus. Energy is taken to be linear in the bits.
    """
    prices = link_dual(problem, *multipliers)[1]
    reach_bits, due_bits = deliverable_bits(problem), cumulative_bounds(problem, bits)[0]
    task_epoch = problem.epochs["end_s"].searchsorted(problem.tasks["deadline_s"])
    is_end = (due_bits >= reach_bits * _TAKEN) & (problem.epochs["stop_task"] > problem.epochs["first_task"])
    is_end[-1], width = True, min(_BEAM_WORK // len(bits) + 1, _WIDEST_BEAM)
    for _ in range(_ATTEMPTS):
        order = np.lexsort((-problem.tasks["bits_per_sample"], (is_end.cumsum() - is_end)[task_epoch]))
        whole = _beam(
            problem, bits, prices, multipliers.constraints, reach_bits, due_bits, is_end, order, width
        )
        late = first_shortfall(problem, whole)
        if late < 0 or is_end[late]:
            break
        is_end[late] = True
    return allocate(problem, whole, True)[0]


@inner_kernel
def _made_up(surplus_bits: float, give: float, waste_price: float) -> float:
    """Return how much of a surplus to make up, from tasks that give up `give` bits for each unit of price."""
    return max(surplus_bits, -waste_price * give)


@kernel
def _beam(
    problem: Problem,
    bits: Floats,
    prices: Floats,
    multipliers: Floats,
    reach_bits: Floats,
    due_bits: Floats,
    is_end: Mask,
    order: Indices,
    width: int,
) -> Floats:
    # Each rounding has its bits above the relaxed ones, its loss so far, and its estimated loss in all.
    kept, found, count = np.zeros((3, width)), np.empty((3, width)), 1
    parents, taken = np.empty((len(bits), width), np.int64), np.empty((len(bits), width))
    gives, first, supply_price = np.zeros(len(bits) + 1), 0, 0.0
    for m in range(len(is_end)):
        epoch = problem.epochs[m]
        supply_price += multipliers[SUPPLY, m]
        if not is_end[m]:
            continue
        # What a bit loses by going unused: the deadline's price, less the energy that is then saved.
        waste_price = multipliers[DEADLINE, m] if due_bits[m] >= reach_bits[m] * _TAKEN else 0.0
        if reach_bits[m] == epoch.available_bits:
            waste_price = min(waste_price, supply_price)
        supply_price, stop = max(supply_price - waste_price, 0.0), epoch.stop_task
        room_bits, gives[stop] = reach_bits[m] * (1 + _FITS) - due_bits[m], 0.0
        for i in range(stop - 1, first - 1, -1):
            n, task = order[i], problem.tasks[order[i]]
            gives[i] = gives[i + 1]
            if problem.least_bits[n] < bits[n] < problem.most_bits[n] and prices[n] > 0:
                held_bits = bits[n] + task.stored_samples * task.bits_per_sample
                gives[i] += held_bits / ((task.b + 1) * prices[n])

        for i in range(first, stop):
            n, task, give, filled = order[i], problem.tasks[order[i]], gives[i + 1], 0
            size, real_error = task.bits_per_sample, reducible_error(task, bits[n])
            least, most = np.rint(problem.least_bits[n] / size), np.rint(problem.most_bits[n] / size)
            for parent in range(count):
                best_bits = bits[n]
                if gives[i] > 0:
                    own_share = 1 - give / gives[i]
                    best_bits -= _made_up(kept[0, parent] - room_bits, gives[i], waste_price) * own_share
                fewest = max(min(np.floor(best_bits / size), most) - (_COUNTS // 2 - 1), least)
                for samples in range(int(min(most - fewest + 1, _COUNTS))):
                    whole = (fewest + samples) * size
                    above_bits = kept[0, parent] + whole - bits[n]
                    loss = kept[1, parent] + reducible_error(task, whole) - real_error
                    loss += prices[n] * (whole - bits[n])
                    made_up = _made_up(above_bits - room_bits, give, waste_price)
                    estimate = loss + waste_price * (made_up - above_bits + room_bits)
                    estimate += made_up**2 / (2 * give) if made_up else 0.0
                    if filled == width and not estimate < found[2, width - 1]:
                        continue
                    place, filled = min(filled, width - 1), min(filled + 1, width)
                    while place and estimate < found[2, place - 1]:
                        for row in range(3):
                            found[row, place] = found[row, place - 1]
                        parents[i, place], taken[i, place] = parents[i, place - 1], taken[i, place - 1]
                        place -= 1
                    found[0, place], found[2, place] = above_bits, estimate
                    found[1, place] = estimate if i == stop - 1 and estimate < math.inf else loss
                    parents[i, place], taken[i, place] = parent, whole
            kept, found, count = found, kept, filled
            while count > 1 and kept[2, count - 1] == math.inf and kept[2, 0] < math.inf:
                count -= 1
        first = stop

    partition, place = np.empty(len(bits)), 0
    for i in range(len(bits) - 1, -1, -1):
        partition[order[i]], place = taken[i, place], parents[i, place]
    return partition
