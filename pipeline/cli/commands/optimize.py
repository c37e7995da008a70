# SHIM
from .planning import optimize as optimize
