# SHIM
# ruff: noqa
# mypy: ignore-errors
from . import plan_file


def write_plan_csv(path, scenario, plan, outlooks):
    plan_file.write_plan_csv(path, plan)
