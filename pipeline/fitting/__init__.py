"""Stage two: from measured errors to learning curves, with how far to trust them."""

from .curve import FORMS, Curve, Form
from .diagnosis import Backtest, Quality
from .fit import fit_curve
from .paper import paper_curves
from .storage import read_curves, write_curves
from .task_curve import Assessment, Source, TaskCurve, fit_series

__all__ = [
    "FORMS",
    "Assessment",
    "Backtest",
    "Curve",
    "Form",
    "Quality",
    "Source",
    "TaskCurve",
    "fit_curve",
    "fit_series",
    "paper_curves",
    "read_curves",
    "write_curves",
]
