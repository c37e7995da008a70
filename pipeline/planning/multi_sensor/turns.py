# SHIM
from ..tdma import schedule_bursts as take_turns

__all__ = ["take_turns"]
