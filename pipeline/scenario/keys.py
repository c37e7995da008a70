# SHIM
# ruff: noqa
# mypy: ignore-errors
from .link_keys import overlaid as overlaid
