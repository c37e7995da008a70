"""Each task's codec, chosen with the samples and the rates: branch and bound over either solver."""

import heapq
import itertools
import math
from contextlib import suppress

import numpy as np

from ...scenario.scenario import Scenario
from ...scenario.values import Floats, Indices, Mask, derive
from ..plan import InfeasibleError, OutOfRangeError, Plan, RunnerUp
from ..relaxation import Relaxation, Solver
from .blending import Blend, best_blend, rounded, whole_shares
from .options import Options
from .whole_samples import FEW_TASKS

_FEW_CHOICES = 128  # up to this many, the search ends only when it is exact, however long that takes
_SEARCH_WORK, _RUNNERS_UP_WORK = 200_000, 100_000  # in `Solver`'s units; each is under a second
_TASKS_PER_CALL = 50  # a call's overhead is the work of this many tasks
_FIRST_STEPS, _LATER_STEPS = 60, 8  # of the first blend, and of those that start from their parent's
_BLEND_SHARE = 0.1  # of `max_gap`: what a blend may leave to be gained
_FINEST_BLEND = 1e-6  # about what its smallest share can resolve
_TIE = 1e-9  # objectives this close are equal, to the solvers' precision


def choose_codecs(
    scenario: Scenario,
    solver: Solver,
    method: str,
    whole_samples: bool,
    max_gap: float,
    samples: Floats | None,
) -> Plan:
    """The best plan over all choices of codec, with a `gap` that holds for them all."""
    search = _Search(scenario, solver, method, whole_samples, max_gap, samples)
    bound = search.branch_and_bound()
    plan = search.best or search.refuse()
    return derive(
        plan,
        gap=max(1 - bound / plan.objective, 0.0) if plan.objective else 0.0,
        codecs=tuple(map(search.name, search.options.tasks.tolist(), search.choice)),
        runners_up=search.runners_up,
    )


