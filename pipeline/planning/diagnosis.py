"""Infeasibility diagnosis: which limit keeps the tasks from the samples that they need, and by how much.

The limits are removed and then restored one at a time, and those that cannot be restored are to blame. This
is an additive filter (Chinneck, "Feasibility and Infeasibility in Optimization", 2008). Every test solves the
problem, so a remedy is known to work before it is given.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np

from ..errors import InfeasibleError, SolveError, listing, shown
from ..scenario.scenario import Scenario
from ..scenario.tasks import Tasks
from ..scenario.values import Floats
from .integer.search import AnySearch
from .limits import Limit, limits_of, raised
from .problem import Demand, Network, Work

_MOST_WORK, _EFFORT = 1.5e6, 0.05  # for refining a remedy, and for each test as a share of a search's limit
_MOST_KEYS = 4  # a field that more sensors set for themselves is raised for all of them together
_SOME_DATA = 1e-3  # of a sample, for a task that has none stored and is planned in real numbers
_FACTORS = (2.0, 30.0, 1e3, 1e6, 1e12)  # by which a limit is raised, to find a value that is enough
_DIGITS = 3  # of a remedy's value
_ASK_LESS = "or ask less of the tasks"


def diagnose(
    scenario: Scenario, tasks: Tasks, network: Network, demand: Demand, search: AnySearch, is_given: bool
) -> Exception:
    """Return the error for a search that found no solution.

    `demand` has each task's codec that needs the fewest bits, and `tasks` has the rows that it refers to.
    `is_given` says that the user chose the samples.
    """
    records, work = demand.tasks, Work()
    starving = (records["scale"] > 0) & (records["stored_samples"] == 0) & (demand.least_bits == 0)
    least_bits = np.where(starving, _SOME_DATA * records["bits_per_sample"], demand.least_bits)

    def tried(network: Network, bits: Floats = least_bits) -> AnySearch:
        problem = search.discretise(network._replace(energy_weight=1.0), demand.fixed_at(bits))
        trial = search.similar(problem, work)
        trial.max_gap = 1.0  # any solution will do
        return trial.run(_EFFORT)

    def need(n: int) -> str:
        row, samples = records["row"][n], demand.least_bits[n] / records["bits_per_sample"][n]
        task = f"task {shown(tasks.names[row])}"
        if is_given:
            return f"{task} is to be sent {samples:.6g} samples"
        if tasks.max_error[row] < math.inf and samples > 0:
            return f"{task} needs {samples:.6g} samples to reach max_error {tasks.max_error[row]:g}"
        return f"{task} has no stored_samples, so it needs {'one whole sample' if samples else 'some data'}"

    for n in np.flatnonzero(
        (least_bits == math.inf) | (least_bits > demand.most_bits * (1 + 1e-12))
    ).tolist():
        row = records["row"][n]
        if least_bits[n] == math.inf:
            return InfeasibleError(_unreachable_target(tasks, row))
        most = tasks.max_samples[row]
        return InfeasibleError(f"{need(n)}, but its max_samples is {most:g}; raise that, {_ASK_LESS}")
    if (least := tried(network)).best:
        return SolveError("the solver failed on a feasible scenario; please report this with the scenario")

    message = _remedy(scenario, network, lambda network: tried(network).best is not None, work)
    if len(deadlines_s := np.unique(records["deadline_s"][least_bits > 0])):
        # The message names the largest task at the first deadline that cannot be met.
        first = bisect.bisect(
            deadlines_s[:-1],
            False,
            key=lambda s: not tried(network, least_bits * (records["deadline_s"] <= s)).best,
        )
        n = int(np.argmax(least_bits * (records["deadline_s"] == deadlines_s[first])))
        codecs = " with the codecs that need the fewest" if len(tasks) > len(records) else ""
        total = (
            f". The tasks need {bits:.6g} bits in all{codecs}" if (bits := demand.least_bits.sum()) else ""
        )
        message = f"{need(n)} by {deadlines_s[first]:g} s{total}, but {message}"
    if max(search.bound, least.bound) < math.inf:
        return SolveError(
            f"the solver found no plan, though it could not prove that there is none: {message}"
        )
    return InfeasibleError(message)


def _unreachable_target(tasks: Tasks, row: int) -> str:
    best, target = tasks.floor[row] + (tasks.a[row] if tasks.b[row] == 0 else 0.0), tasks.max_error[row]
    reason = "falls too slowly for any number of samples"
    if best >= target:
        reason = f"never falls below {best:g}, which is {best - target:.3g} more"
    task = shown(tasks.names[row])
    return f"task {task} cannot reach max_error {target:g}: its curve {reason}; raise max_error"


def _remedy(scenario: Scenario, network: Network, is_feasible: Callable[[Network], bool], work: Work) -> str:
    """Name the first limit that is to blame, and the value that it needs once the others are raised too."""
    groups: list[list[Limit]] = []
    for group in limits_of(scenario):
        groups += [group] if len(group) > _MOST_KEYS else [[limit] for limit in group]

    def without(removed: list[list[Limit]]) -> Network:
        return raised(network, (limit for group in removed for limit in group), math.inf)

    if not is_feasible(without(groups)):
        return (
            "no limit is the cause: the link is in outage, too weak or too slow, or no sensor has the task; "
            f"set a later deadline_s, improve the link, {_ASK_LESS}"
        )
    blamed: list[list[Limit]] = []
    for at, group in enumerate(groups):
        if not is_feasible(without(blamed + groups[at + 1 :])):
            blamed.append(group)
    group, base, limit = blamed[0], without(blamed[1:]), blamed[0][0]
    others = listing(each[0].key if len(each) == 1 else each[0].field for each in blamed[1:])
    ending = f", {_ASK_LESS}" + (f". These limits are too low as well: {others}" if others else "")

    # The number that is sought is a factor for a group, the extra bits for arrivals, or else the new value.
    is_extra = len(group) == 1 and limit.field == "arrivals.total_bits"
    start, unit = (1.0, 1.0) if len(group) > 1 else (0.0 if is_extra else limit.value, limit.unit)
    needed = _least(
        lambda number: is_feasible(raised(base, group, (number - start) / unit)), start, unit, work
    )
    if needed is None:
        return f"{limit.key} does not allow that in time; remove it{ending}"
    if len(group) > 1:
        return f"the sensors' {limit.field} is too low; multiply each by {needed:g}{ending}"
    if is_extra:
        return f"too few have arrived by then; add {needed:g} to each of {limit.key}{ending}"
    needed = min(needed, 1.0) if limit.field == "link.duty_cycle" else needed
    cause = _cause(scenario, limit, needed)
    return f"{limit.key} of {limit.value:g} is too low{cause}; raise it to {needed:g}{ending}"


def _cause(scenario: Scenario, limit: Limit, needed: float) -> str:
    """Explain a battery or a power whose shortfall is not simply a matter of the bits."""
    if limit.field == "link.max_power_w":
        return f" by {10 * math.log10(needed / limit.unit):.2g} dB"
    if limit.field != "max_energy_j":
        return ""
    link = scenario.senders[limit.sensors[0]].link
    sleep_j = link.standby_w * scenario.tasks.deadline_s.max()
    if sleep_j >= limit.value:
        return f", since sleep alone takes {sleep_j:.4g} J by the last deadline"
    return f", since one wake-up takes {link.wake_j:g} J" if sleep_j + link.wake_j >= limit.value else ""


def _least(is_enough: Callable[[float], bool], start: float, unit: float, work: Work) -> float | None:
    """Find by bisection the least round number above `start` that is enough, within the work limit."""
    low = start or 1e-6 * unit
    for factor in _FACTORS:
        if is_enough(high := _rounded(factor * unit)):
            break
        low = high
    else:
        return None
    limit = work.done + _MOST_WORK
    while low < (middle := _rounded(math.sqrt(low * high))) < high and work.done < limit:
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
