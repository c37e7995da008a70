# SHIM
# ruff: noqa
# mypy: ignore-errors
from .. import plan_plots


def plot_plan(path, scenario, plan):
    plan_plots.plot_plan(path, plan)
