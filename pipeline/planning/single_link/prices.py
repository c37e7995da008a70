"""What one more unit of each limit would buy, in real-valued samples.

At the optimum's multipliers the Lagrangian bound is the objective, and has the same slope in each limit.
The bound is a closed form, so its slope can be taken over a step far below any solver's noise.
"""

import math
from typing import Any, TypeVar

import numpy as np

from ...scenario.scenario import Scenario
from ...scenario.values import Floats, derive
from ..demand import respond
from .capacity import rule_out_useless
from .duality import Proof, price_link
from .problem import Problem, discretise
from .real_valued import optimise

_Value = TypeVar("_Value")

_LIMITS = (
    "budget_bits",
    "buffer_bits",
    "max_energy_j",
    "link.max_power_w",
    "arrivals.total_bits",
    "tasks.max_samples",
    "tasks.max_error",
)
# Where two limits bind at once, more of one buys nothing. Solving with it eased by this share shows that.
_EASED = 1e-5
_MOST_TASKS_TO_SOLVE_AGAIN = 10_000  # beyond, such a tie is overpriced, and no time is spent on it
_STEP = 1e-6  # of the limit; the slope's rounding is 1e-10 of the objective
_NOISE = 1e-6  # doubling a limit that does not bind seems to buy up to this share of the objective


def prices_of(scenario: Scenario, energy_weight: float, proof: Proof) -> dict[str, float]:
    """By each limit's key. The arrivals' is for one more bit in each of their totals."""
    prices: dict[str, float] = {}
    for key in _LIMITS:
        section, _, field = key.rpartition(".")
        holder = getattr(scenario, section) if section else scenario
        limit = np.asarray(getattr(holder, field, math.inf))
        if not np.isfinite(limit).any():
            continue
        unit = limit if section == "tasks" else limit.max()
        unit = np.where((unit > 0) & (unit < math.inf), unit, 1.0)
        near, far = (
            discretise(_with(scenario, key, limit + share * unit), energy_weight, False)
            for share in (_EASED, _EASED + _STEP)
        )
        eased = proof if len(scenario.tasks) > _MOST_TASKS_TO_SOLVE_AGAIN else _proof_of(near) or proof
        (near_rest, near_costs), (far_rest, far_costs) = _terms(near, eased), _terms(far, eased)
        gains, noise = (near_costs - far_costs) / _STEP, _NOISE * proof.bound
        if section == "tasks":
            each = np.where(gains > noise / len(gains), gains / unit, 0.0).tolist()
            names = scenario.tasks.names
            prices |= {f"tasks.{names[n]}.{field}": each[n] for n in np.flatnonzero(limit < math.inf)}
        else:
            gain = (near_rest - far_rest) / _STEP + gains.sum()
            prices[key] = float(gain / unit) if gain > noise else 0.0
    return prices


def _with(value: _Value, key: str, limit: Any) -> _Value:
    """A value with the field at this dotted key changed."""
    field, _, within = key.partition(".")
    if within:
        return derive(value, **{field: _with(getattr(value, field), within, limit)})
    if np.ndim(limit):
        limit.setflags(write=False)  # numba compiles afresh for an array that can be written
    return derive(value, **{field: limit if np.ndim(limit) else float(limit)})


def _proof_of(problem: Problem) -> Proof | None:
    problem = problem._replace(most_bits=problem.most_bits.copy())
    found = optimise(problem, rule_out_useless(problem, False)[0])
    return found[1] if found else None


def _terms(problem: Problem, proof: Proof) -> tuple[float, Floats]:
    """The bound's terms that hang on the limits: the link's, and each task's in the scenario's order."""
    rest, bit_prices, most_bits = price_link(problem, proof.multipliers, proof.battery_price)
    costs = np.empty(len(bit_prices))
    costs[problem.tasks["index"]] = respond(problem.tasks, problem.least_bits, most_bits, bit_prices, False)[
        1
    ]
    return rest, costs
