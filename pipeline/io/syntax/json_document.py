# SHIM
# ruff: noqa
from ..documents import *
