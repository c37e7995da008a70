# SHIM
from ..fitting.curve import Curve as Curve
from ..fitting.curve import Curves as Curves
from ..fitting.fit import fit as fit
from ..fitting.fit import fit_curve as fit_curve
