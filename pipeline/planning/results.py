"""Conversion of the solvers' arrays to a `Plan`."""

import math
from typing import Any

import numpy as np

from ..errors import OutOfRangeError
from ..power_law import error_at
from ..scenario.scenario import Scenario
from ..scenario.values import Floats
from .multi_sensor import problem as multi_sensor
from .multi_sensor.modes import NO_ENTRY
from .plan import Plan, SensorResults
from .problem import AnySolution, Records
from .single_link import problem as single_link

_HUGE_SNR = 1e90  # beyond this, the rate is to blame for an overflow rather than the units


def single_link_plan(
    scenario: Scenario, problem: single_link.Problem, solution: single_link.Solution, **fields: Any
) -> Plan:
    """Convert a solution on the paper's link. The plan takes its other `fields` as given."""
    if not math.isfinite(solution.objective + solution.energy_j):
        raise overflow_error(scenario, solution.rates_bps, problem.epochs["end_s"])
    segments = single_link.segments(problem, solution.rates_bps)
    return _plan(
        scenario, problem.tasks, solution, segments, weighted_error=solution.weighted_error, **fields
    )


def multi_sensor_plan(
    scenario: Scenario, problem: multi_sensor.Problem, solution: multi_sensor.Solution, **fields: Any
) -> Plan:
    """Convert a solution for real radios. The plan takes its other `fields` as given."""
    by_law = solution.airtime.where(solution.airtime.entry == NO_ENTRY)
    if np.any(problem.radios.snr(by_law.sensor, by_law.rate_bps) > _HUGE_SNR):
        raise overflow_error(scenario, by_law.rate_bps, problem.ends_s[by_law.epoch])
    sent, ends_s = solution.airtime.transmissions(problem), problem.ends_s
    epoch = ends_s.searchsorted(sent.end_s)
    means = [np.bincount(epoch, sent.share * each, len(ends_s)) for each in (sent.rate_bps, sent.power_w)]
    last = np.append(np.diff(means).any(axis=0), True)  # neighbouring epochs that agree are joined
    segments = np.array([np.append(0.0, ends_s[last][:-1]), ends_s[last], means[0][last], means[1][last]])
    wake_ups = solution.wake_ups.astype(np.intp) if problem.wake_j.any() else None
    sent_bits = solution.sent_bits[:, problem.tasks["task"].argsort()]
    fields["per_sensor"] = SensorResults(sent, sent_bits, solution.sensor_energy_j, wake_ups)
    fields["weighted_error"] = problem.weighted_error(solution.bits)
    return _plan(scenario, problem.tasks, solution, segments, **fields)


def overflow_error(scenario: Scenario, rates_bps: Floats, ends_s: Floats) -> OutOfRangeError:
    """Return the error for a solution whose costs are beyond floating point."""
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


def _plan(
    scenario: Scenario, records: Records, solution: AnySolution, segments: Floats, **fields: Any
) -> Plan:
    """Put the tasks' results back in the scenario's order."""
    results, curves, rows = np.empty((3, len(records))), scenario.codecs or scenario.tasks, records["row"]
    samples = solution.bits / records["bits_per_sample"]
    samples = np.rint(samples) if fields["whole_samples"] else samples
    errors = error_at(samples + records["stored_samples"], curves.a[rows], curves.b[rows], curves.floor[rows])
    results[:, records["task"]] = solution.bits, samples, errors
    results.flags.writeable = segments.flags.writeable = False
    if scenario.codecs:
        fields["codecs"] = tuple(scenario.codecs.names[row] for row in np.sort(rows).tolist())
    fields |= zip(("bits", "samples", "errors"), results, strict=True)
    fields |= zip(("start_s", "end_s", "rate_bps", "power_w"), segments, strict=True)
    return Plan(scenario=scenario, objective=solution.objective, energy_j=solution.energy_j, **fields)
