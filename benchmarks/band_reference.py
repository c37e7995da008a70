"""The shared band in CVXPY, from a scenario's plain values and with no code of curveplan's."""

import itertools
import math
import warnings

import cvxpy as cp
import numpy as np

# With its default steps Clarabel often gives up, and always on a crowded band with a table of rates.
_PATIENT = {"max_step_fraction": 0.9, "min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-7}


def _senders(scenario):
    inherited = {key: scenario.get(key) for key in ("arrivals", "max_energy_j")}
    listed = scenario.get("sensors") or [{}]
    return [inherited | own | {"link": scenario["link"] | own.get("link", {})} for own in listed]


def epoch_ends(scenario):
    instants = [task["deadline_s"] for task in scenario["tasks"]]
    last_s = max(instants)
    for sender in _senders(scenario):
        if isinstance(sender["link"]["gain"], dict):
            instants += sender["link"]["gain"]["until_s"]
        instants += sender["arrivals"]["times_s"] if sender["arrivals"] else []
    return np.array(sorted({instant for instant in instants if 0 < instant <= last_s}))


def _on_air(link, ends_s):
    """Each epoch's share, mean rate and mean radiated power, and what ties them."""
    gain = link["gain"]
    if isinstance(gain, dict):
        gain = np.array(gain["values"])[np.searchsorted(gain["until_s"], ends_s)]
    gain = np.broadcast_to(gain, len(ends_s))
    w_per_snr = link["noise_w"] / np.where(gain > 0, gain, math.inf)
    top_snr = np.where(gain > 0, link.get("max_power_w", math.inf), 0.0) * gain / link["noise_w"]
    if "rates" in link:
        snr = 10 ** (np.array([row["snr_db"] for row in link["rates"]]) / 10)
        shares = cp.Variable((len(ends_s), len(snr)), nonneg=True)
        heard_bps = (snr <= top_snr[:, None]) * np.array([row["rate_bps"] for row in link["rates"]])
        rate_bps = cp.sum(cp.multiply(shares, heard_bps), axis=1)
        return cp.sum(shares, axis=1), rate_bps, cp.multiply(shares @ snr, w_per_snr), []
    bps_per_nat = link.get("capacity_share", 1) * link["bandwidth_hz"]
    bps_per_nat /= math.log(2) if link.get("rate_law") == "shannon" else 1
    least_snr = 10 ** (link.get("min_snr_db", -math.inf) / 10)
    top_nats = np.minimum(np.log1p(top_snr), min(link.get("max_rate_bps", math.inf) / bps_per_nat, 30))
    share, nats, level = (cp.Variable(len(ends_s), nonneg=True) for _ in range(3))
    ties = [cp.ExpCone(nats, share, level), level >= (1 + least_snr) * share]
    ties.append(nats <= cp.multiply(share, top_nats * (top_snr >= least_snr)))
    return share, bps_per_nat * nats, cp.multiply(level - share, w_per_snr), ties


def _arrived(arrivals, ends_s):
    times_s, total_bits = np.append(0, arrivals["times_s"]), np.append(0, arrivals["total_bits"])
    if arrivals.get("shape") == "step":
        return total_bits[np.searchsorted(times_s, ends_s) - 1]
    return np.interp(ends_s, times_s, total_bits)


def reference_optimum(scenario, *, bursts=None, samples=None):
    """The least objective by `merged` in real-valued samples; None if Clarabel fails.

    Wake-ups are free, unless `bursts` gives each sensor's least and most share of each epoch, and its
    count of wake-ups. `samples` fixes what each sensor sends for each task.
    """
    tasks, ends_s = scenario["tasks"], epoch_ends(scenario)
    # Clarabel stalls unless an epoch's bits, and its part of the objective, are of the order of 1.
    unit_bits = scenario["budget_bits"] / len(ends_s)
    spans_s = np.diff(ends_s, prepend=0.0)
    deadline_s = np.array([task["deadline_s"] for task in tasks])
    due = np.searchsorted(ends_s, deadline_s)
    by_then, before = deadline_s <= deadline_s[:, None], deadline_s < deadline_s[:, None]
    limits, busy, all_sent, bits, energy_j = [], 0, 0, 0, 0
    for s, sender in enumerate(_senders(scenario)):
        link, waking_j = sender["link"], 0
        share, rate_bps, power_w, ties = _on_air(link, ends_s)
        if bursts:
            least_share, most_share, wake_ups = bursts[s]
            share = share + cp.Variable(len(ends_s), nonneg=True)  # it may idle
            ties += [share >= least_share, share <= most_share]
            waking_j = wake_ups * link["wake_j"]
        serves = np.array([task["name"] in sender.get("tasks", [task["name"]]) for task in tasks])
        own = cp.Variable(len(tasks), nonneg=True)
        sent = cp.cumsum(cp.multiply(rate_bps, spans_s / unit_bits))
        draw_w = (link.get("circuit_w", 0) - link.get("sleep_w", 0)) * share + power_w / link.get(
            "amplifier_efficiency", 1
        )
        spent_j = draw_w @ spans_s + link.get("sleep_w", 0) * ends_s[-1] + waking_j
        spent_j += own @ np.array(
            [unit_bits * task.get("sample_j", 0) / task["bits_per_sample"] for task in tasks]
        )
        limits += [own[n] == 0 for n in np.flatnonzero(~serves)]
        limits += [*ties, by_then @ own <= sent[due]]
        if samples is not None:
            limits.append(
                own == samples[s] * np.array([task["bits_per_sample"] for task in tasks]) / unit_bits
            )
        if "duty_cycle" in link:
            limits.append(share <= link["duty_cycle"])
        if sender["arrivals"]:
            limits.append(sent <= _arrived(sender["arrivals"], ends_s) / unit_bits)
        if "budget_bits" in sender:
            limits.append(sent[-1] <= sender["budget_bits"] / unit_bits)
        if sender["max_energy_j"]:
            limits.append(spent_j / sender["max_energy_j"] <= 1)
        busy, all_sent, bits, energy_j = busy + share, all_sent + sent, bits + own, energy_j + spent_j
    limits += [busy <= 1, all_sent[-1] <= len(ends_s)]
    if "buffer_bits" in scenario:
        limits.append(all_sent[due] - before @ bits <= scenario["buffer_bits"] / unit_bits)

    objective = scenario["energy_weight"] * energy_j
    for n, task in enumerate(tasks):
        per_unit, stored = unit_bits / task["bits_per_sample"], task.get("stored_samples", 0)
        usual = stored + per_unit * len(ends_s) / len(tasks)
        fall = cp.exp(-task["b"] * cp.log((per_unit * bits[n] + stored) / usual))
        objective += task["weight"] * (task["a"] * usual ** -task["b"] * fall + task.get("floor", 0))
        if "max_samples" in task:
            limits.append(bits[n] <= task["max_samples"] / per_unit)
        if "max_error" in task:
            needed = (task["a"] / (task["max_error"] - task.get("floor", 0))) ** (1 / task["b"])
            limits.append(bits[n] >= (needed - stored) / per_unit)
    problem = cp.Problem(cp.Minimize(objective * len(ends_s)), limits)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says the same
            problem.solve(cp.CLARABEL, **_PATIENT)
    except cp.SolverError:
        return None
    return problem.value / len(ends_s) if problem.status in (cp.OPTIMAL, cp.INFEASIBLE) else None


def best_of_all_bursts(scenario):
    """The least objective with `wake_j`, by trying every way to use the epochs and to join them in bursts.

    It holds where bursts may lie anywhere in their epochs: no linear arrivals, and no hour's duty spent.
    """
    sensors, epochs = len(_senders(scenario)), len(epoch_ends(scenario))
    cheapest = {}
    for cells in itertools.product((0, 1), repeat=sensors * epochs):
        used = np.reshape(cells, (sensors, epochs))
        joiners = [[-1, *np.flatnonzero(used[:, m] & used[:, m + 1])] for m in range(epochs - 1)]
        for joiner in itertools.product(*joiners):
            joined = np.pad(np.array(joiner) == np.arange(sensors)[:, None], ((0, 0), (1, 1)))
            full, wake_ups = joined[:, :-1] & joined[:, 1:], used.sum(axis=1) - joined.sum(axis=1)
            cheapest.setdefault((cells, full.tobytes()), {})[tuple(wake_ups)] = full, used
    found = []
    for ways in cheapest.values():
        for wake_ups, (full, used) in ways.items():
            if not any(other != wake_ups and all(np.less_equal(other, wake_ups)) for other in ways):
                found.append(reference_optimum(scenario, bursts=list(zip(full, used, wake_ups, strict=True))))
    return min(objective for objective in found if objective is not None)
