"""Seeded scenarios for the solver's benchmarks and tests."""

import math

import numpy as np
from solver_audit import flows


def mixed_scenario(tasks, seed):
    """A scenario of any size in which the buffer, the arrivals and the fading all bind in places."""
    rng = np.random.default_rng(seed)
    deadlines = np.cumsum(rng.uniform(10, 200, tasks))
    horizon, budget = deadlines[-1], 1e6 * tasks
    bursts = rng.exponential(1, tasks)
    columns = {
        "deadline_s": deadlines,
        "bits_per_sample": np.rint(10 ** rng.uniform(2.5, 5, tasks)),
        "stored_samples": rng.integers(5, 400, tasks),
        "weight": rng.uniform(0.1, 1, tasks),
        "a": rng.uniform(1, 10, tasks),
        "b": rng.uniform(0.15, 0.95, tasks),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return {
        "budget_bits": budget,
        "energy_weight": 1.0,
        "buffer_bits": 2.5e6,
        "arrivals": {
            "times_s": np.sort(rng.uniform(0, horizon, tasks)).tolist(),
            "total_bits": (1.1 * budget * np.cumsum(bursts) / bursts.sum()).tolist(),
        },
        "link": {
            "bandwidth_hz": 1e4,
            "noise_w": 1e-6,
            "gain": {
                "until_s": [*np.sort(rng.uniform(0, horizon, tasks - 1)).tolist(), float(horizon)],
                "values": (0.02 * rng.exponential(1, tasks)).tolist(),
            },
        },
        "tasks": [{"name": f"t{n}", **dict(zip(columns, row, strict=True))} for n, row in enumerate(rows)],
    }


def plain_scenario(tasks, seed, keep=()):
    """The same tasks under one gain, as in the paper. Only `keep` brings back the buffer or the arrivals."""
    scenario = mixed_scenario(tasks, seed)
    for limit in {"buffer_bits", "arrivals"} - set(keep):
        del scenario[limit]
    scenario["link"]["gain"] = 0.02
    return scenario


def random_scenario(seed, *, wild=False, most_tasks=40):
    """Any mix of a scenario's fields, the degenerate ones included. It may be impossible.

    A wild one is in random units, with quantities of one kind many orders of magnitude apart.
    """
    rng = np.random.default_rng(seed)
    reach = 3 if wild else 1

    def chance(probability):
        return rng.random() < probability

    def around(centre, decades):
        return float(centre * 10 ** rng.uniform(-decades * reach, decades * reach))

    count = min(int(rng.choice([1, 2, 3, 5, 8, 12, 20, 40, most_tasks])), most_tasks)
    horizon, sample_bits = around(1e3, 2), around(5e3, 1)
    on_a_grid = chance(0.4)

    def instants(size):
        if on_a_grid:
            return horizon * rng.integers(1, 9, size) / 8
        return horizon * rng.random(size) ** (reach if chance(0.5) else 1)

    budget = around(200 * count * sample_bits, 1)
    odd = rng.choice([0, 0.1, 0.4])
    capped, demanding, unweighted = chance(0.4), chance(0.35), chance(0.05)
    tasks = []
    for n, deadline in enumerate(instants(count)):
        task = {
            "name": f"t{n}",
            "deadline_s": float(deadline),
            "bits_per_sample": around(sample_bits, 1) if wild else math.ceil(around(sample_bits, 1)),
            "stored_samples": 0 if chance(odd / 2) else math.ceil(around(50, 1)),
            "weight": 0 if unweighted or chance(odd / 2) else around(0.2, 1),
            "a": 0 if chance(odd / 4) else around(3, 0.5),
            "b": 0 if chance(odd / 4) else around(0.4, 0.4),
            "floor": rng.uniform(0, 0.1) if chance(0.3) else 0,
        }
        fair_samples = budget / count / task["bits_per_sample"]
        if capped and chance(0.5):
            task["max_samples"] = 0 if chance(odd / 2) else math.ceil(around(fair_samples, 0.7))
        if demanding and chance(0.5):
            sent = min(around(0.05 * fair_samples, 0.5), task.get("max_samples", math.inf))
            held = max((round(sent) if chance(0.3) else sent) + task["stored_samples"], 1)
            task["max_error"] = task["a"] * held ** -task["b"] + task["floor"]
        tasks.append(task)

    last = max(task["deadline_s"] for task in tasks)
    nats, gain, noise = around(0.1, 1.5), around(1e-4, 3), around(1e-9, 3)
    link = {"bandwidth_hz": budget / last / nats, "noise_w": noise, "gain": gain}
    link["rate_law"] = "shannon" if chance(0.3) else "exp"
    power = noise / gain * math.expm1(min(nats, 5))
    scenario = {"budget_bits": budget, "link": link, "tasks": tasks}
    scenario["energy_weight"] = 0 if chance(0.1) else around(0.01 * count / (power * last), 2)
    if chance(0.5):
        until = np.unique([*instants(rng.integers(1, 2 * count + 2)), last])
        link["gain"] = {"until_s": until.tolist(), "values": [around(gain, 0.7) for _ in until]}
    if chance(0.35):
        link["max_power_w"] = around(2 * power, 0.7)
    if chance(0.5):
        scenario["buffer_bits"] = around(2 * budget / count, 0.7)
    if chance(0.25):
        scenario["max_energy_j"] = around(0.3 * power * last, 0.8)
    if chance(0.5):
        times = np.unique(instants(rng.integers(1, 2 * count + 2)))
        bursts = np.array([0 if chance(odd) else around(1, 1) for _ in times])
        totals = around(budget, 0.3) * np.cumsum(bursts) / (bursts.sum() or 1)
        if chance(0.3):
            times[0] = 0
        shape = "step" if chance(0.4) else "linear"
        scenario["arrivals"] = {"times_s": times.tolist(), "total_bits": totals.tolist(), "shape": shape}
    return scenario


def with_codecs(scenario, count, seed):
    """Each task with its curve as `raw`, and codecs whose smaller samples level off at a higher error."""
    rng, tasks = np.random.default_rng(seed), []
    for task in scenario["tasks"]:
        task = dict(task)
        raw = {key: task.pop(key, 0) for key in ("bits_per_sample", "a", "b", "floor")}
        held = scenario["budget_bits"] / len(scenario["tasks"]) / raw["bits_per_sample"]
        held, codecs = held + task.get("stored_samples", 0), [{"name": "raw", **raw}]
        for k, shrink in enumerate(np.cumprod(rng.uniform(1.5, 4, count - 1))):
            # The floor is about what the extra samples gain at an equal split, so the choice is close.
            more = held + (shrink - 1) * (held - task.get("stored_samples", 0))
            gain = raw["a"] * (held ** -raw["b"] - more ** -raw["b"])
            codecs.append(
                {
                    "name": f"coded{k}",
                    "bits_per_sample": raw["bits_per_sample"] / shrink,
                    "a": raw["a"] * rng.uniform(0.97, 1.03),
                    "b": raw["b"],
                    "floor": raw["floor"] + gain * rng.uniform(0.6, 1.2),
                }
            )
        tasks.append(task | {"codecs": codecs})
    return scenario | {"tasks": tasks}


def with_twins(scenario):
    """Every task three times over, so that each choice between them is a tie."""
    twins = [{**task, "name": f"{task['name']}{twin}"} for twin in "abc" for task in scenario["tasks"]]
    return {**scenario, "tasks": twins}


def tightened(scenario, plan, seed):
    """The scenario with some of its limits moved onto a plan, or next to it. The plan still fits."""
    rng = np.random.default_rng(seed)
    margin = 1 + rng.choice([0, 0, 1e-12, 1e-9, 1e-6, 1e-3])

    def tighten(section, share, **limits):
        chosen = {key: float(margin * value) for key, value in limits.items() if rng.random() < share}
        return section | {
            key: value for key, value in chosen.items() if 0 < value < section.get(key, math.inf)
        }

    _, sent, used, _ = flows(scenario, plan)
    share = rng.choice([0, 0.3, 1])
    tasks = [
        tighten(tighten(task, share, max_error=error), 0.2, max_samples=samples)
        for task, error, samples in zip(scenario["tasks"], plan.errors, plan.samples, strict=True)
    ]
    link = tighten(scenario["link"], 0.4, max_power_w=plan.power_w.max())
    limits = {"budget_bits": sent[-1], "buffer_bits": (sent - used).max(), "max_energy_j": plan.energy_j}
    return tighten(scenario, 0.4, **limits) | {"tasks": tasks, "link": link}
