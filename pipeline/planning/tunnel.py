# SHIM
# mypy: ignore-errors
from .cumulative import cumulative_data


def tunnel(scenario, plan):
    return cumulative_data(plan)
