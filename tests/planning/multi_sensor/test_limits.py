"""What each limit is worth, and what is said when limits collide."""

import copy
import re

import pytest
from band_cases import any_mix
from curveplan import InfeasibleError, InputError, Scenario, solve


def objective(document, key, factor):
    """With the limit of that key changed by this share; and the change in its own unit."""
    document = copy.deepcopy(document)
    *path, last = key.split(".")
    section = document
    for step in path:
        section = (
            next(row for row in section if row["name"] == step)
            if isinstance(section, list)
            else section[step]
        )
    if last == "total_bits":
        change = factor * section[last][0]
        section[last] = [total + change for total in section[last]]
    else:
        change = factor * section[last]
        section[last] += change
    return solve(Scenario.from_dict(document), whole_samples=False).objective, change


def test_prices_are_the_finite_differences():
    binding = set()
    for seed in range(45):
        document = any_mix(seed, most_sensors=3, most_epochs=8)
        try:
            plan = solve(Scenario.from_dict(document), whole_samples=False)
        except InputError:
            continue
        for key, price in plan.prices.items():
            if "rates" in document["link"] and key.endswith("max_power_w"):
                assert price == 0
                continue
            (more, change), (less, _) = objective(document, key, 1e-3), objective(document, key, -1e-3)
            # The objective is convex in the limit, so the price lies between the two differences.
            noise = 1e-7 * plan.objective
            assert 0.99 * (plan.objective - more) - noise <= price * change, (seed, key)
            assert price * change <= 1.01 * (less - plan.objective) + noise, (seed, key)
            if price * change > 10 * noise:
                binding.add(re.sub(r"\.[st]\d+", "", key))
    assert binding >= {
        *("budget_bits", "buffer_bits", "max_energy_j", "arrivals.total_bits", "link.max_power_w"),
        *("sensors.budget_bits", "sensors.max_energy_j"),
        *("tasks.max_samples", "tasks.max_error"),
    }


LINK = {
    "bandwidth_hz": 1e5,
    "noise_w": 1e-9,
    "gain": 1e-6,
    "max_power_w": 0.1,
    "circuit_w": 0.1,
    "max_rate_bps": 1e5,
}
TASK = {
    "name": "birds",
    "deadline_s": 100,
    "bits_per_sample": 1000,
    "weight": 1,
    "a": 1,
    "b": 0.5,
    "max_error": 0.1,
}


def scenario(link=(), task=(), **limits):
    """Its target takes 100 samples: 1e5 bits, a second on air and 0.1017 J."""
    return {"budget_bits": 1e6, "link": LINK | dict(link), "tasks": [TASK | dict(task)]} | limits


def test_a_top_rate_and_an_inherited_battery_have_their_prices():
    sensors = [{"name": "a"}, {"name": "b"}, {"name": "c", "max_energy_j": 0.1}]
    document = scenario(max_energy_j=0.2, sensors=sensors)
    plan = solve(Scenario.from_dict(document), whole_samples=False)
    for key in ("max_energy_j", "sensors.c.max_energy_j", "link.max_rate_bps"):
        more, change = objective(document, key, 1e-3)
        assert plan.prices[key] == pytest.approx((plan.objective - more) / change, rel=0.01)
    assert plan.prices["budget_bits"] == 0


def test_a_duty_cycle_has_its_price():
    document = scenario(sensors=[{"name": "a", "link": {"duty_cycle": 0.02}}])
    plan = solve(Scenario.from_dict(document), whole_samples=False)
    # 200 samples, and 10,000 more for each unit of the duty cycle
    assert plan.prices["sensors.a.link.duty_cycle"] == pytest.approx(0.5 * 200**-1.5 * 1e4, rel=1e-5)


@pytest.mark.parametrize(("key", "value"), [("duty_cycle", 0.01), ("airtime_per_day_s", 300)])
def test_an_airtime_limit_has_its_price_with_whole_frames_too(key, value):
    link = {"radio": "lorawan_eu868", "level_dbm": -100, key: value}
    document = {"link": link, "tasks": [TASK | {"deadline_s": 7 * 86_400}]}
    plan = solve(Scenario.from_dict(document), whole_samples=False)
    (more, change), (less, _) = (objective(document, f"link.{key}", share) for share in (0.1, -0.1))
    assert plan.prices[f"link.{key}"] == pytest.approx((less - more) / (2 * change), rel=0.1)


