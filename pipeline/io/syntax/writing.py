# SHIM
# ruff: noqa
from ..files import *

_csv_line = csv_line
