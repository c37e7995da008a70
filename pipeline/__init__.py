"""Measure learning curves, then plan what a sensor sends for each task, and how fast."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import notes as notes
from .errors import InputError
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import data as data
    from . import models as models
    from .api.control import Controller
    from .api.curves import Curve, Curves, fit, fit_curve
    from .api.measuring import Measurements, measure
    from .api.plan import Plan, evaluate, solve
    from .api.scenario import ImplausibleWarning, Scenario
    from .api.simulation import Simulation, simulate
    from .api.validation import Validation, validate
    from .planning.plan import InfeasibleError, SolveError

__all__ = [
    "Controller",
    "Curve",
    "Curves",
    "ImplausibleWarning",
    "InfeasibleError",
    "InputError",
    "Measurements",
    "Plan",
    "Scenario",
    "Simulation",
    "SolveError",
    "Validation",
    "evaluate",
    "fit",
    "fit_curve",
    "measure",
    "simulate",
    "solve",
    "validate",
]

# Imported on first use, so that `curveplan --help` waits for neither numpy nor numba.
_HOMES = {
    **dict.fromkeys(["Measurements", "measure"], "api.measuring"),
    **dict.fromkeys(["Curve", "Curves", "fit", "fit_curve"], "api.curves"),
    **dict.fromkeys(["Plan", "evaluate", "solve"], "api.plan"),
    **dict.fromkeys(["InfeasibleError", "SolveError"], "planning.plan"),
    **dict.fromkeys(["Validation", "validate"], "api.validation"),
    **dict.fromkeys(["ImplausibleWarning", "Scenario"], "api.scenario"),
    **dict.fromkeys(["Simulation", "simulate"], "api.simulation"),
    "Controller": "api.control",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("data", "models"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "data", "models"})
