"""Checking a plan against a scenario's plain dict, with no code of curveplan."""

import math

import numpy as np


def column(scenario, key, default=None):
    return np.array([task.get(key, default) for task in scenario["tasks"]], float)


def nats_per_bps(scenario):
    link = scenario["link"]
    return (math.log(2) if link.get("rate_law") == "shannon" else 1) / link["bandwidth_hz"]


def epochs(scenario):
    """Each epoch's end, noise over gain, and the bits available by its end."""
    link, arrivals, deadlines = scenario["link"], scenario.get("arrivals"), column(scenario, "deadline_s")
    gain = link["gain"]
    until, gains = (gain["until_s"], gain["values"]) if isinstance(gain, dict) else ([np.inf], [gain])
    ends = np.union1d(deadlines, [*until, *(arrivals["times_s"] if arrivals else [])])
    ends = ends[(ends > 0) & (ends <= deadlines.max())]
    arrived = np.inf
    if arrivals:
        times, totals = np.append(0, arrivals["times_s"]), np.append(0, arrivals["total_bits"])
        stepped = arrivals.get("shape") == "step"
        arrived = totals[np.searchsorted(times, ends) - 1] if stepped else np.interp(ends, times, totals)
    cost_w = link["noise_w"] / np.array(gains)[np.searchsorted(until, ends)]
    return ends, cost_w, np.minimum(np.full(len(ends), scenario["budget_bits"]), arrived)


def errors(scenario, samples):
    a, b, floor, stored = (column(scenario, key, 0) for key in ("a", "b", "floor", "stored_samples"))
    with np.errstate(divide="ignore"):
        return floor + a * np.where(a > 0, samples + stored, 1) ** -b


def weighted_error(scenario, samples):
    weight = column(scenario, "weight")
    return np.where(weight > 0, errors(scenario, samples), 0) @ weight


def flows(scenario, plan):
    """Each epoch's rate, the bits sent by its end, and the bits due before and at its end."""
    ends = epochs(scenario)[0]
    rates = plan.rate_bps[np.searchsorted(plan.end_s, ends)]
    taken = np.bincount(np.searchsorted(ends, column(scenario, "deadline_s")), plan.bits, len(ends))
    due = np.cumsum(taken)
    return rates, np.cumsum(rates * np.diff(ends, prepend=0)), np.append(0, due[:-1]), due


def faults(scenario, plan):
    """The constraints that the plan breaks and the figures that it misreports. None is a pass."""
    ends, cost_w, available = epochs(scenario)
    rates, sent, used, due = flows(scenario, plan)
    power = cost_w * np.expm1(nats_per_bps(scenario) * rates)
    energy, error = power @ np.diff(ends, prepend=0), weighted_error(scenario, plan.samples)
    objective = error + (scenario["energy_weight"] * energy if plan.method == "merged" else 0)
    slack, loose = 1e-9 * sent[-1], 1 + 1e-9

    def same(reported, actual):
        return np.allclose(reported, actual, rtol=1e-9, atol=0)

    holds = {
        "segments": plan.start_s.tolist() == [0, *plan.end_s[:-1]] and plan.end_s[-1] == ends[-1],
        "signs": rates.min() >= 0 and plan.bits.min() >= 0,
        "deadlines": due <= sent + slack,
        "budget or arrivals": sent <= available + slack,
        "buffer_bits": sent - used <= scenario.get("buffer_bits", np.inf) + slack,
        "max_power_w": power <= scenario["link"].get("max_power_w", np.inf) * loose,
        "max_energy_j": energy <= scenario.get("max_energy_j", np.inf) * loose,
        "max_samples": plan.samples <= column(scenario, "max_samples", np.inf) * loose,
        "max_error": errors(scenario, plan.samples) <= column(scenario, "max_error", np.inf) * loose,
        "whole samples": not plan.whole_samples or plan.samples == np.rint(plan.samples),
        "bits": same(plan.bits, plan.samples * column(scenario, "bits_per_sample")),
        "errors": same(plan.errors, errors(scenario, plan.samples)),
        "power_w": same(plan.power_w[np.searchsorted(plan.end_s, ends)], power),
        "totals": same([plan.energy_j, plan.weighted_error, plan.objective], [energy, error, objective]),
        "finite": np.isfinite([plan.energy_j, plan.objective, plan.gap]),
    }
    return [name for name, held in holds.items() if not np.all(held)]
