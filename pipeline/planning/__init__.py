"""Stage three: from a scenario to a proven plan."""

from .plan import InfeasibleError, OutOfRangeError, Plan, SolveError, Tunnel
from .scenario import Scenario
from .tables import METRICS, SCHEMES, Comparison, MetricRow, ParetoRow, TaskRow, TunnelRow

__all__ = [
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
]
