"""The planner's entry points: convert a scenario to arrays, search, and return an audited `Plan`."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError, OutOfRangeError, shown, suggest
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
from .plan import Plan, SensorResults
from .problem import Demand, Network, Work, demand_of, network_of, relative_gap
from .sensitivity import LazySensitivity
from .single_link import problem as single_link
from .timetable import schedulable

METHODS = ("merged", "stratified")
MAX_GAP = 1e-3
LARGE_GAP = 0.05  # a plan that is not proven to be this near the optimum gets a warning
_METHOD, _GAP, _SAMPLES = Choice(METHODS), Number(least=0, below=1, unit="share"), Number(least=0)
_TIME_LIMIT = Number(least=0, unit="s")
_EXACT = 1e-8  # a smaller gap is the solver's precision, and needs no note
_JUST_OVER = 1 + 1e-10  # samples that are copied from a plan at a limit may miss it by rounding
_COPIED_ERROR = 1 + 1e-12  # so may an error
_HUGE_SNR = 1e90  # beyond this, the rate is to blame for an overflow rather than the units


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
    >>> plan["birds"].error, plan.rate_bps.tolist()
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


def single_link_plan(
    scenario: Scenario, problem: single_link.Problem, solution: single_link.Solution, **fields: Any
) -> Plan:
    """Convert a solution on the paper's link to a `Plan`, which takes its other `fields` as given."""
    if not math.isfinite(solution.objective + solution.energy_j):
        raise _overflow(scenario, solution.rates_bps, problem.epochs["end_s"])
    segments = single_link.segments(problem, solution.rates_bps)
    return _assemble(scenario, problem.tasks, solution, solution.weighted_error, segments, **fields)


def _audited_plan(scenario: Scenario, settings: _Settings) -> Plan:
    plan = schedulable(scenario, lambda each: _best_plan(each, settings), fixed=settings.samples is not None)
    if plan.gap <= max(settings.max_gap, _EXACT):
        return plan
    if plan.gap > LARGE_GAP and settings.explains:
        message = f"This plan may be far from the best: another could lower its objective by {plan.gap:.0%}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    cause = "The search reached time_limit_s, and " if settings.work.is_out_of_time else ""
    note = (
        f"{cause}max_gap ({settings.max_gap:g}) is not proven: a better plan, if there is one, lowers the "
        f"objective by at most {100 * plan.gap:.2g}%."
    )
    return replace(plan, solver_notes=(*plan.solver_notes, note))


def _best_plan(scenario: Scenario, settings: _Settings) -> Plan:
    """Convert the scenario to arrays, and run the search that suits it."""
    method, whole_samples, max_gap, samples, work, explains = settings
    network, kind = network_of(scenario, method), _search_class(scenario)
    tasks = scenario.tasks_with(np.arange(len(scenario.codecs))) if scenario.codecs else scenario.tasks
    demand = _demand(scenario, tasks, whole_samples, samples)
    _require_a_bound(network, demand, tasks)
    search = kind(kind.discretise(network, demand), whole_samples, max_gap, work).run()
    if search.best is None and network.is_ideal and samples is None and tasks.max_error.min() < math.inf:
        eased = _demand(
            scenario, replace(tasks, max_error=tasks.max_error * _COPIED_ERROR), whole_samples, None
        )
        search = kind(kind.discretise(network, eased), whole_samples, max_gap, work).run()
    if search.best:
        return _plan_of(scenario, method, search, network if samples is None else None)

    if isinstance(search, SingleLinkSearch) and search.overflow:
        raise _overflow(scenario, search.overflow.rates_bps, search.problem.epochs["end_s"])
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
    from .integer.multi_sensor import (
        MultiSensorSearch,
    )  # it loads SciPy, which the paper's link does not need

    return MultiSensorSearch


def _demand(scenario: Scenario, tasks: Tasks, whole_samples: bool, samples: Floats | None) -> Demand:
    """With `samples`, each task's bounds are those samples, under each codec that meets its `max_error`."""
    task = scenario.codecs.task if scenario.codecs else None
    demand = demand_of(tasks, whole_samples, task)
    if samples is None:
        return demand
    task = np.arange(len(tasks)) if task is None else task
    errors = error_at(samples[task] + tasks.stored_samples, tasks.a, tasks.b, tasks.floor)
    _require_own_limits(
        scenario.tasks, samples, np.minimum.reduceat(errors, task.searchsorted(np.arange(len(samples))))
    )
    rows, bits = demand.tasks["row"], samples[demand.tasks["task"]] * demand.tasks["bits_per_sample"]
    return Demand(
        demand.tasks, np.where(errors[rows] <= tasks.max_error[rows] * _JUST_OVER, bits, math.inf), bits
    )


