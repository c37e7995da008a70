"""The planner's entry points: convert a scenario to arrays, search, and return an audited `Plan`."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError, shown, suggest
from ..power_law import error_at
from ..scenario.curves import data_set_too_small
from ..scenario.scenario import Scenario
from ..scenario.tasks import Tasks
from ..scenario.values import Floats
from ..schema import Choice, Number
from ..series import RAW
from .diagnosis import diagnose
from .integer.search import AnySearch
from .integer.single_link import SingleLinkSearch
from .plan import Plan
from .problem import Demand, Work, demand_of, network_of, relative_gap
from .results import multi_sensor_plan, overflow_error, single_link_plan
from .sensitivity import LazySensitivity
from .timetable import annotated, schedulable

METHODS = ("merged", "stratified")
MAX_GAP = 1e-3
LARGE_GAP = 0.05  # a plan that is not proven to be this near the optimum gets a warning
_METHOD, _GAP, _SAMPLES = Choice(METHODS), Number(least=0, below=1, unit="share"), Number(least=0)
_TIME_LIMIT = Number(least=0, unit="s")
_EXACT = 1e-8  # a smaller gap is the solver's precision, and needs no note
_JUST_OVER = 1 + 1e-10  # samples that are copied from a plan at a limit may miss it by rounding
_COPIED_ERROR = 1 + 1e-12  # so may an error


class _Settings(NamedTuple):
    method: str
    whole_samples: bool
    max_gap: float
    samples: Floats | None  # of each task, if the caller chose them
    work: Work
    explains: bool = True  # whether to diagnose an infeasible scenario, and to warn of a large gap


def solve(
    scenario: Scenario,
    method: str = "merged",
    whole_samples: bool = True,
    *,
    max_gap: float = MAX_GAP,
    time_limit_s: float | None = None,
) -> Plan:
    """Choose each task's codec and samples, and the transmissions that deliver them by their deadlines.

    This solves the joint data partition and rate control problem of Li et al. (arXiv:2107.08884), extended to
    real radios, several sensors and codecs. The search has a fixed work limit, so without `time_limit_s` the
    same scenario always gives the same plan.

    Parameters
    ----------
    scenario : Scenario
        The tasks, the radio and the limits.
    method : {"merged", "stratified"}
        ``"merged"`` minimises ``energy_weight * energy + sum(weight * error)``. ``"stratified"`` minimises
        the weighted error, and then the energy.
    whole_samples : bool
        If false, the numbers of samples may be fractional.
    max_gap : float
        The search stops once the objective is proven to be within this share of the optimum.
    time_limit_s : float, optional
        After this many seconds, the best plan found so far is returned. The search always continues until it
        has found one.

    Returns
    -------
    Plan
        A plan that has been audited against every limit. Its `gap` says how near the optimum it is.

    Raises
    ------
    InfeasibleError
        If no plan meets the limits. The message names the limit, and a value that is enough.
    SolveError
        If the solver fails numerically, or its plan fails the audit.

    Warns
    -----
    RuntimeWarning
        If the plan is not proven to be within 5% of the optimum.

    Examples
    --------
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
    work = Work(math.inf if time_limit_s is None else _TIME_LIMIT.check(time_limit_s, "time_limit_s"))
    return _audited_plan(
        scenario, _Settings(method, bool(whole_samples), _GAP.check(max_gap, "max_gap"), None, work)
    )


def evaluate(
    scenario: Scenario,
    samples: Mapping[str, float],
    method: str = "merged",
    *,
    codecs: Mapping[str, str] | None = None,
    max_gap: float = MAX_GAP,
) -> Plan:
    """Find the best plan that sends exactly the given samples.

    Parameters
    ----------
    scenario : Scenario
        The tasks, the radio and the limits.
    samples : mapping of str to float
        The samples to send, by task. A task that is left out is sent none. The plan is in whole samples if
        all the counts are whole.
    method : {"merged", "stratified"}
        As for `solve`.
    codecs : mapping of str to str, optional
        The codec to use, by task. A task that is left out gets its best codec for its samples.
    max_gap : float
        As for `solve`.

    Returns
    -------
    Plan
        The audited plan, with the transmissions that take the least energy.

    Raises
    ------
    InfeasibleError
        If the samples break a limit.

    Examples
    --------
    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": 1e5,
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "tasks": [{"name": "birds", "deadline_s": 10, "bits_per_sample": 100,
    ...                "weight": 1, "a": 2, "b": 0.5}],
    ... })
    >>> plan = evaluate(scenario, {"birds": 400})
    >>> round(plan["birds"].error, 6), plan.rate_bps.round().tolist()
    (0.1, [4000.0])
    """
    method = checked_method(scenario, method)
    restricted, counts = keeping_codecs(scenario, codecs), np.zeros(len(scenario.tasks))
    for n, name in _named_tasks(scenario, samples, "samples"):
        counts[n] = _SAMPLES.check(samples[name], f"samples[{shown(name)}]")
    settings = _Settings(method, not np.any(counts % 1), _GAP.check(max_gap, "max_gap"), counts, Work())
    return replace(_audited_plan(restricted, settings), scenario=scenario)


def find_plan(
    scenario: Scenario,
    method: str,
    whole_samples: bool,
    max_gap: float = MAX_GAP,
    samples: Floats | None = None,
) -> Plan | None:
    """Return an audited plan, or None if none is found. Unlike `solve`, it neither diagnoses nor warns."""
    with suppress(InfeasibleError):
        return _audited_plan(scenario, _Settings(method, whole_samples, max_gap, samples, Work(), False))
    return None


