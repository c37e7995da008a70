"""Scenarios for the controller, and a referee that shares no code with it."""

import math
from collections import defaultdict
from types import SimpleNamespace

import curveplan
import numpy as np
import pytest

MODEM = {
    "bandwidth_hz": 1e5,
    "noise_w": 1e-14,
    "gain": 1e-12,
    "rate_law": "shannon",
    "capacity_share": 0.4,
    "max_rate_bps": 2e5,
    "min_snr_db": -10,
    "max_power_w": 0.2,
    "circuit_w": 0.17,
    "amplifier_efficiency": 0.3,
}
TABLE = {
    "bandwidth_hz": 1e5,
    "noise_w": 1e-14,
    "gain": 1e-12,
    "rates": [{"snr_db": db, "rate_bps": rate} for db, rate in ((-5, 3e4), (3, 9e4), (6, 1e5), (12, 1.6e5))],
    "max_power_w": 0.2,
    "circuit_w": 0.05,
}
IDEAL = {"bandwidth_hz": 3e4, "noise_w": 1e-14, "gain": 1e-12}
LINKS = {"modem": MODEM, "table": TABLE, "ideal": IDEAL}


def document(radio="modem", link=(), task=(), **keys):
    """Three tasks, due at 40, 80 and 120 s."""
    tasks = [
        {
            "name": name,
            "deadline_s": 40 * (i + 1),
            "bits_per_sample": 1000,
            "weight": 1,
            "a": a,
            "b": 0.5,
            **dict(task),
        }
        for i, (name, a) in enumerate({"early": 3, "middle": 2, "late": 4}.items())
    ]
    return {
        "budget_bits": 3e6,
        "energy_weight": 1e-3,
        "link": LINKS[radio] | dict(link),
        "tasks": tasks,
    } | keys


def fades(seed, steps=120, spread_db=7):
    random = np.random.default_rng(seed)
    levels_db = np.convolve(random.normal(size=steps + 7), np.ones(8) / math.sqrt(8), "valid") * spread_db
    gains = 1e-12 * 10 ** (levels_db / 10)
    gains[(start := random.integers(steps)) : start + steps // 10] = 0
    return gains


def carried_bps(link, snr):
    snr *= 1 + 1e-9
    if "rates" in link:
        return max((row["rate_bps"] for row in link["rates"] if 10 ** (row["snr_db"] / 10) <= snr), default=0)
    if snr < 10 ** (link.get("min_snr_db", -math.inf) / 10):
        return 0
    log = math.log2 if link.get("rate_law") == "shannon" else math.log
    return min(
        link.get("capacity_share", 1) * link["bandwidth_hz"] * log(1 + snr),
        link.get("max_rate_bps", math.inf),
    )


def arrived_bits(arrivals, time_s):
    if not arrivals:
        return math.inf
    if arrivals.get("shape") == "step":
        return max(
            [0]
            + [
                bits
                for at, bits in zip(arrivals["times_s"], arrivals["total_bits"], strict=True)
                if at < time_s
            ]
        )
    return np.interp(time_s, [0, *arrivals["times_s"]], [0, *arrivals["total_bits"]])


def refereed(document, gains, step_s=1.0, history=None):
    """Run a controller on `gains` (a row for each sensor, or one for all), and assert every limit."""
    notes, over = [], 1 + 1e-8
    controller = curveplan.Controller(curveplan.Scenario.from_dict(document), history, note=notes.append)
    inherited = {key: document.get(key) for key in ("max_energy_j", "arrivals")}
    sensors = {
        each["name"]: inherited | each | {"link": document["link"] | each.get("link", {})}
        for each in document.get("sensors", [{"name": "sensor"}])
    }
    deadlines_s = {task["name"]: task["deadline_s"] for task in document["tasks"]}
    energy_j = {
        name: each["link"].get("sleep_w", 0) * max(deadlines_s.values()) for name, each in sensors.items()
    }
    by_task, by_sensor, on_air_until, log, wake_ups = defaultdict(float), defaultdict(float), {}, [], 0
    for step, row in enumerate(np.broadcast_to(gains, (len(sensors), np.shape(gains)[-1])).T):
        gain = dict(zip(sensors, row, strict=True))
        log.append(controller.step(step * step_s, (step + 1) * step_s, gain))
        shares = defaultdict(lambda: defaultdict(float))
        for burst in log[-1]:
            name, start_s, end_s = burst["sensor"], burst["start_s"], burst["end_s"]
            sensor, on_s, bits = (
                sensors[name],
                burst["share"] * (end_s - start_s),
                sum(burst["bits"].values()),
            )
            link = sensor["link"]
            assert step * step_s <= start_s < end_s <= (step + 1) * step_s and on_s > 0
            assert burst["power_w"] <= link.get("max_power_w", math.inf)
            assert burst["rate_bps"] <= over * carried_bps(
                link, burst["power_w"] * gain[name] / link["noise_w"]
            )
            assert bits == pytest.approx(on_s * burst["rate_bps"], rel=1e-8, abs=1e-5)
            if name not in shares[start_s] and on_air_until.get(name) != start_s:
                energy_j[name] += link.get("wake_j", 0)
                wake_ups += 1
            shares[start_s][name] += burst["share"]
            on_air_until[name] = end_s if shares[start_s][name] * over >= 1 else None
            assert (
                shares[start_s][name] <= over * link.get("duty_cycle", 1)
                and sum(shares[start_s].values()) <= over
            )
            draw_w = link.get("circuit_w", 0) + burst["power_w"] / link.get("amplifier_efficiency", 1)
            energy_j[name] += on_s * (draw_w - link.get("sleep_w", 0))
            by_sensor[name] += bits
            for task, own in burst["bits"].items():
                assert end_s <= deadlines_s[task] and task in sensor.get("tasks", deadlines_s)
                by_task[task] += own
            assert energy_j[name] <= (sensor["max_energy_j"] or math.inf)
            assert by_sensor[name] <= over * min(
                arrived_bits(sensor["arrivals"], end_s), sensor.get("budget_bits", math.inf)
            )
            assert sum(by_task.values()) <= over * document["budget_bits"]
            held = sum(bits for task, bits in by_task.items() if deadlines_s[task] >= end_s)
            assert held <= over * document.get("buffer_bits", math.inf)
    assert controller.energy_j == pytest.approx(energy_j)
    error = sum(
        task["weight"] * controller.tasks[task["name"]].error for task in document["tasks"] if task["weight"]
    )
    spent_j = sum(energy_j.values())
    objective = error + document["energy_weight"] * spent_j
    return SimpleNamespace(
        controller=controller, tasks=controller.tasks, log=log, notes=notes, bits=by_task, energy_j=spent_j,
        objective=objective, wake_ups=wake_ups,
    )  # fmt: skip


@pytest.fixture(name="document", scope="session")
def document_fixture():
    return document


@pytest.fixture(name="fades", scope="session")
def fades_fixture():
    return fades


@pytest.fixture(name="refereed", scope="session")
def refereed_fixture():
    return refereed
