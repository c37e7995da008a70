# SHIM
# ruff: noqa
# mypy: ignore-errors
from .commands.planning import *
