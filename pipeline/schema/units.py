# SHIM
# ruff: noqa
from ..units import *
