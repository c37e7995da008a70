# SHIM
from ..planning.plan import Plan as Plan
from ..planning.solver import evaluate as evaluate
from ..planning.solver import solve as solve
