# SHIM
from ..radio import MOST_LANES, draw_channel, draw_lanes, name_tasks

__all__ = ["MOST_LANES", "draw_channel", "draw_lanes", "name_tasks"]
