"""Branch and bound over the codecs, the wake-ups and the numbers of samples.

The search first branches on codecs, with the convex-hull relaxation as its bound. Once each task has one
codec, a subclass for each continuous solver supplies the rounding heuristics and the branching rules. See
Land and Doig, "An automatic method of solving discrete programming problems", Econometrica 28(3), 1960.
"""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ...scenario.values import Floats, Indices, Mask
from ..problem import (
    Demand,
    MultipliersT,
    Network,
    Records,
    Relaxation,
    SolutionT,
    Work,
    WorkLimitReached,
    relative_gap,
)
from .codecs import CodecTable, best_mixture, round_mixture, split_codecs

# While the gap is above each value, the search may go on to so much work, or so many times the root's.
_ALLOWANCES = ((1e-2, 4e6, 30), (1e-8, 1e6, 12), (-math.inf, 1e5, 2))
_FIRST_STEPS, _LATER_STEPS = 40, 6  # of the first mixture of codecs, and of those that start from a parent's
_MIXTURE_SHARE, _FINEST_MIXTURE = 0.1, 1e-6  # a mixture is solved to this share of `max_gap`, or this gap
TIE = 1e-14  # two objectives this close differ by rounding alone


class AnyProblem(Protocol):
    """What the search needs of either solver's problem."""

    @property
    def tasks(self) -> Records: ...
    @property
    def demand(self) -> Demand: ...
    def with_demand(self, rows: Indices, demand: Demand) -> Self: ...


ProblemT = TypeVar("ProblemT", bound=AnyProblem)


class Solved(NamedTuple, Generic[ProblemT]):
    """A problem with one codec for each task, its relaxation, and a bound on its integer solutions."""

    problem: ProblemT
    relaxation: Relaxation[Any, Any]
    bound: float


class _Node(NamedTuple, Generic[ProblemT]):
    """Nodes are ordered by their bound, and the newest comes first among equals."""

    bound: float
    age: int
    problem: ProblemT
    root: Solved[ProblemT] | None = None  # of its choice of codecs, once that is made
    allowed: Mask | None = None  # the codecs that are still open, indexed [task, option]
    shares: Floats | None = None  # the parent's mixture of them


