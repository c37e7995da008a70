# SHIM
# ruff: noqa
# mypy: ignore-errors
from .tasks import TASK_NUMBERS as TASK_NUMBERS
