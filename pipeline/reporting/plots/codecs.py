# SHIM
# ruff: noqa
# mypy: ignore-errors
from .. import plan_plots


def plot_codecs(path, scenario, plan, curves):
    plan_plots.plot_codecs(path, plan)