class _Search:
    def __init__(
        self,
        scenario: Scenario,
        solver: Solver,
        method: str,
        whole_samples: bool,
        max_gap: float,
        samples: Floats | None,
    ) -> None:
        assert scenario.codecs is not None
        self.solver, self.method, self.settings = solver, method, (whole_samples, max_gap)
        self.names, self.options = scenario.codecs.names, Options(scenario, whole_samples, samples)
        self.by_deadline = scenario.tasks.deadline_s.argsort(kind="stable")
        self.is_small = np.log(self.options.useful.sum(axis=1)).sum() <= math.log(_FEW_CHOICES + 0.5)
        self.is_few = len(scenario.tasks) <= FEW_TASKS
        # An exact search looks into ties too, since less energy breaks them.
        self.max_gap = -_TIE if self.is_small or self.is_few else max_gap
        self.tolerance = max(_BLEND_SHARE * max_gap, _FINEST_BLEND)
        self.best: Plan | None = None
        self.choice = self.options.thriftiest(self.options.useful)
        self.bounds: dict[bytes, float] = {}  # of each choice that was tried
        self.work, self.size = 0, len(scenario.tasks) + _TASKS_PER_CALL

    def name(self, task: int, option: int) -> str:
        return str(self.names[self.options.rows[task, option]])

    @property
    def enough(self) -> float:
        """A bound that rules a branch out."""
        return self.best.objective * (1 - self.max_gap) if self.best else math.inf

    def relax(self, shares: Floats) -> Relaxation | None:
        self.work += self.solver.relax_work * self.size
        blend, samples = self.options.blended(shares)
        try:
            relaxed = self.solver.relax(blend, self.method, samples)
        except (InfeasibleError, OutOfRangeError):
            return None
        # The link cannot tell a task's parts apart, so the price of any one holds for all its bits.
        prices = np.full(shares.shape, -math.inf)
        prices[shares > 0] = relaxed.bit_prices
        return relaxed._replace(bit_prices=prices.max(axis=1))

    def solve(self, choice: Indices) -> Plan:
        self.work += self.solver.solve_work * self.size
        chosen, samples = self.options.chosen(choice)
        return self.solver.solve(chosen, self.method, *self.settings, samples)

    def refuse(self) -> Plan:
        """Say why the choice that needs the least has no plan. If the work ran out first, it may have one."""
        try:
            return self.solve(self.choice)
        except InfeasibleError as refusal:
            raise InfeasibleError(f"{refusal} (with the codecs that need the fewest bits)") from None

    def offer(self, choice: Indices) -> float:
        """Keep this choice's plan if it is the best so far. Returns a bound on all its plans."""
        key = choice.tobytes()
        if key in self.bounds:
            return self.bounds[key]
        relaxed, bound = self.relax(whole_shares(self.options, choice)), math.inf
        if relaxed:
            bound = (
                relaxed.rest + self.options.priced(relaxed.bit_prices)[1][self.options.tasks, choice].sum()
            )
        # A plan that beats the best by less than max_gap may still bring it within max_gap of the bound.
        if bound < (self.best.objective * (1 + _TIE) if self.best else math.inf):
            try:
                plan = self.solve(choice)
            except (InfeasibleError, OutOfRangeError):
                bound = math.inf
            else:
                bound = max(bound, plan.objective * (1 - plan.gap))
                if self.best is None or _is_better(plan, self.best):
                    self.best, self.choice = plan, choice
        self.bounds[key] = bound
        return bound

    def branch_and_bound(self) -> float:
        """Search, lowest bound first, until `max_gap` is proven or the work runs out. Return the bound."""
        options, order, steps, closed_bound = self.options, itertools.count(), _FIRST_STEPS, math.inf
        branches = [(0.0, next(order), options.useful, whole_shares(options, self.choice))]
        while branches and branches[0][0] < self.enough:
            if self.work > _SEARCH_WORK and not self.is_small:
                break
            bound, _, allowed, shares = heapq.heappop(branches)
            if allowed.sum() == len(allowed):
                closed_bound = min(closed_bound, max(bound, self.offer(allowed.argmax(axis=1))))
                continue
            blend = best_blend(options, self.relax, allowed, shares, steps, self.tolerance, self.enough)
            if blend is None:
                continue
            bound, steps = max(bound, blend.bound), _LATER_STEPS
            if bound < self.enough and self.offer(rounded(blend, self.by_deadline)) == math.inf:
                self.offer(options.thriftiest(blend.shares > 0))
            if bound >= self.enough:
                closed_bound = min(closed_bound, bound)
                continue
            # An option raises the bound by what it costs above its task's cheapest.
            with np.errstate(invalid="ignore"):
                forced = blend.bound + (blend.costs - blend.costs.min(axis=1, keepdims=True))
            too_dear = allowed & (forced >= self.enough)
            closed_bound = min(closed_bound, forced[too_dear].min(initial=math.inf))
            for part in _split(allowed & ~too_dear, blend, forced):
                least = max(bound, np.where(part, forced, math.inf).min(axis=1).max())
                heapq.heappush(branches, (least, next(order), part, blend.shares))
        return min(closed_bound, branches[0][0] if branches else math.inf)

    def runners_up(self) -> tuple[RunnerUp | None, ...]:
        """For each task, its best other codec while the rest keep theirs.

        The closest calls are planned again. Once the work runs out, a rise is the least that prices allow.
        """
        options, best = self.options, self.best
        relaxed = self.relax(whole_shares(options, self.choice))
        found: list[RunnerUp | None] = [None] * len(self.choice)
        if not (best and relaxed):
            return tuple(found)
        costs = options.priced(relaxed.bit_prices)[1]
        chosen = costs[options.tasks, self.choice]
        least_rises = np.where(options.offered, costs - chosen[:, None], math.inf)
        least_rises += relaxed.rest + chosen.sum() - best.objective
        least_rises[options.tasks, self.choice], self.work = math.inf, 0
        for n in least_rises.min(axis=1).argsort():
            lowest = math.inf
            for option in least_rises[n].argsort():
                rise = least_rises[n, option]
                if rise < lowest and (self.is_few or self.work < _RUNNERS_UP_WORK):
                    rise = math.inf
                    with suppress(InfeasibleError, OutOfRangeError):
                        other = self.solve(np.where(options.tasks == n, option, self.choice))
                        rise = other.objective - best.objective
                if rise < lowest:
                    lowest, found[n] = rise, RunnerUp(self.name(n, option), max(float(rise), 0.0))
        return tuple(found)


def _is_better(plan: Plan, best: Plan) -> bool:
    is_tie = math.isclose(plan.objective, best.objective, rel_tol=_TIE)
    return plan.energy_j < best.energy_j if is_tie else plan.objective < best.objective


def _split(allowed: Mask, blend: Blend, forced: Floats) -> list[Mask]:
    """One task's main option, and its others. The task is the most divided, or else the closest call."""
    if allowed.sum() == len(allowed):
        return [allowed]
    bits = np.where(blend.shares > 0, blend.bits, 0.0)
    spread_bits = np.sum(
        blend.shares * abs(bits - np.sum(blend.shares * bits, axis=1, keepdims=True)), axis=1
    )
    second = np.sort(np.where(allowed, forced, math.inf), axis=1)[:, 1]
    n = np.lexsort((second, -spread_bits * blend.bit_prices, allowed.sum(axis=1) == 1))[0]
    alone, others = allowed.copy(), allowed.copy()
    alone[n] = np.arange(allowed.shape[1]) == np.where(allowed[n], blend.shares[n], -1.0).argmax()
    others[n] &= ~alone[n]
    return [alone, others]
