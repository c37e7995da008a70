"""The controller on links with frames, replayed frame by frame with Semtech's formula for the time on air."""

import math
from dataclasses import replace
from pathlib import Path

import curveplan
import numpy as np
import pytest

HOUR_S, DAY_S = 3600, 86_400
PAYLOAD_BYTES = {7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}
LINK = {"radio": "lorawan_eu868", "path_loss_db": 128, "circuit_w": 0.06, "frame_j": 0.01, "sleep_w": 0}


def time_on_air_s(factor, payload_bytes):
    blocks = math.ceil((8 * (payload_bytes + 13) - 4 * factor + 44) / (4 * factor - 8 * (factor > 10)))
    return (20.25 + 5 * blocks) * 2**factor / 125e3


def scenario_of(horizon_s, link=(), task=(), **keys):
    curve = {"bits_per_sample": 700, "weight": 1, "a": 3, "b": 0.4, "stored_samples": 5, **dict(task)}
    tasks = [{"name": name, "deadline_s": horizon_s * part, **curve} for name, part in (("a", 0.5), ("b", 1))]
    return curveplan.Scenario.from_dict({"link": LINK | dict(link), "tasks": tasks} | keys)


def busiest_s(frames, window_s):
    start_s, airtime_s = np.transpose(frames)
    return (
        np.clip(start_s[:, None] + window_s - start_s, 0, airtime_s * (start_s >= start_s[:, None]))
        .sum(1)
        .max()
    )


