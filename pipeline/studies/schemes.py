"""The ways of planning that `compare` sets side by side: ours, the baselines, and a researcher's own."""

from collections.abc import Callable, Mapping
from functools import partial

from ..errors import InputError
from ..planning.multi_sensor.solver import solve_equal_airtime
from ..planning.plan import InfeasibleError, Plan, SolveError
from ..planning.solver import MAX_GAP, audited, evaluate, keeping_codecs, solve
from ..scenario.scenario import Scenario
from ..scenario.values import derive
from .baselines import baselines_for, solve_baseline

JOINT = "JDPRC"
DESCRIPTIONS = {
    JOINT: "joint optimum",
    "EDP": "equal bits",
    "ERC": "one rate",
    "EDPRC": "equal bits, one rate",
    "EAS": "equal airtime for each sensor",
}

Scheme = Callable[[Scenario], Plan]
# It answers with each task's samples, which are then sent at the best rates, or with a whole plan.
OwnBaseline = Callable[[Scenario], Mapping[str, float] | Plan]


def schemes_for(scenario: Scenario, method: str, own: Mapping[str, OwnBaseline]) -> dict[str, Scheme]:
    """Those that have a meaning in this scenario, in real-valued samples."""
    if taken := sorted(own.keys() & DESCRIPTIONS.keys()):
        raise InputError(f"baselines.{taken[0]} is the name of a built-in scheme; give yours another")
    schemes: dict[str, Scheme] = {JOINT: partial(solve, method=method, whole_samples=False)}
    for name in baselines_for(scenario):
        schemes[name] = partial(solve_baseline, scheme=name, method=method)
    if len(scenario.senders) > 1:
        schemes["EAS"] = partial(_equal_airtime, method=method)
    return schemes | {name: partial(_own, name, rule, method) for name, rule in own.items()}


def _equal_airtime(scenario: Scenario, method: str) -> Plan:
    """Like the other baselines, it takes the optimum's codecs."""
    codecs = solve(scenario, method, whole_samples=False).codecs if scenario.codecs else ()
    chosen = derive(
        keeping_codecs(scenario, dict(zip(scenario.tasks.names, codecs, strict=False))), codecs=None
    )
    plan = solve_equal_airtime(chosen, method, False, MAX_GAP)
    return audited(scenario, derive(plan, codecs=codecs or None))


def _own(name: str, rule: OwnBaseline, method: str, scenario: Scenario) -> Plan:
    answer = rule(scenario)
    if isinstance(answer, Mapping):
        try:
            return evaluate(scenario, answer, method=method)
        except InputError as error:
            raise type(error)(f"baseline {name}: {error}") from error
    if not isinstance(answer, Plan) or (answer.names, answer.method) != (scenario.tasks.names, method):
        raise InputError(
            f"baseline {name} returned {type(answer).__name__}; return the samples to send as "
            f"{{task: count}}, or a Plan for the same tasks by method={method}"
        )
    try:
        return audited(scenario, answer)
    except SolveError as error:
        raise InfeasibleError(f"its plan {str(error).partition('plan ')[2].partition(';')[0]}") from error
