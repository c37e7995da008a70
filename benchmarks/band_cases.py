"""Seeded scenarios with real radios and several sensors, for the shared band's benchmarks and tests."""

import math

import numpy as np
from scipy.signal import lfilter

_WIFI = zip((2, 5, 9, 11, 15, 18, 20, 25), (6.5, 13, 19.5, 26, 39, 52, 58.5, 65), strict=True)
_LORA = zip((-20, -17.5, -15, -12.5, -10, -7.5), (293, 537, 977, 1758, 3125, 5469), strict=True)
# Each radio, the signal-to-noise ratio in dB at its top power around which its gain moves, and a usual rate.
RADIOS = {
    "law": (
        {"bandwidth_hz": 1.08e6, "rate_law": "shannon", "capacity_share": 0.4, "max_rate_bps": 2e6}
        | {
            "min_snr_db": -10,
            "max_power_w": 0.2,
            "circuit_w": 0.05,
            "amplifier_efficiency": 0.3,
            "sleep_w": 1e-5,
        },
        10,
        1e6,
    ),
    "table": (
        {"bandwidth_hz": 2e7, "rates": [{"snr_db": snr, "rate_bps": 1e6 * rate} for snr, rate in _WIFI]}
        | {"max_power_w": 0.09, "circuit_w": 0.2, "amplifier_efficiency": 0.19, "sleep_w": 8e-5},
        18,
        3e7,
    ),
    "duty": (
        {"bandwidth_hz": 125e3, "rates": [{"snr_db": snr, "rate_bps": rate} for snr, rate in _LORA]}
        | {"max_power_w": 0.025, "circuit_w": 0.056, "amplifier_efficiency": 0.5, "duty_cycle": 0.01},
        -10,
        25,
    ),
    "ideal": ({"bandwidth_hz": 1e6, "max_power_w": 1.0}, 10, 1.5e6),
}
_NOISE_W = 1e-13


def fading(rng, until_s, radio, outages=0.05, memory=0.9):
    """Gains that wander by about 6 dB, with outages."""
    link, snr_db, _ = RADIOS[radio]
    level_db = (
        snr_db
        + rng.normal(0, 3)
        + lfilter([6 * math.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=len(until_s)))
    )
    gains = 10 ** (level_db / 10) * _NOISE_W / link["max_power_w"] * (rng.random(len(until_s)) >= outages)
    return {"until_s": np.asarray(until_s).tolist(), "values": gains.tolist()}


def _tasks(rng, deadlines_s, total_bits, span=(1.5, 4)):
    return [
        {
            "name": f"t{n}",
            "deadline_s": float(deadline_s),
            "bits_per_sample": math.ceil(total_bits / len(deadlines_s) / 10 ** rng.uniform(*span)),
            "stored_samples": int(rng.integers(5, 200)),
            "weight": rng.uniform(0.1, 1),
            "a": rng.uniform(1, 8),
            "b": rng.uniform(0.2, 0.9),
        }
        for n, deadline_s in enumerate(deadlines_s)
    ]


def _arrivals(rng, times_s, total_bits, shape):
    bursts = rng.exponential(1, len(times_s))
    return {
        "times_s": times_s.tolist(),
        "total_bits": (total_bits * bursts.cumsum() / bursts.sum()).tolist(),
        "shape": shape,
    }


