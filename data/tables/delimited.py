# SHIM
from .reader import split_rows as split_rows