class Search(ABC, Generic[ProblemT, SolutionT, MultipliersT]):
    """After `run`, `best` is the best solution found, if any, and no solution is below `bound`.

    `root` is then the relaxation for the codecs of `best`. An infinite `bound` proves infeasibility.
    """

    def __init__(self, problem: ProblemT, whole_samples: bool, max_gap: float, work: Work) -> None:
        self.problem, self.whole_samples, self.max_gap, self.work = problem, whole_samples, max_gap, work
        self.asked_gap = max_gap  # a subclass lowers `max_gap` for a problem that is small enough
        self.best: SolutionT | None = None
        self.root: Solved[ProblemT] | None = None
        self.root_work = 0.0
        self.codecs: CodecTable | None = None
        if len(problem.tasks) > problem.tasks["task"].max() + 1:
            self.codecs = CodecTable(problem.demand, self.capacity_bits(), whole_samples, self.is_shared)
        self._open: list[_Node[ProblemT]] = []
        self._closed_bound, self._node_bound = math.inf, 0.0
        self._roots: dict[tuple[int, bytes], tuple[ProblemT, Solved[ProblemT]]] = {}
        self._outer_limits = work.limit, work.is_timed  # of a search that this one is part of
        self._ages = itertools.count(0, -1)
        self._started, self._effort, self._most_work = work.done, 1.0, math.inf

    # What a subclass supplies for its solver.

    is_shared = False  # whether several sensors share a task's samples

    @staticmethod
    @abstractmethod
    def discretise(network: Network, demand: Demand) -> ProblemT:
        """Build the solver's problem."""

    @abstractmethod
    def relax(self, problem: ProblemT, cutoff: float = math.inf) -> Relaxation[SolutionT, MultipliersT]:
        """Solve the continuous relaxation. The solver may stop once its bound reaches `cutoff`."""

    @abstractmethod
    def solve_node(self, problem: ProblemT, is_root: bool) -> Solved[ProblemT]:
        """Tighten a problem with one codec for each task, and relax it."""

    @abstractmethod
    def round(self, node: Solved[ProblemT], is_root: bool) -> Iterator[SolutionT]:
        """Yield feasible solutions near a relaxed one."""

    @abstractmethod
    def branch(self, node: Solved[ProblemT]) -> list[ProblemT]:
        """Split a problem so as to exclude its relaxed solution. Return nothing if that is feasible."""

    def branch_on_network(self, problem: ProblemT, node: Solved[ProblemT]) -> list[ProblemT]:
        """Split `problem` so as to exclude the node's relaxed solution, by a rule for all codecs."""
        return []

    @abstractmethod
    def capacity_bits(self) -> Floats:
        """Return an upper bound on the bits that each task could be sent, with each codec."""

    @staticmethod
    @abstractmethod
    def task_prices(problem: ProblemT, multipliers: MultipliersT) -> tuple[float, Floats, Floats]:
        """Return the dual function without the tasks' terms, and each task's bit price and most bits."""

    @abstractmethod
    def objective_gain(
        self, problem: ProblemT, eased: ProblemT, at: Relaxation[SolutionT, MultipliersT]
    ) -> Floats:
        """Return how far the optimum falls, by sensor, if the limits become those of `eased`."""

    @abstractmethod
    def finish(self) -> tuple[str, ...]:
        """Give `best` the least energy for its samples, where the objective does not. Return any notes."""

    # The search.

    @property
    def bound(self) -> float:
        bounds = self._closed_bound, self._node_bound, self._open[0].bound if self._open else math.inf
        return min(*bounds, self.best.objective if self.best else math.inf)

    @property
    def gap(self) -> float:
        return relative_gap(self.best.objective, self.bound) if self.best else math.inf

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this value is pruned."""
        return self.best.objective * (1 - self.max_gap) if self.best else math.inf

    def similar(self, problem: ProblemT, work: Work, whole_samples: bool = True) -> Self:
        """Return a search of another problem, with the same solver and settings."""
        return type(self)(problem, whole_samples and self.whole_samples, self.asked_gap, work)

    def run(self, effort: float = 1.0, most_work: float = math.inf) -> Self:
        """Search until `max_gap` is proven or the work limit, which `effort` scales, is reached."""
        self._started, self._effort, self._most_work = self.work.done, effort, most_work
        allowed = self.codecs.useful if self.codecs else None
        self._open = [_Node(0.0, next(self._ages), self.problem, allowed=allowed)]
        self._node_bound = math.inf
        with suppress(WorkLimitReached):
            while self._open and self._open[0].bound < self.cutoff:
                node = self._next_node()
                self._raise_bound(node.bound)
                children = self._expand(node) if node.allowed is None else self._expand_codecs(node)
                for child in children:
                    heapq.heappush(self._open, child)
                if not children:
                    self._closed_bound = min(self._closed_bound, self._node_bound)
                self._node_bound = math.inf
        self.work.limit, self.work.is_timed = self._outer_limits
        return self

    def offer(self, solution: SolutionT, root: Solved[ProblemT] | None) -> None:
        """Keep a feasible solution if it is the best so far. Less energy breaks a tie."""
        old = self.best
        if old and math.isclose(solution.objective, old.objective, rel_tol=TIE):
            is_better = solution.energy_j < old.energy_j
        else:
            is_better = solution.objective < (old.objective if old else math.inf)
        if is_better:
            self.best, self.root = solution, root
            self._limit_work()

    def _next_node(self) -> _Node[ProblemT]:
        """Take the lowest bound first, but search depth first until there is a solution."""
        if self.best or len(self._open) == 1:
            return heapq.heappop(self._open)
        node = self._open.pop(min(range(len(self._open)), key=lambda at: self._open[at].age))
        heapq.heapify(self._open)
        return node

    def _raise_bound(self, bound: float) -> None:
        self._node_bound = bound
        self._limit_work()

    def _limit_work(self) -> None:
        """The first relaxation is always completed. The time limit applies once there is a solution."""
        gap = self.gap
        work, roots = next((work, roots) for above, work, roots in _ALLOWANCES if not gap <= above)
        allowance = self._effort * max(work, roots * self.root_work) if self.root_work else math.inf
        self.work.limit, self.work.is_timed = min(self._started + allowance, self._most_work), bool(self.best)

    def _note_root_work(self) -> None:
        self.root_work = self.root_work or self.work.done - self._started
        self._limit_work()

    def _expand(self, node: _Node[ProblemT]) -> list[_Node[ProblemT]]:
        """Bound, round and branch, for one choice of codecs."""
        root = solved = node.root
        if root is None or root.problem is not node.problem:
            solved = self.solve_node(node.problem, root is None)
            self._note_root_work()
            self._raise_bound(max(node.bound, solved.bound))
            self._round(solved, root)
        assert solved
        if not (solved.relaxation.solution and self._node_bound < self.cutoff):
            return []  # a numerical failure keeps its finite bound, and so is never taken for infeasibility
        return [
            _Node(self._node_bound, next(self._ages), part, root or solved) for part in self.branch(solved)
        ]

    def _round(self, solved: Solved[ProblemT], root: Solved[ProblemT] | None) -> None:
        # A solution that gains less than `max_gap` may still bring the gap within it.
        if solved.relaxation.solution and solved.bound < (
            self.best.objective * (1 + TIE) if self.best else math.inf
        ):
            for solution in self.round(solved, root is None):
                self.offer(solution, root or solved)

    def _try_codecs(self, problem: ProblemT, choice: Indices) -> Solved[ProblemT]:
        """Solve and round the relaxation of one choice of codecs, once."""
        assert self.codecs
        if (key := (id(problem), choice.tobytes())) not in self._roots:
            root = self.solve_node(problem.with_demand(*self.codecs.chosen(choice)), True)
            self._roots[key] = problem, root  # keeping the problem keeps its id in use
            self._note_root_work()
            self._round(root, None)
        return self._roots[key][1]

    def _expand_codecs(self, node: _Node[ProblemT]) -> list[_Node[ProblemT]]:
        """Bound a set of choices by its convex-hull relaxation, try the nearest choice, and split the set."""
        table, problem, allowed = self.codecs, node.problem, node.allowed
        assert table and allowed is not None
        if allowed.sum() == len(allowed):
            root = self._try_codecs(problem, allowed.argmax(axis=1))
            return [_Node(max(node.bound, root.bound), next(self._ages), root.problem, root)]

        def price(shares: Floats) -> Relaxation[Any, tuple[float, Floats, Floats]]:
            solution, bound, multipliers = self.relax(problem.with_demand(*table.mixed(shares)))
            return Relaxation(solution, bound, self.task_prices(problem, multipliers))

        steps = _FIRST_STEPS if node.shares is None else _LATER_STEPS
        tolerance = max(_MIXTURE_SHARE * self.max_gap, _FINEST_MIXTURE)
        mixture = None
        for mixture in itertools.islice(best_mixture(table, price, allowed, node.shares, tolerance), steps):
            self._raise_bound(max(node.bound, mixture.bound))
            if self._node_bound >= self.cutoff or self.work.is_out_of_time:
                break
        assert mixture
        if self._node_bound >= self.cutoff:
            return []
        tried = self._try_codecs(problem, round_mixture(mixture))
        if tried.bound == math.inf:
            self._try_codecs(problem, table.smallest(mixture.shares > 0))
        if self._node_bound >= self.cutoff:
            return []
        # Reduced-cost fixing: a codec raises the bound by what it costs above its task's cheapest.
        with np.errstate(invalid="ignore"):
            forced = mixture.bound + (mixture.costs - mixture.costs.min(axis=1, keepdims=True))
        excluded = allowed & (forced >= self.cutoff)
        self._closed_bound = min(self._closed_bound, forced[excluded].min(initial=math.inf))
        # Branch on the network if it accounts for more of the gap than the choice of codecs does.
        is_network = tried.bound - self._node_bound < self.cutoff - tried.bound and tried.relaxation.solution
        networks = self.branch_on_network(problem, tried) if is_network else []
        parts = [allowed & ~excluded] if networks else split_codecs(allowed & ~excluded, mixture, forced)
        children = []
        for network, part in itertools.product(networks or [problem], parts):
            bound = max(self._node_bound, np.where(part, forced, math.inf).min(axis=1).max())
            children.append(_Node(bound, next(self._ages), network, None, part, mixture.shares))
        return children


AnySearch = Search[Any, Any, Any]