def _plan_of(scenario: Scenario, method: str, search: AnySearch, priced: Network | None) -> Plan:
    bound, notes = search.bound, search.finish()
    assert search.best and search.root
    problem, solution = search.root.problem, search.best
    fields = {
        "method": method,
        "whole_samples": search.whole_samples,
        "gap": max(relative_gap(solution.objective, bound), 0.0),
        "solver_notes": notes,
        "sensitivity": LazySensitivity(scenario, priced, search),
    }
    if scenario.is_ideal:
        return single_link_plan(scenario, problem, solution, **fields)

    sent = solution.airtime.transmissions(problem)
    if np.any(
        problem.radios.snr(sent.sensor, sent.rate_bps * (solution.airtime.entry < 0).all()) > _HUGE_SNR
    ):
        raise _overflow(scenario, sent.rate_bps, sent.end_s)
    epoch = problem.ends_s.searchsorted(sent.end_s)
    means = [
        np.bincount(epoch, sent.share * each, len(problem.ends_s)) for each in (sent.rate_bps, sent.power_w)
    ]
    last = np.append(np.diff(means).any(axis=0), True)  # neighbouring epochs that agree are joined
    end_s = problem.ends_s[last]
    segments = np.array([np.append(0.0, end_s[:-1]), end_s, means[0][last], means[1][last]])
    wake_ups = solution.wake_ups.astype(np.intp) if problem.wake_j.any() else None
    sent_bits = solution.sent_bits[:, problem.tasks["task"].argsort()]
    per_sensor = SensorResults(sent, sent_bits, solution.sensor_energy_j, wake_ups)
    weighted_error = problem.weighted_error(solution.bits)
    return _assemble(
        scenario, problem.tasks, solution, weighted_error, segments, per_sensor=per_sensor, **fields
    )


def _assemble(
    scenario: Scenario, records: Any, solution: Any, weighted_error: float, segments: Floats, **fields: Any
) -> Plan:
    """Put the tasks' results in the scenario's order, and build the plan."""
    results, curves, rows = np.empty((3, len(records))), scenario.codecs or scenario.tasks, records["row"]
    samples = solution.bits / records["bits_per_sample"]
    samples = np.rint(samples) if fields["whole_samples"] else samples
    errors = error_at(samples + records["stored_samples"], curves.a[rows], curves.b[rows], curves.floor[rows])
    results[:, records["task"]] = solution.bits, samples, errors
    results.flags.writeable = segments.flags.writeable = False
    if scenario.codecs:
        fields["codecs"] = tuple(scenario.codecs.names[row] for row in np.sort(rows).tolist())
    return Plan(
        scenario=scenario,
        objective=solution.objective,
        energy_j=solution.energy_j,
        weighted_error=weighted_error,
        bits=results[0],
        samples=results[1],
        errors=results[2],
        start_s=segments[0],
        end_s=segments[1],
        rate_bps=segments[2],
        power_w=segments[3],
        **fields,
    )


def _overflow(scenario: Scenario, rates_bps: Floats, ends_s: Floats) -> OutOfRangeError:
    m = int(np.argmax(rates_bps))
    if max(sender.link.snr_for(rates_bps[m]) for sender in scenario.senders) <= _HUGE_SNR:
        return OutOfRangeError(
            "the energy or the weighted error overflows; check the units of the link, weights and curves"
        )
    return OutOfRangeError(
        f"the link is too narrow: {rates_bps[m]:.4g} bit/s or more are needed before {ends_s[m]:g} s, and "
        "the energy overflows; raise link.bandwidth_hz, or send less (lower budget_bits, set "
        "link.max_power_w or max_energy_j, or use method=merged with an energy_weight)"
    )


def _named_tasks(scenario: Scenario, given: Mapping[str, object], field: str) -> list[tuple[int, str]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{field} must be a mapping from tasks' names, not {shown(given)}")
    places = {name: n for n, name in enumerate(scenario.tasks.names)}
    for name in given:
        if name not in places:
            raise InputError(f"{field} names an unknown task {shown(name)}; {suggest(str(name), places)}")
    return [(places[name], name) for name in given]


def _require_a_bound(network: Network, demand: Demand, tasks: Tasks) -> None:
    """With no weight on energy, some limit must keep a task from taking ever more samples."""
    if network.energy_weight or min(network.budget_bits, network.buffer_bits) < math.inf:
        return
    records = demand.tasks
    for sender in network.senders:
        link = sender.link
        limits = sender.budget_bits, sender.max_energy_j, link.max_power_w, link.max_rate_bps
        if min(limits) == math.inf and not (sender.arrivals or link.has_modes):
            unbounded = (
                sender.tasks[records["task"]] & (records["scale"] > 0) & (demand.most_bits == math.inf)
            )
            if unbounded.any():
                name = shown(tasks.names[records["row"][unbounded.argmax()]])
                raise InputError(
                    f"nothing limits the samples of task {name} when energy has no weight; give "
                    "budget_bits or max_energy_j, or use method=merged with an energy_weight"
                )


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