CASES = {
    "duty cycle, steps shorter than a frame": (2 * HOUR_S, 20, {"link": {"path_loss_db": 140}}),
    "duty cycle, long steps": (DAY_S / 4, 2 * HOUR_S, {}),
    "daily airtime": (3 * DAY_S, HOUR_S, {"link": {"airtime_per_day_s": 30}}),
    "budget": (DAY_S, 900, {"budget_bits": 2e5}),
    "retransmissions": (DAY_S, 900, {"budget_bits": 2e5, "link": {"loss_rate": 0.2}}),
    "battery and sensing": (DAY_S, 900, {"max_energy_j": 20, "task": {"sample_j": 0.02}}),
    "standby and margin": (DAY_S / 4, 300, {"max_energy_j": 40, "margin_s": 900, "link": {"idle_w": 1e-3}}),
    "arrivals": (DAY_S, 900, {"arrivals": {"times_s": [DAY_S], "total_bits": [1e5]}}),
    "two sensors": (DAY_S / 8, 300, {"sensors": [{"name": "near"}, {"name": "far"}]}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_frame_keeps_the_limits_and_the_result_nears_the_clairvoyant_plan(case):
    horizon_s, step_s, keys = CASES[case]
    scenario = scenario_of(horizon_s, **keys)
    link, tasks, controller = scenario.link, scenario.tasks, curveplan.Controller(scenario)
    random, attempts = np.random.default_rng(0), 1 / (1 - link.loss_rate)
    frames, bits, charged_bits, energy_j, free_s = {}, {"a": 0, "b": 0}, 0, 0, 0
    starts_s = np.arange(0, horizon_s, step_s)
    gains = link.gain[0] * 10 ** (0.3 * random.normal(size=len(starts_s)))
    for start_s, gain in zip(starts_s, gains, strict=True):
        for row in controller.step(start_s, start_s + step_s, gain):
            factor, size, ((task, sent),) = row["spreading_factor"], row["payload_bytes"], row["bits"].items()
            airtime_s, tx_dbm = time_on_air_s(factor, size), 10 * math.log10(row["power_w"]) + 30
            assert row["frames"] == 1 and sent <= 8 * size <= 8 * PAYLOAD_BYTES[factor]
            assert row["end_s"] - row["start_s"] == pytest.approx(airtime_s)
            assert max(start_s, free_s) - 1e-9 <= row["start_s"] < start_s + step_s
            assert row["end_s"] <= tasks.deadline_s[tasks.names.index(task)] - scenario.margin_s
            assert round(tx_dbm, 6) in range(2, 15, 2)
            assert 10 * math.log10(row["power_w"] * gain / link.noise_w) > 10 - 2.5 * factor + 10 - 1e-6
            frames.setdefault(row["sensor"], []).append((row["start_s"], attempts * airtime_s))
            bits[task], free_s = bits[task] + sent, row["end_s"] + 2
            charged_bits += attempts * 8 * (size + 13)
            energy_j += attempts * (airtime_s * (0.06 + row["power_w"] / 0.5) + 0.01)
            assert not scenario.arrivals or sum(bits.values()) <= 1e5 * row["start_s"] / DAY_S + 1e-6
    energy_j += link.idle_w * horizon_s + tasks.sample_j @ np.ceil(np.array(list(bits.values())) / 700)
    assert sum(controller.energy_j.values()) == pytest.approx(energy_j)
    assert energy_j <= scenario.max_energy_j and charged_bits <= scenario.budget_bits * (1 + 1e-9)
    for own in frames.values():
        assert busiest_s(own, HOUR_S) <= 36 + 1e-6 and busiest_s(own, DAY_S) <= link.airtime_per_day_s + 1e-6
    error = sum(task.error for task in controller.tasks.values())
    known = replace(scenario, link=replace(link, gain=gains, gain_until_s=starts_s + step_s))
    best = curveplan.solve(known, max_gap=0.02)
    assert error <= 1.05 * best.weighted_error


def test_with_steps_of_a_second_a_target_is_met_in_whole_frames_across_a_restart():
    scenario = scenario_of(1200, task={"weight": 0, "max_error": 3 / 25**0.4}, energy_weight=1)
    first, rows = curveplan.Controller(scenario), []
    for second in range(100):
        rows += first.step(second, second + 1, 10**-12.6)
    state = first.to_dict()
    assert state["format"] == 3 and rows
    restored = curveplan.Controller.from_dict(state)
    later = [[each.step(t, t + 1, 10**-12.6) for t in range(100, 1200)] for each in (first, restored)]
    assert later[0] == later[1]
    assert [(task.samples, task.target) for task in restored.tasks.values()] == [(20, "met")] * 2


@pytest.mark.parametrize(
    "link",
    [
        LINK | {"loss_rate": 0.1, "wake_j": 0.01},
        {"radio": "lte_m", "path_loss_db": 120, "header_bytes": 28, "max_payload_bytes": 512},
        {"radio": "nb_iot", "path_loss_db": 130, "airtime_per_day_s": 20, "loss_rate": 0.1, "idle_w": 1e-4},
    ],
)
def test_the_simulator_charges_what_the_planner_and_the_controller_do(link):
    task = {"name": "a", "deadline_s": DAY_S, "bits_per_sample": 700, "weight": 1, "a": 3, "b": 0.4}
    scenario = curveplan.Scenario.from_dict(
        {"link": link, "budget_bits": 1e5, "energy_weight": 1e-4, "tasks": [task | {"sample_j": 0.01}]}
    )
    plan, controller = curveplan.solve(scenario), curveplan.Controller(scenario)
    for hour in range(24):
        controller.step(hour * HOUR_S, (hour + 1) * HOUR_S, scenario.link.gain[0])
    outcomes = curveplan.simulate(scenario, step_s=HOUR_S, fading_db=0).outcomes
    assert outcomes["blind plan"].energy_j == pytest.approx(plan.energy_j, rel=1e-3)
    assert outcomes["controller"].energy_j == pytest.approx(controller.energy_j["sensor"], rel=1e-3)
    for outcome in outcomes.values():
        assert outcome.samples == pytest.approx(plan.samples, abs=2)


def test_a_stored_state_of_format_3_opens_and_finishes_its_task():
    """It was saved after one frame of 242 bytes at SF7, of the 500 bytes that its target needs."""
    controller = curveplan.Controller.load(Path(__file__).parents[1] / "stored/format-3/controller.json")
    assert controller.tasks["soil"].samples == 12 and controller.to_dict()["arrays"]["overhead_bits"] == [104]
    rows = [row for t in range(10, 3600, 10) for row in controller.step(t, t + 10, 10**-12.5)]
    assert [row["payload_bytes"] for row in rows] == [242, 16] and controller.tasks["soil"].target == "met"
