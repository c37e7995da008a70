# SHIM
# ruff: noqa
# mypy: ignore-errors
from ..scenario.values import derive
from .cumulative import cumulative_data


def tunnel(scenario, plan):
    return cumulative_data(derive(plan, scenario=scenario))
