# SHIM
# ruff: noqa
# mypy: ignore-errors
from dataclasses import replace
from ..planning.plan import TaskResult

Outlook = TaskResult


def as_planned(scenario, plan):
    return replace(scenario, tasks=plan.planned_tasks, codecs=None)


def outlooks_of(scenario, plan, curves):
    return replace(plan, scenario=replace(scenario, curves=curves)).results
