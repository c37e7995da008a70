"""The timetable, replayed row by row as firmware would follow it."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from band_cases import any_mix, crowded_band
from curveplan import Scenario, solve
from curveplan.planning.plan import Transmissions
from curveplan.planning.tdma import schedule_bursts
from curveplan.planning.timetable import schedule_columns
from solver_cases import mixed_scenario

LORA = {"bandwidth_hz": 125e3, "noise_w": 1e-15, "gain": 1e-13, "circuit_w": 0.05, "duty_cycle": 0.01}
LORA |= {"max_power_w": 0.025, "rates": [{"snr_db": -7.5, "rate_bps": 5000}]}
CLOSE = 1e-7
BYTES = 24  # the bits by which rounding to whole bytes may move a row


def tasks(*deadlines_s):
    curve = {"bits_per_sample": 100, "stored_samples": 1, "weight": 1, "a": 3, "b": 0.5}
    return [{"name": f"t{n}", "deadline_s": deadline_s} | curve for n, deadline_s in enumerate(deadlines_s)]


def replayed(document, whole_samples=False, **settings):
    return replay(solve(Scenario.from_dict(document), whole_samples=whole_samples, **settings))


def replay(plan):
    """Check the columns of schedule.csv against the scenario, without the audit."""
    scenario, deadline_s = plan.scenario, plan.scenario.tasks.deadline_s
    rows = SimpleNamespace(**{key: np.array(column) for key, column in schedule_columns(plan).items()})
    task, on_s = np.array([plan.names.index(name) for name in rows.task], int), rows.end_s - rows.start_s
    stay_s = getattr(rows, "stay_awake_s", 0 * on_s)
    slack_bits = CLOSE * plan.bits.sum() + BYTES * plan.sensor_bits.size
    assert np.all(rows.start_s[1:] >= rows.end_s[:-1]) and np.all(rows.end_s <= deadline_s[task])
    assert np.all(rows.bits > 0) and np.all(rows.bits % 8 == 0)
    assert on_s * rows.rate_bps == pytest.approx(rows.bits, rel=1e-6)
    assert 10 ** (rows.tx_dbm / 10 - 3) == pytest.approx(rows.power_w)
    for due_s in deadline_s:
        held = np.clip(due_s - rows.start_s, 0, on_s) @ rows.rate_bps - plan.bits[deadline_s < due_s].sum()
        assert held <= scenario.buffer_bits + slack_bits
    if plan.whole_samples:
        assert np.bincount(task, rows.samples, len(deadline_s)).tolist() == plan.samples.tolist()
    for s, sender in enumerate(scenario.senders):
        own, link = np.array([name == sender.name for name in rows.sensor], bool), sender.link
        start_s, end_s, bits, power_w = rows.start_s[own], rows.end_s[own], rows.bits[own], rows.power_w[own]
        assert np.bincount(task[own], bits, len(deadline_s)) == pytest.approx(
            plan.sensor_bits[s] + 4, abs=4.01
        )
        carried = link.rate_at(power_w * link.gain_at(end_s) / link.noise_w) * on_s[own]
        assert np.all(carried * (1 + CLOSE) + BYTES >= bits)
        assert np.all(np.cumsum(bits) <= sender.available_bits(end_s) + slack_bits)
        bursts = own.any() + np.count_nonzero(start_s[1:] > (end_s + stay_s[own])[:-1] * (1 + 1e-15))
        spent_j = link.awake_w(power_w) @ on_s[own] + link.awake_w(0) * stay_s[own].sum()
        spent_j += link.sleep_w * deadline_s.max() + link.wake_j * bursts
        assert bursts <= plan.wake_ups[s] and spent_j <= plan.sensor_energy_j[s] * (1 + CLOSE)
        for from_s in start_s:
            hour_s = np.maximum(np.minimum(end_s, from_s + 3600) - np.maximum(start_s, from_s), 0).sum()
            assert hour_s <= 3600 * link.duty_cycle * (1 + CLOSE)
    return rows


@pytest.mark.parametrize("seed", [*range(28), 169])
def test_any_mix_replays(seed):
    replayed(any_mix(seed))


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 7])
def test_whole_samples_and_wake_ups_replay(seed):
    replayed(any_mix(seed, waking=True, most_epochs=8), whole_samples=True, max_gap=0.05)


def test_two_duty_cycles_on_a_full_band_with_arrivals_lose_almost_nothing():
    plan = solve(Scenario.from_dict(any_mix(94)), whole_samples=False)
    assert sum(schedule_columns(plan)["bits"]) == pytest.approx(plan.bits.sum(), rel=CLOSE)


def test_a_crowded_band_and_the_papers_link_replay():
    replayed(crowded_band(6, 60, "table", 0))
    replayed(mixed_scenario(10, 0))


@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("deadlines_s", [(7 * 86400,), (1000, 3620, 7250, 30_000), (3600, 7200, 36_000)])
def test_a_duty_cycle_that_is_all_used_holds_in_every_hour(sensors, deadlines_s):
    listed = [{"name": f"s{s}"} for s in range(sensors)]
    rows = replayed({"link": LORA, "tasks": tasks(*deadlines_s), "sensors": listed})
    assert rows.bits.sum() == pytest.approx(
        sensors * 0.01 * deadlines_s[-1] * 5000, abs=8 * sensors * len(deadlines_s)
    )
    assert len(rows.bits) <= sensors * (len(deadlines_s) + 1) * (deadlines_s[-1] / 3600 + 2)


def sending_as_they_come(rate_bps):
    arrivals = {"times_s": [1000], "total_bits": [1000 * rate_bps]}
    sensors = [{"name": "a"}, {"name": "b"}]
    return {"link": LORA | {"duty_cycle": 1}, "arrivals": arrivals, "tasks": tasks(1000), "sensors": sensors}


def test_two_sensors_that_send_their_data_as_they_come_take_ever_shorter_turns():
    assert 4 < len(replayed(sending_as_they_come(100)).bits) < 20


def test_when_they_also_fill_the_band_the_plan_keeps_only_what_the_turns_deliver():
    rows = replayed(sending_as_they_come(2500), whole_samples=True)
    assert 0.99 * 50_000 < rows.samples.sum() < 50_000 and len(rows.bits) < 10_000


def test_a_relaxation_that_turns_cannot_follow_says_what_its_timetable_leaves_out(caplog):
    plan = solve(Scenario.from_dict(sending_as_they_come(2500)), whole_samples=False)
    with caplog.at_level(logging.INFO):
        bits = sum(schedule_columns(plan)["bits"])
    assert 0.99 * 5e6 < bits < 5e6 and "leaves out" in caplog.text


def test_an_error_target_is_not_given_up_to_fit_the_turns():
    document = sending_as_they_come(2500) | {"tasks": tasks(500, 1000)}
    document["tasks"][0] |= {"weight": 0, "max_error": 3 / 24_000**0.5}
    document["tasks"][1] |= {"weight": 1e-9, "max_error": 3 / 25_000**0.5}
    rows = replayed(document, whole_samples=True)
    assert rows.samples[rows.task == "t0"].sum() >= 23_999 and rows.samples[rows.task == "t1"].sum() >= 24_999


def test_a_fleet_with_arrivals_keeps_a_strict_duty_cycle_for_a_week():
    week_s = 7 * 86400
    document = {
        "link": LORA | {"duty_cycle": 0.001, "wake_j": 2},
        "arrivals": {"times_s": [week_s], "total_bits": [1e6]},
        "sensors": [{"name": f"s{n}", "link": {"gain": (1 + n) * 1e-13}} for n in range(30)],
        "tasks": tasks(week_s / 4, week_s / 2, week_s),
    }
    assert replayed(document, max_gap=0.05).bits.sum() == pytest.approx(30e6, rel=1e-3)


def test_a_thousand_sensors_take_a_few_turns_each_in_a_year():
    count, year_s = 1000, 365 * 86400.0
    document = {"link": LORA | {"duty_cycle": 1}, "tasks": tasks(year_s)}
    sensor = Scenario.from_dict(document | {"arrivals": {"times_s": [year_s], "total_bits": [1e6]}}).senders[
        0
    ]
    columns = (np.full(count, value) for value in (0.0, year_s, 200 / year_s, 5000.0, 0.01))
    bursts = schedule_bursts((sensor,) * count, Transmissions(np.arange(count), *columns))
    assert np.bincount(bursts.sensor, bursts.length_s) == pytest.approx(200) and len(bursts.row) <= 4 * count
    for s in (0, 500, 999):
        own = bursts.sensor == s
        assert np.all(5000 * np.cumsum(bursts.length_s[own]) <= 1e6 * bursts.end_s[own] / year_s + 1.01)


def test_a_fleet_that_fills_the_band_with_data_as_they_come_takes_a_bounded_number_of_turns():
    count, week_s = 60, 7 * 86400.0
    share = np.linspace(0.2, 1.8, count) / count
    listed = [
        {"name": f"s{s}", "arrivals": {"times_s": [week_s], "total_bits": [5000 * week_s * each]}}
        for s, each in enumerate(share)
    ]
    document = {"link": LORA | {"duty_cycle": 0.1}, "tasks": tasks(week_s), "sensors": listed}
    start_s, end_s, rate_bps, power_w = (np.full(count, value) for value in (0.0, week_s, 5000.0, 0.01))
    sent = Transmissions(np.arange(count), start_s, end_s, share, rate_bps, power_w)
    bursts = schedule_bursts(Scenario.from_dict(document).senders, sent)
    assert len(bursts.row) <= 1000 * count
    for s, each in enumerate(share):
        own = bursts.sensor == s
        assert bursts.length_s[own].sum() == pytest.approx(each * week_s)
        assert np.all(np.cumsum(bursts.length_s[own]) / each <= bursts.end_s[own] + 0.01 * week_s)


def test_a_solved_plan_is_printed_from_the_timetable_that_was_audited(monkeypatch):
    plan = solve(Scenario.from_dict({"link": LORA, "tasks": tasks(86400)}))
    monkeypatch.setattr("curveplan.planning.timetable.schedule_bursts", None)
    assert "bursts" in str(plan)


def test_a_plan_that_sends_nothing_has_no_rows():
    assert len(replayed({"energy_weight": 1e9, "link": LORA, "tasks": tasks(100)}).bits) == 0


def test_a_long_timetable_is_cut_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr("curveplan.planning.timetable.MOST_ROWS", 5)
    with caplog.at_level(logging.INFO):
        columns = schedule_columns(solve(Scenario.from_dict({"link": LORA, "tasks": tasks(86400)})))
    assert "first 5 rows of 24" in caplog.text
    assert list(columns)[:7] == ["sensor", "task", "start_s", "end_s", "rate_bps", "power_w", "bits"]
    assert columns["bits"] == [36 * 5000] * 5 and columns["samples"] == [1800] * 5
