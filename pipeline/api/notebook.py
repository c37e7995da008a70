# SHIM
# ruff: noqa
from ..display import Printable

Shown = Printable
