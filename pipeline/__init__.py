"""Measure learning curves, then plan how many training samples sensors send, and at what rate."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import notes as notes
from .errors import ImplausibleWarning, InfeasibleError, InputError, SolveError
from .resources import installation_advice
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import data as data
    from . import models as models
    from .control.controller import Controller
    from .control.simulation import Simulation, simulate
    from .fitting.curve import Curve, Curves
    from .fitting.fit import fit, fit_curve
    from .measuring.measurements import Measurements, measure
    from .planning.plan import Plan
    from .planning.solver import evaluate, solve
    from .scenario.scenario import Scenario
    from .studies.calibration import Calibration, calibrate
    from .studies.comparison import compare
    from .studies.validation import validate
    from .studies.validation_result import Validation

__all__ = [
    "Calibration",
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
    "calibrate",
    "compare",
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
    "Controller": "control.controller",
    "Simulation": "control.simulation",
    "simulate": "control.simulation",
    "Curve": "fitting.curve",
    "Curves": "fitting.curve",
    "fit": "fitting.fit",
    "fit_curve": "fitting.fit",
    "Measurements": "measuring.measurements",
    "measure": "measuring.measurements",
    "Plan": "planning.plan",
    "evaluate": "planning.solver",
    "solve": "planning.solver",
    "Scenario": "scenario.scenario",
    "Calibration": "studies.calibration",
    "calibrate": "studies.calibration",
    "compare": "studies.comparison",
    "validate": "studies.validation",
    "Validation": "studies.validation_result",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("data", "models"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        try:
            value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        except ModuleNotFoundError as error:
            if advice := installation_advice(error):
                raise ModuleNotFoundError(f"curveplan.{name}: {advice}", name=error.name) from error
            raise
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "data", "models"})
