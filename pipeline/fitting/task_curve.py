# SHIM
from .curve import Curve
from .fit import fit_series as fit_series

TaskCurve = Curve
