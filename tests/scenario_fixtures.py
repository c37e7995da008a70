"""Scenarios for the tests of planning, the studies and control."""

import pytest
import yaml
from curveplan import Scenario, solve
from curveplan.resources import package_folder
from solver_audit import faults

PAPER_CURVES = [(8.58, 0.86), (3.94, 0.53), (3.89, 0.52), (9.56, 0.44), (2.55, 0.38)]


@pytest.fixture(params=["merged", "stratified"])
def method(request):
    """A test that needs this, itself or through a fixture, runs once by each method."""
    return request.param


@pytest.fixture(scope="session")
def plan_of():
    """`plan_of(document)` solves a scenario, in real-valued samples by default, and audits the plan."""

    def plan_of(document, method="merged", whole_samples=False):
        plan = solve(Scenario.from_dict(document), method, whole_samples)
        assert faults(document, plan) == []
        assert whole_samples or 0 <= plan.gap <= 1e-8
        return plan

    return plan_of


@pytest.fixture(scope="session")
def build():
    """`build(*tasks, link={...}, **fields)` is a scenario in round numbers, but for the fields given.

    A task's error is 1 / sqrt(samples), a sample is 10 bits, and the power is expm1(rate / 100).
    """

    def build(*tasks, link=None, **fields):
        task = {"deadline_s": 10, "bits_per_sample": 10, "weight": 1, "a": 1, "b": 0.5}
        return {
            "budget_bits": 1000,
            "energy_weight": 0,
            "link": {"bandwidth_hz": 100, "noise_w": 1, "gain": 1, **(link or {})},
            "tasks": [{"name": f"t{n}", **task, **changes} for n, changes in enumerate(tasks)],
            **fields,
        }

    return build


@pytest.fixture(scope="session")
def shipped():
    """`shipped(name)` is a shipped scenario with the paper's curves."""

    def shipped(name):
        document = yaml.safe_load((package_folder("conf") / "scenario" / f"{name}.yaml").read_text())
        for task, (a, b) in zip(document["tasks"], PAPER_CURVES, strict=True):
            task.update(a=a, b=b)
        return document

    return shipped
