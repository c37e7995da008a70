"""Stage three: from a scenario to a proven plan."""

from .baselines import solve_baseline
from .comparison import cases_of, compare
from .plan import InfeasibleError, OutOfRangeError, Plan, SolveError, Tunnel
from .scenario import Scenario
from .solver import METHODS, solve
from .tables import METRICS, SCHEMES, Comparison, MetricRow, ParetoRow, TaskRow, TunnelRow
from .tunnel import tunnel

__all__ = [
    "METHODS",
    "METRICS",
    "SCHEMES",
    "Comparison",
    "InfeasibleError",
    "MetricRow",
    "OutOfRangeError",
    "ParetoRow",
    "Plan",
    "Scenario",
    "SolveError",
    "TaskRow",
    "Tunnel",
    "TunnelRow",
    "cases_of",
    "compare",
    "solve",
    "solve_baseline",
    "tunnel",
]
