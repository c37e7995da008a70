# SHIM
from ..layout import *  # noqa: F403
