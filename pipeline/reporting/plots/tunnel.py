# SHIM
# ruff: noqa
# mypy: ignore-errors
from ..canvas import thinned as thinned, time_axis as time_axis


def draw_tunnel(axes, data):
    from ..plan_plots import draw_cumulative

    return draw_cumulative(axes, data)