def checked_method(scenario: Scenario, method: str) -> str:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; use Scenario.from_dict")
    return _METHOD.check(method or "", "method")


def keeping_codecs(scenario: Scenario, codecs: Mapping[str, str] | None) -> Scenario:
    """Return the scenario in which each task that `codecs` names has only that codec."""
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
    table = table.take(np.flatnonzero(kept))
    return replace(scenario, codecs=table, tasks=scenario.tasks_with(np.flatnonzero(kept)[table.first_rows]))


def _audited_plan(scenario: Scenario, settings: _Settings) -> Plan:
    plan = schedulable(scenario, lambda each: _best_plan(each, settings), fixed=settings.samples is not None)
    if plan.gap <= max(settings.max_gap, _EXACT):
        return plan
    if plan.gap > LARGE_GAP and settings.explains:
        message = f"This plan may be far from the best: another could lower its objective by {plan.gap:.0%}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    cause = "The search reached time_limit_s. " if settings.work.is_out_of_time else ""
    note = (
        f"{cause}This plan is proven to be within {100 * plan.gap:.2g}% of the best possible, "
        f"but not within max_gap ({settings.max_gap:g})."
    )
    return annotated(plan, plan.gap, note)


def _best_plan(scenario: Scenario, settings: _Settings) -> Plan:
    """Convert the scenario to arrays, and run the search that suits it."""
    method, whole_samples, max_gap, samples, work, explains = settings
    network, kind = network_of(scenario, method), _search_class(scenario)
    tasks = scenario.tasks_with(np.arange(len(scenario.codecs))) if scenario.codecs else scenario.tasks
    demand = _demand(scenario, tasks, whole_samples, samples)
    if samples is None and scenario.energy_weight > network.energy_weight:
        _require_a_bound_without_energy(scenario)
    search = kind(kind.discretise(network, demand), whole_samples, max_gap, work).run()
    if search.best is None and network.is_ideal and samples is None and tasks.max_error.min() < math.inf:
        eased = replace(tasks, max_error=tasks.max_error * _COPIED_ERROR)
        problem = kind.discretise(network, _demand(scenario, eased, whole_samples, None))
        search = search.similar(problem, work).run()

    if search.best and search.root:
        bound, notes = search.bound, search.finish()
        to_plan = single_link_plan if network.is_ideal else multi_sensor_plan
        return to_plan(
            scenario,
            search.root.problem,
            search.best,
            method=method,
            whole_samples=whole_samples,
            gap=max(relative_gap(search.best.objective, bound), 0.0),
            solver_notes=notes,
            sensitivity=LazySensitivity(scenario, network if samples is None else None, search),
        )
    if isinstance(search, SingleLinkSearch) and search.overflow:
        raise overflow_error(scenario, search.overflow.rates_bps, search.problem.epochs["end_s"])
    if not explains:
        raise InfeasibleError("no plan was found")
    if samples is None and (error := data_set_too_small(scenario)):
        raise error
    if table := search.codecs:
        demand = demand.take(table.chosen(table.smallest(table.offered))[0])
    raise diagnose(scenario, tasks, network, demand, search, is_given=samples is not None)


def _search_class(scenario: Scenario) -> type[AnySearch]:
    if scenario.is_ideal:
        return SingleLinkSearch
    from .integer.multi_sensor import MultiSensorSearch  # this loads SciPy, so only when needed

    return MultiSensorSearch


def _demand(scenario: Scenario, tasks: Tasks, whole_samples: bool, samples: Floats | None) -> Demand:
    """With `samples`, each task's bounds are those samples, under each codec that meets its `max_error`."""
    task = scenario.codecs.task if scenario.codecs else None
    demand = demand_of(tasks, whole_samples, task)
    if samples is None:
        return demand
    task = np.arange(len(tasks)) if task is None else task
    errors = error_at(samples[task] + tasks.stored_samples, tasks.a, tasks.b, tasks.floor)
    first_rows = task.searchsorted(np.arange(len(samples)))
    _require_own_limits(scenario.tasks, samples, np.minimum.reduceat(errors, first_rows))
    records, meets_target = demand.tasks, errors <= tasks.max_error * _JUST_OVER
    bits = samples[records["task"]] * records["bits_per_sample"]
    return Demand(records, np.where(meets_target[records["row"]], bits, math.inf), bits)


def _named_tasks(scenario: Scenario, given: Mapping[str, object], field: str) -> list[tuple[int, str]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{field} must be a mapping from tasks' names, not {shown(given)}")
    places = {name: n for n, name in enumerate(scenario.tasks.names)}
    for name in given:
        if name not in places:
            raise InputError(f"{field} names an unknown task {shown(name)}; {suggest(str(name), places)}")
    return [(places[name], name) for name in given]


def _require_a_bound_without_energy(scenario: Scenario) -> None:
    """The stratified method gives energy no weight, so something else must limit the samples."""
    try:
        replace(scenario, energy_weight=0.0)
    except InputError:
        raise InputError(
            "nothing limits the samples when energy has no weight; give budget_bits or max_energy_j, "
            "or use method=merged"
        ) from None


def _require_own_limits(tasks: Tasks, samples: Floats, errors: Floats) -> None:
    """Given samples must keep each task's `max_samples`, and under its best codec its `max_error`."""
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
