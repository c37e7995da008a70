# SHIM
# ruff: noqa
from . import Section as Section
