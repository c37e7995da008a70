# SHIM
from ..planning.solver import evaluate as evaluate
from ..planning.solver import solve as solve
