# SHIM
# ruff: noqa
# mypy: ignore-errors
from dataclasses import replace
from .. import plan as new


def plan_report(scenario, plan, outlooks):
    keys = "curve_source error_interval flags form profile".split()
    return new.plan_report(
        replace(plan, stored_assessments=tuple({k: getattr(o, k) for k in keys} for o in outlooks))
    )
