# SHIM
# ruff: noqa
from . import Column as Column, require_rising as require_rising, entries as entries
