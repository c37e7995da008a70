"""Every table and plot. A `_report` is returned for the caller to print; a plot is written as a PNG.

Importing this loads matplotlib, so a command imports it once its input has been checked.
"""

from .comparison_files import write_comparison
from .comparison_tables import comparison_report
from .curve_plot import plot_curves
from .curve_tables import curves_report
from .plan_files import plan_document, write_plan_csv
from .plan_plot import plot_plan
from .plan_tables import plan_report
from .validation_plot import plot_validation
from .validation_tables import validation_report, write_validation_csv

__all__ = [
    "comparison_report",
    "curves_report",
    "plan_document",
    "plan_report",
    "plot_curves",
    "plot_plan",
    "plot_validation",
    "validation_report",
    "write_comparison",
    "write_plan_csv",
    "write_validation_csv",
]
