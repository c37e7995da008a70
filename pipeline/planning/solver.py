"""The entry points: from a scenario to an audited and proven plan, by whichever solver suits it."""

import math
from collections.abc import Mapping

import numpy as np

from ..errors import InputError, suggest
from ..scenario.scenario import Scenario
from ..scenario.values import Floats, derive
from ..schema.faults import shown
from ..schema.rules import Choice, Number
from ..series import RAW
from .audit import audit
from .integer.codecs import choose_codecs
from .multi_sensor.solver import relax_shared, solve_shared
from .plan import InfeasibleError, Plan
from .relaxation import Relaxation, Solver
from .single_link.problem import finite_budget
from .single_link.solver import energy_weight_in, relax_single, solve_single
from .timetable import timetable

METHODS = ("merged", "stratified")
MAX_GAP = 1e-3
_SINGLE_LINK = Solver(solve_single, relax_single, solve_work=4, relax_work=1)
_SHARED_BAND = Solver(solve_shared, relax_shared, solve_work=100, relax_work=10)
_METHOD, _GAP, _SAMPLES = Choice(METHODS), Number(least=0, below=1, unit="share"), Number(least=0)
_EXACT = 1e-8  # a smaller gap is the solver's precision, and deserves no note
_JUST_OVER = 1 + 1e-10  # samples copied from a plan that meets a limit exactly may miss it by rounding


def solve(
    scenario: Scenario, method: str = "merged", whole_samples: bool = True, *, max_gap: float = MAX_GAP
) -> Plan:
    """Choose each task's codec and samples, and the rates that deliver them by their deadlines.

    `merged` minimises `energy_weight * energy + sum(weight * error)`. `stratified` minimises the
    weighted error, then the energy. With `whole_samples=False` the counts are real numbers.

    The search among whole samples, codecs and wake-ups stops once it has proven `max_gap`; with a few tasks
    it goes on to the optimum. If it runs out of work first, the plan's `notes` say so.

    Raises `InfeasibleError` if the scenario is impossible, `InputError` if its energy overflows, and
    `SolveError` if the plan cannot be proven.

    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": 1e5,
    ...     "energy_weight": 1,
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "tasks": [
    ...         {"name": "small", "deadline_s": 10, "bits_per_sample": 100, "weight": 1, "a": 2, "b": 0.5},
    ...         {"name": "large", "deadline_s": 50, "bits_per_sample": 800, "weight": 1, "a": 8, "b": 0.5},
    ...     ],
    ... })
    >>> plan = solve(scenario)
    >>> plan.samples.tolist(), plan.rate_bps.tolist(), plan.gap < 1e-8
    ([168.0, 104.0], [2000.0], True)
    """
    method = checked_method(scenario, method)
    if whole_samples not in (True, False):
        raise InputError(f"whole_samples must be true or false, not {shown(whole_samples)}")
    return _plan(scenario, method, bool(whole_samples), max_gap, None)


def evaluate(
    scenario: Scenario,
    samples: Mapping[str, float],
    method: str = "merged",
    *,
    codecs: Mapping[str, str] | None = None,
    max_gap: float = MAX_GAP,
) -> Plan:
    """The best plan that sends just these samples, by task. A task that is left out is sent none.

    A task that `codecs` does not name gets its best codec for those samples. The plan is in whole samples
    if all the counts are whole. Raises `InfeasibleError` if they break a limit.
    """
    method = checked_method(scenario, method)
    scenario, counts = keeping_codecs(scenario, codecs), np.zeros(len(scenario.tasks))
    for n, name in _named_tasks(scenario, samples, "samples"):
        counts[n] = _SAMPLES.check(samples[name], f"samples[{shown(name)}]")
    _require_own_limits(scenario, counts)
    return _plan(scenario, method, not np.any(counts % 1), max_gap, counts)


def checked_method(scenario: Scenario, method: str) -> str:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; use Scenario.from_dict")
    return _METHOD.check(method or "", "method")