@pytest.mark.parametrize(
    ("impossible", "message", "mended"),
    [
        (
            scenario({"sleep_w": 0.01}, max_energy_j=0.6),
            "max_energy_j of 0.6 is too low, since sleep alone takes 1 J.* raise it to 1.1",
            scenario({"sleep_w": 0.01}, max_energy_j=1.2),
        ),
        (
            scenario(max_energy_j=0.05),
            "max_energy_j of 0.05 is too low; raise it to 0.102",
            scenario(max_energy_j=0.102),
        ),
        (scenario(budget_bits=4e4), "budget_bits of 40000 .* raise it to 100000", scenario(budget_bits=1e5)),
        (scenario(buffer_bits=4e4), "buffer_bits of 40000 .* raise it to 100000", scenario(buffer_bits=1e5)),
        (
            scenario({"duty_cycle": 0.004}),
            "link.duty_cycle of 0.004 is too low; raise it to 0.01",
            scenario({"duty_cycle": 0.01}),
        ),
        (
            scenario(task={"deadline_s": 0.5}),
            "max_rate_bps of 100000 is too low; raise it to 200000",
            scenario(task={"deadline_s": 1}),
        ),
        (
            scenario(sensors=[{"name": "a", "budget_bits": 2e4}, {"name": "b", "max_energy_j": 0.03}]),
            "sensors.b.max_energy_j of 0.03 is too low; raise it to 0.08(14|2),",
            scenario(sensors=[{"name": "a", "budget_bits": 8e4}, {"name": "b", "max_energy_j": 0.03}]),
        ),
        (
            scenario({"min_snr_db": 23}),
            "link.max_power_w of 0.1 is too low by 3 dB; raise it to 0.2",
            scenario({"min_snr_db": 23, "max_power_w": 0.2}),
        ),
        (
            scenario({"wake_j": 2}, max_energy_j=1),
            "one wake-up takes 2 J",
            scenario({"wake_j": 2}, max_energy_j=2.11),
        ),
        (
            scenario({"wake_j": 2}, max_energy_j=2.05),
            "max_energy_j",
            scenario({"wake_j": 2}, max_energy_j=2.102),
        ),
        (
            scenario({"gain": {"until_s": [100, 200], "values": [0, 1e-6]}}),
            "in outage",
            scenario({"gain": {"until_s": [100, 200], "values": [0, 1e-6]}}, {"deadline_s": 102}),
        ),
        (
            scenario(task={"max_samples": 40}),
            "needs 100 samples.*max_samples is 40",
            scenario(task={"max_samples": 100}),
        ),
        (
            scenario(task={"floor": 0.2}),
            "never falls below 0.2",
            scenario(task={"floor": 0.2, "max_error": 0.3}),
        ),
    ],
)
@pytest.mark.parametrize("whole_samples", [False, True])
def test_a_refusal_names_what_collides_and_its_remedy_works(impossible, message, mended, whole_samples):
    with pytest.raises(InfeasibleError, match=message):
        solve(Scenario.from_dict(impossible), whole_samples=whole_samples)
    plan = solve(Scenario.from_dict(mended), whole_samples=whole_samples)
    assert plan.errors[0] <= mended["tasks"][0]["max_error"] * (1 + 1e-9)


def test_errors_copied_from_a_plan_are_reachable_as_targets():
    for seed in (0, 1, 3, 4, 5, 7, 8, 9):
        document = any_mix(seed, most_epochs=10)
        plan = solve(Scenario.from_dict(document), whole_samples=False)
        for task, error in zip(document["tasks"], plan.errors.tolist(), strict=True):
            task |= {"weight": 0, "max_error": error}
        again = solve(Scenario.from_dict(document), whole_samples=False)
        assert again.energy_j == pytest.approx(plan.energy_j, rel=1e-3), seed


def test_samples_without_any_limit_are_refused():
    document = scenario({"max_power_w": None, "max_rate_bps": None}, budget_bits=None, energy_weight=1)
    assert solve(Scenario.from_dict(document)).samples[0] >= 100
    with pytest.raises(InputError, match="nothing limits the samples"):
        solve(Scenario.from_dict(document), "stratified")
