"""The timetable, replayed row by row as firmware would follow it."""

import csv

import numpy as np
import pytest
from band_cases import any_mix, crowded_band
from curveplan import Scenario, solve
from curveplan.io.schedule_csv import write_schedule
from curveplan.planning.timetable import timetable
from solver_cases import mixed_scenario

LORA = {"bandwidth_hz": 125e3, "noise_w": 1e-15, "gain": 1e-13, "circuit_w": 0.05, "duty_cycle": 0.01}
LORA |= {"max_power_w": 0.025, "rates": [{"snr_db": -7.5, "rate_bps": 5000}]}
CLOSE = 1e-7


def tasks(*deadlines_s):
    curve = {"bits_per_sample": 100, "stored_samples": 1, "weight": 1, "a": 3, "b": 0.5}
    return [{"name": f"t{n}", "deadline_s": deadline_s} | curve for n, deadline_s in enumerate(deadlines_s)]


def replayed(document, whole_samples=False, **settings):
    scenario = Scenario.from_dict(document)
    plan = solve(scenario, whole_samples=whole_samples, **settings)
    rows, deadline_s = timetable(scenario, plan, most=None), scenario.tasks.deadline_s
    on_s, slack_bits = rows.end_s - rows.start_s, CLOSE * plan.bits.sum()
    assert rows.notes == ()
    assert np.all(rows.start_s[1:] >= rows.end_s[:-1])
    assert np.all(rows.end_s <= deadline_s[rows.task])
    assert on_s * rows.rate_bps == pytest.approx(rows.bits, abs=slack_bits)
    for due_s in deadline_s:
        held = np.clip(due_s - rows.start_s, 0, on_s) @ rows.rate_bps - plan.bits[deadline_s < due_s].sum()
        assert held <= scenario.buffer_bits + slack_bits
    for s, sender in enumerate(scenario.senders):
        own, link = rows.sensor == s, sender.link
        start_s, end_s, bits, power_w = rows.start_s[own], rows.end_s[own], rows.bits[own], rows.power_w[own]
        assert np.bincount(rows.task[own], bits, len(deadline_s)) == pytest.approx(
            plan.sensor_bits[s], abs=slack_bits
        )
        assert np.all(
            link.rate_at(power_w * link.gain_at(end_s) / link.noise_w) >= rows.rate_bps[own] * (1 - CLOSE)
        )
        assert np.all(np.cumsum(bits) <= sender.available_bits(end_s) + slack_bits)
        bursts = len(set(start_s) - set(end_s[end_s > start_s]))
        assert bursts == rows.wake_ups[s] == plan.wake_ups[s]
        spent_j = link.awake_w(power_w) @ on_s[own] + link.sleep_w * deadline_s.max() + link.wake_j * bursts
        assert spent_j == pytest.approx(plan.sensor_energy_j[s], rel=1e-6)
        for from_s in start_s:
            hour_s = np.maximum(np.minimum(end_s, from_s + 3600) - np.maximum(start_s, from_s), 0).sum()
            assert hour_s <= 3600 * link.duty_cycle * (1 + CLOSE)
    return rows


@pytest.mark.parametrize("seed", [*range(28), 94, 169])
def test_any_mix_replays(seed):
    replayed(any_mix(seed))


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 7])
def test_whole_samples_and_wake_ups_replay(seed):
    replayed(any_mix(seed, waking=True, most_epochs=8), whole_samples=True, max_gap=0.05)


def test_a_crowded_band_and_the_papers_link_replay():
    replayed(crowded_band(6, 60, "table", 0))
    replayed(mixed_scenario(10, 0))


@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("deadlines_s", [(7 * 86400,), (1000, 3620, 7250, 30_000), (3600, 7200, 36_000)])
def test_a_duty_cycle_that_is_all_used_holds_in_every_hour(sensors, deadlines_s):
    listed = [{"name": f"s{s}"} for s in range(sensors)]
    rows = replayed({"link": LORA, "tasks": tasks(*deadlines_s), "sensors": listed})
    assert rows.bits.sum() == pytest.approx(sensors * 0.01 * deadlines_s[-1] * 5000)
    assert len(rows) <= sensors * (len(deadlines_s) + 1) * (deadlines_s[-1] / 3600 + 2)


def sending_as_they_come(rate_bps):
    arrivals = {"times_s": [1000], "total_bits": [1000 * rate_bps]}
    sensors = [{"name": "a"}, {"name": "b"}]
    return {"link": LORA | {"duty_cycle": 1}, "arrivals": arrivals, "tasks": tasks(1000), "sensors": sensors}


def test_two_sensors_that_send_their_data_as_they_come_take_ever_shorter_turns():
    assert 4 < len(replayed(sending_as_they_come(100))) < 20


def test_it_says_so_when_they_also_fill_the_band():
    scenario = Scenario.from_dict(sending_as_they_come(2500))
    rows = timetable(scenario, solve(scenario, whole_samples=False))
    assert "ahead of its arrivals" in rows.notes[0]
    assert len(rows) < 1000


def test_a_plan_that_sends_nothing_has_no_rows():
    assert len(replayed({"energy_weight": 1e9, "link": LORA, "tasks": tasks(100)})) == 0


def test_a_long_timetable_is_cut_and_says_so(tmp_path):
    scenario = Scenario.from_dict({"link": LORA, "tasks": tasks(86400)})
    rows = timetable(scenario, solve(scenario), most=5)
    assert (len(rows), rows.total, rows.wake_ups.tolist()) == (5, 24, [24])
    assert "first 5 rows of 24" in rows.notes[0]

    write_schedule(tmp_path / "schedule.csv", rows, ["north"], ["=cmd"])
    header, *lines = csv.reader((tmp_path / "schedule.csv").read_text().splitlines())
    assert header == ["sensor", "task", "start_s", "end_s", "rate_bps", "power_w", "bits"]
    assert [line[:2] for line in lines] == [["north", "'=cmd"]] * 5
    assert [float(line[2]) for line in lines] == rows.start_s.tolist()
    assert [float(line[6]) for line in lines] == pytest.approx([36 * 5000] * 5)
