# SHIM
# ruff: noqa
# mypy: ignore-errors
from ..errors import InfeasibleError
from ..planning.plan import Plan as Plan, SensorResults
from ..scenario.curves import data_set_too_small


class _Source:
    def __init__(self, plan):
        self.plan = plan

    prices = property(lambda self: self.plan.prices)
    runners_up = property(lambda self: self.plan.runners_up)


def _wrapped(plan, scenario):
    if plan.scenario is not None:
        return plan
    keys = "method whole_samples objective energy_j weighted_error gap bits samples errors start_s end_s rate_bps power_w codecs"
    each = (
        None
        if scenario.is_ideal
        else SensorResults(plan.transmissions, plan.sensor_bits, plan.sensor_energy_j, plan.wake_ups)
    )
    return Plan(
        scenario=scenario,
        **{key: getattr(plan, key) for key in keys.split()},
        per_sensor=each,
        sensitivity=_Source(plan),
        solver_notes=plan.notes,
    )


def solve(scenario, method="merged", whole_samples=True, **options) -> Plan:
    """>>> pass"""
    from ..planning import solver

    try:
        return _wrapped(solver.solve(scenario, method, whole_samples, **options), scenario)
    except InfeasibleError as error:
        raise data_set_too_small(scenario) or error from None


def evaluate(scenario, samples, method="merged", **options) -> Plan:
    from ..planning import solver

    return _wrapped(solver.evaluate(scenario, samples, method, **options), scenario)
