"""What the choice of codec needs of either solver."""

from collections.abc import Callable
from typing import NamedTuple

from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from .plan import Plan


class Relaxation(NamedTuple):
    """The link, priced. Whatever the tasks' curves, sizes and bounds, every plan that it can carry has

        energy_weight * energy >= rest + sum(bit_prices * bits)

    So no objective is below `rest + sum(min(weight * error + bit_price * bits))`, with each task minimised
    alone, up to the bits that the budget, the arrivals and the buffer leave it. For the tasks that were
    solved, that bound is `objective`, to the solver's precision.
    """

    objective: float
    rest: float
    bit_prices: Floats  # in the scenario's order of tasks


class Solver(NamedTuple):
    """Both functions take a scenario with no choice of codec, and may be given each task's samples."""

    solve: Callable[[Scenario, str, bool, float, Floats | None], Plan]  # method, whole_samples, max_gap
    relax: Callable[[Scenario, str, Floats | None], Relaxation]
    # The work of one call to each, for a task. A search counts it, and not time, to be repeatable.
    solve_work: int
    relax_work: int
