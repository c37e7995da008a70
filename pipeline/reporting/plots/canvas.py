# SHIM
from ..canvas import *  # noqa: F403