def crowded_band(sensors, epochs, radio, seed, epoch_s=10.0):
    """Sensors that fade on one grid of epochs. The band, the buffer, and some batteries and arrivals bind."""
    rng, (link, _, rate_bps) = np.random.default_rng(seed), RADIOS[radio]
    ends_s = epoch_s * np.arange(1, epochs + 1)
    total_bits = rate_bps * ends_s[-1]
    total_j = ends_s[-1] * (
        link.get("circuit_w", 0) + link["max_power_w"] / link.get("amplifier_efficiency", 1)
    )
    tasks = _tasks(rng, [*rng.choice(ends_s[epochs // 5 : -1], 5), ends_s[-1]], total_bits)
    listed = []
    for s in range(sensors):
        sensor = {"name": f"s{s}", "link": {"gain": fading(rng, ends_s, radio)}}
        if s % 2 == 0:
            sensor["max_energy_j"] = rng.uniform(0.1, 0.8) * total_j / sensors
        if s % 3 == 1:
            times_s = np.sort(rng.choice(ends_s, 5, replace=False))
            sensor["arrivals"] = _arrivals(rng, times_s, 2 * total_bits / sensors, ("linear", "step")[s % 2])
        listed.append(sensor)
    return {
        "budget_bits": total_bits,
        "buffer_bits": 0.4 * total_bits,
        "energy_weight": 0.05 / total_j,
        "link": link | {"noise_w": _NOISE_W, "gain": 1e-12},
        "tasks": tasks,
        "sensors": listed,
    }


def any_mix(seed, *, wild=False, waking=False, most_sensors=5, most_epochs=40):
    """Every field in some mix. A `wild` one has quantities many orders of magnitude apart."""
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return rng.random() < chance

    def about(value, decades=1.0):
        return value * 10 ** (rng.uniform(-decades, 0.3) + wild * rng.uniform(-2.5, 2.5))

    radio = str(rng.choice(list(RADIOS)))
    link, _, rate_bps = RADIOS[radio]
    link, horizon_s = link | {"noise_w": _NOISE_W}, 10 ** rng.uniform(2, 4.7)
    total_bits, draw_w = about(rate_bps * horizon_s, 2), link.get("circuit_w", 0) + link["max_power_w"]
    total_j = draw_w * min(total_bits / rate_bps, horizon_s) * link.get("duty_cycle", 1)

    def instants(count):
        return np.unique(np.append(np.ceil(rng.uniform(0, horizon_s, count)).clip(max=horizon_s), horizon_s))

    def own_link():
        until_s = instants(int(rng.integers(most_epochs))) if sometimes(0.75) else [horizon_s]
        own = {"gain": fading(rng, until_s, radio, outages=0.2 * sometimes())}
        if sometimes(0.2):
            own["duty_cycle"] = rng.choice([0.01, 0.1, 0.5])
        if waking:
            own["wake_j"] = about(0.1 * total_j, 3)
        return own

    def supply(sensors):
        limits = {}
        if sometimes():
            limits["max_energy_j"] = about(total_j / sensors) + link.get("sleep_w", 0) * horizon_s
        if sometimes(0.4):
            times_s = instants(int(rng.integers(1, 8))) * rng.uniform(0.5, 1)
            limits["arrivals"] = _arrivals(
                rng, times_s, about(2 * total_bits / sensors), str(rng.choice(["linear", "step"]))
            )
        return limits

    tasks = _tasks(rng, rng.choice(instants(5), rng.integers(1, 8)), total_bits, (0.5, 4))
    for task in tasks:
        samples = total_bits / len(tasks) / task["bits_per_sample"]
        if sometimes(0.15):
            task["stored_samples"] = 0
        if sometimes(0.2):
            task["max_samples"] = math.ceil(about(samples))
        if sometimes(0.15):
            task["max_error"] = task["a"] * (task["stored_samples"] + 0.1 * about(samples)) ** -task["b"]
            task["weight"] *= sometimes(0.5)
    if radio == "ideal" and sometimes(0.5):
        link = {key: value for key, value in link.items() if key != "max_power_w"}
    scenario = {
        "budget_bits": total_bits,
        "energy_weight": about(0.3 / total_j, 3) * sometimes(0.85),
        "tasks": tasks,
    }
    if sometimes():
        scenario["buffer_bits"] = about(0.5 * total_bits)
    if sometimes():
        return scenario | supply(1) | {"link": link | own_link()}
    sensors = [{"name": f"s{s}", "link": own_link()} for s in range(rng.integers(1, most_sensors + 1))]
    for sensor in sensors:
        sensor |= supply(len(sensors))
        if sometimes(0.2):
            sensor["budget_bits"] = about(total_bits / len(sensors))
        if sometimes() and sensor is not sensors[0]:
            sensor["tasks"] = [task["name"] for task in tasks if sometimes(0.6)] or [tasks[0]["name"]]
    return scenario | {"link": link | {"gain": 1e-12}, "sensors": sensors}


def long_trace(epochs, radio, seed, *, arrivals=None, wake_j=0.0):
    """One sensor with a reading every 0.1 s, no two alike, and a battery. `arrivals` is their shape."""
    rng, (link, _, rate_bps) = np.random.default_rng(seed), RADIOS[radio]
    ends_s = 0.1 * np.arange(1, epochs + 1)
    total_bits = 0.2 * rate_bps * ends_s[-1]
    total_j = 0.2 * ends_s[-1] * (link.get("circuit_w", 0) + link["max_power_w"]) * link.get("duty_cycle", 1)
    gain = fading(rng, ends_s, radio, outages=0, memory=0.995)
    scenario = {
        "budget_bits": total_bits,
        "max_energy_j": total_j,
        "energy_weight": 0.01 / total_j,
        "link": link | {"noise_w": _NOISE_W, "gain": gain, "wake_j": wake_j},
        "tasks": _tasks(rng, ends_s[[epochs // 4, epochs // 2, -1]], total_bits),
    }
    if arrivals:
        scenario["arrivals"] = _arrivals(rng, np.linspace(0, ends_s[-1], 25)[1:], total_bits, arrivals)
    return scenario


def few_bursts(seed, sensors, epochs):
    """Small enough to try every timetable. A wake-up costs up to as much as an epoch on air."""
    rng = np.random.default_rng(seed)
    radio = ("law", "table")[seed % 2]
    link, _, rate_bps = RADIOS[radio]
    ends_s = np.cumsum(rng.uniform(0.5, 3, epochs))
    total_bits, total_j = rng.uniform(0.3, 1) * rate_bps * ends_s[-1], 0.7 * ends_s[-1]
    listed = [
        {"name": f"s{s}", "link": {"gain": fading(rng, ends_s, radio, 0.1, 0.0)}} for s in range(sensors)
    ]
    for sensor in listed:
        if rng.random() < 0.4:
            sensor["max_energy_j"] = rng.uniform(0.2, 0.6) * total_j
        if rng.random() < 0.5:
            sensor["arrivals"] = _arrivals(rng, np.append(0, ends_s[:-1]), total_bits, "step")
    return {
        "budget_bits": total_bits,
        "buffer_bits": rng.uniform(0.4, 1.2) * total_bits,
        "energy_weight": 10 ** rng.uniform(-2, -0.5) / total_j,
        "link": link | {"noise_w": _NOISE_W, "gain": 1e-12, "wake_j": 10 ** rng.uniform(-2, 0)},
        "tasks": _tasks(rng, [rng.choice(ends_s), ends_s[-1]], total_bits, (2, 3)),
        "sensors": listed,
    }


# Each preset's usual path loss in dB, sample size in bytes, and battery in joules.
_DEPLOYED = {
    "lte_m": ((110, 138), (100, 1e5), (200, 3e4)),
    "nb_iot": ((115, 148), (30, 2e4), (200, 3e4)),
    "lora": ((110, 145), (8, 1e3), (10, 1e4)),
    "wifi": ((60, 95), (1e3, 1e6), (3e3, 1e5)),
    "ble": ((60, 100), (16, 1e4), (50, 3e3)),
}


def deployment(seed, sensors=None, tasks=None):
    """A scenario as an engineer writes one: a preset, a real battery, weeks or months, and other limits."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{low * (high / low) ** rng.random():.3g}")

    def sometimes(chance=0.3):
        return rng.random() < chance

    radio = str(rng.choice(list(_DEPLOYED)))
    loss_db, sample_bytes, battery_j = _DEPLOYED[radio]
    horizon_s, is_coded, rows = 86_400 * float(rng.choice([2, 14, 60, 180])), sometimes(), []
    for n in range(tasks or rng.integers(1, 7)):
        size, stored = 8 * round(between(*sample_bytes)), int(rng.choice([0, 50, 500]))
        row = {
            "name": f"t{n}",
            "deadline_s": horizon_s * rng.choice([0.2, 0.5, 1]).item(),
            "weight": between(0.5, 4),
        }
        row |= {"bits_per_sample": size, "stored_samples": stored, "a": between(1, 6), "b": between(0.2, 0.7)}
        if sometimes():
            row["max_samples"] = round(between(1e3, 1e6))
        if sometimes(0.15):
            row["max_error"] = row["a"] * (stored + between(5, 500)) ** -row["b"]
        if sometimes(0.15):
            row["sample_j"] = between(1e-6, 1e-2)
        if is_coded:
            row["codecs"] = [
                {"name": f"c{k}", "bits_per_sample": max(size // 5**k, 8), "floor": k * between(1e-3, 0.05)}
                for k in range(3)
            ]
        rows.append(row)
    link = {"radio": radio, "path_loss_db": round(rng.uniform(*loss_db))}
    found = {"max_energy_j": between(*battery_j), "link": link, "tasks": rows}
    largest = max(row["bits_per_sample"] for row in rows)
    if sometimes():
        link["duty_cycle"] = rng.choice([0.1, 0.01, 0.001]).item()
    if sometimes():
        found["energy_weight"] = between(1e-3, 1) / found["max_energy_j"]
    for key in ("budget_bits", "buffer_bits"):
        if sometimes():
            found[key] = largest * between(100, 1e6)
    if sometimes():
        found["arrivals"] = {"times_s": [horizon_s], "total_bits": [largest * between(100, 1e5)]}
    if sensors or sometimes():
        losses_db = rng.uniform(*loss_db, sensors or rng.choice([2, 5, 20])).round(1).tolist()
        found["sensors"] = [
            {"name": f"s{s}", "link": {"path_loss_db": each}} for s, each in enumerate(losses_db)
        ]
    elif sometimes():
        level_db = lfilter([3], [1, -0.8], rng.normal(size=96)) - link.pop("path_loss_db")
        until_s = horizon_s * np.arange(1, 97) / 96
        link["gain"] = {"until_s": until_s.tolist(), "values": (10 ** (level_db / 10)).tolist()}
    return found