def keeping_codecs(scenario: Scenario, codecs: Mapping[str, str] | None) -> Scenario:
    """The scenario in which each task that `codecs` names has only that codec."""
    table = scenario.codecs
    kept = np.ones(len(table or ()), bool)
    for n, name in _named_tasks(scenario, codecs or {}, "codecs"):
        assert codecs
        rows = slice(*np.searchsorted(table.task, (n, n + 1))) if table else slice(0)
        offered = table.names[rows] if table else (RAW,)
        codec = Choice(offered).check(codecs[name], f"codecs[{shown(name)}]")
        kept[rows] = [each == codec for each in offered]
    if table is None or kept.all():
        return scenario
    columns = {key: column[kept] for key, column in vars(table).items() if isinstance(column, np.ndarray)}
    table = derive(table, names=tuple(np.array(table.names, object)[kept]), **columns)
    return derive(
        scenario, codecs=table, tasks=scenario.with_codecs(np.flatnonzero(kept)[table.first_rows]).tasks
    )


def audited(scenario: Scenario, plan: Plan) -> Plan:
    """Every plan leaves through here. Wake-ups show only in a timetable."""
    wakes = not scenario.is_ideal and any(sensor.link.wake_j for sensor in scenario.senders)
    audit(scenario, plan, timetable(scenario, plan, most=None) if wakes else None)
    return plan


def _plan(
    scenario: Scenario, method: str, whole_samples: bool, max_gap: float, samples: Floats | None
) -> Plan:
    max_gap = _GAP.check(max_gap, "max_gap")
    solver = _SINGLE_LINK if scenario.is_ideal else _SHARED_BAND
    if scenario.codecs is None:
        plan = solver.solve(scenario, method, whole_samples, max_gap, samples)
    else:
        if solver is _SINGLE_LINK and scenario.budget_bits == math.inf:
            solver = _with_one_budget(scenario, method, samples)
        plan = choose_codecs(scenario, solver, method, whole_samples, max_gap, samples)
    if plan.gap > max(max_gap, _EXACT):
        note = (
            f"The search stopped before it had proven max_gap ({max_gap:g}): no plan is better than this one "
            f"by more than {plan.gap:.2g} of its objective."
        )
        plan = derive(plan, notes=(*plan.notes, note))
    return audited(scenario, plan)


def _with_one_budget(scenario: Scenario, method: str, samples: Floats | None) -> Solver:
    """The single link's stand-in for a budget enters its prices, so it must be ample for every codec."""
    assert scenario.codecs is not None
    if samples is None:
        every = scenario.with_codecs(np.arange(len(scenario.codecs)))
        budget_bits = finite_budget(every, energy_weight_in(scenario, method))
    else:
        budget_bits = 2 * float(samples[scenario.codecs.task] @ scenario.codecs.bits_per_sample)

    def relax(blend: Scenario, method: str, samples: Floats | None) -> Relaxation:
        return relax_single(derive(blend, budget_bits=budget_bits), method, samples)

    return _SINGLE_LINK._replace(relax=relax)


def _named_tasks(scenario: Scenario, given: Mapping[str, object], field: str) -> list[tuple[int, str]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{field} must be a mapping from tasks' names, not {shown(given)}")
    places = {name: n for n, name in enumerate(scenario.tasks.names)}
    for name in given:
        if name not in places:
            raise InputError(f"{field} names an unknown task {shown(name)}; {suggest(str(name), places)}")
    return [(places[name], name) for name in given]


def _require_own_limits(scenario: Scenario, samples: Floats) -> None:
    """Each task's samples keep its `max_samples`, and under some codec its `max_error`."""
    tasks, curves = scenario.tasks, scenario.codecs or scenario.tasks
    task = scenario.codecs.task if scenario.codecs else np.arange(len(tasks))
    errors, held = np.full(len(tasks), math.inf), (samples + tasks.stored_samples)[task]
    with np.errstate(divide="ignore", over="ignore"):
        np.minimum.at(errors, task, curves.floor + curves.a * np.where(curves.a > 0, held, 1.0) ** -curves.b)
    too_many = samples > tasks.max_samples * _JUST_OVER
    too_few = (errors > tasks.max_error * _JUST_OVER) | ((errors == math.inf) & (tasks.weight > 0))
    if (too_many | too_few).any():
        n = np.argmax(too_many | too_few)
        reason = "it has no stored_samples, so its error is infinite; send it some"
        if too_many[n]:
            reason = f"its max_samples is {tasks.max_samples[n]:g}; send it fewer"
        elif tasks.max_error[n] < math.inf:
            reason = (
                f"its error is then {errors[n]:.6g}, above max_error {tasks.max_error[n]:g}; send it more"
            )
        raise InfeasibleError(
            f"task {shown(tasks.names[n])} is to be sent {samples[n]:g} samples, but {reason}"
        )
