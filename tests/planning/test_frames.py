"""Plans on links with frames, replayed frame by frame from the columns of schedule.csv."""

import math
import runpy
from dataclasses import replace

import numpy as np
import pytest
from curveplan import InfeasibleError, Scenario, evaluate, solve
from curveplan.errors import SolveError
from curveplan.planning.audit import audit_timetable
from curveplan.planning.timetable import timetable

DAY = 86_400
EU = {"radio": "lorawan_eu868", "path_loss_db": 125}
# One mode: 1,000 bit/s at 0.1 W, for which the radio draws 1.1 W. A full frame takes one second.
PLAIN = {"bandwidth_hz": 1e3, "noise_w": 0.1, "gain": 1, "rates": [{"snr_db": 0, "rate_bps": 1000}]}
PLAIN |= {"circuit_w": 1, "header_bytes": 25, "max_payload_bytes": 100, "frame_j": 0.4}


def scenario(link, *tasks, **limits):
    task = {"deadline_s": DAY, "bits_per_sample": 80, "stored_samples": 10, "weight": 1, "a": 3, "b": 0.4}
    rows = [{"name": f"t{n}"} | task | changes for n, changes in enumerate(tasks or [{}])]
    return Scenario.from_dict({"link": link, "tasks": rows, **limits})


def test_headers_and_frame_energy_are_counted_for_each_frame():
    plan = evaluate(scenario(PLAIN), {"t0": 25})
    assert plan.schedule[["frames", "payload_bytes"]].to_numpy().tolist() == [[2, 100], [1, 50]]
    assert plan.energy_j == pytest.approx(1.1 * (250 + 3 * 25) * 8 / 1000 + 3 * 0.4)


@pytest.mark.parametrize(("loss_rate", "samples"), [(0, 10_000), (0.2, 8000)])
def test_headers_and_repeats_count_against_the_data_plan(loss_rate, samples):
    plan = solve(scenario(PLAIN | {"loss_rate": loss_rate}, budget_bits="125 kB"))
    rows = plan.schedule
    assert samples - 20 * bool(loss_rate) <= plan.samples[0] <= samples
    assert rows.frames @ (rows.payload_bytes + 25) <= 125_000


def test_a_battery_that_ends_within_a_frame_pays_for_a_shorter_one():
    # Ten frames take 15 J. The last 1 J buys 68 bytes on air, of which 43 are payload.
    assert solve(scenario(PLAIN, max_energy_j=16)).samples[0] == 104


def test_the_short_frame_that_ends_a_task_does_not_split_the_bursts_of_later_hours():
    tasks = [{"bits_per_sample": 8 * size} for size in (15, 190, 30, 480, 100, 41)]
    link = EU | {"path_loss_db": 133, "margin_db": 0, "wake_j": 0.1}
    plan = evaluate(scenario(link, *tasks), {f"t{n}": 40 if n < 5 else 5000 for n in range(6)})
    hours = math.ceil(plan.schedule.frames.sum() / 90)  # 90 frames use up an hour's 1%
    assert 10 < hours <= plan.wake_ups[0] <= hours + 1


def test_frames_never_ask_for_more_than_the_radios_rate():
    link = PLAIN | {"rates": [{"snr_db": 0, "rate_bps": 5469}], "header_bytes": 0, "duty_cycle": 0.01}
    assert solve(scenario(link, {"bits_per_sample": 77})).schedule.rate_bps.max() == pytest.approx(5469, 1e-9)


def test_samples_that_fit_only_on_average_are_refused():
    with pytest.raises(InfeasibleError, match="room for only 104"):
        evaluate(scenario(PLAIN, max_energy_j=16), {"t0": 106})


def test_another_task_gives_way_to_an_error_target():
    target = {"weight": 0, "max_error": 3 * 65**-0.4 * (1 + 1e-9), "deadline_s": 2 * DAY}
    plan = solve(scenario(PLAIN, {}, target, max_energy_j=16))
    assert plan.samples[1] == 55 and plan.samples[0] >= 45


@pytest.mark.parametrize("seed", range(12))
def test_lorawan_keeps_its_limits_with_any_mix_of_features(seed):
    rng = np.random.default_rng(seed)
    region, count = rng.choice(["eu868", "us915"]), rng.choice([1, 3])
    gain = 10 ** (-rng.uniform(11.5, 13.2, 96)) * (rng.random(96) > 0.1)
    until_s = np.sort(np.append(rng.uniform(0, 2 * DAY, 95), 2 * DAY))
    link = {"radio": f"lorawan_{region}", "gain": {"until_s": until_s, "values": gain}, "idle_w": 1e-5}
    link |= {"airtime_per_day_s": rng.choice([30, 3000]), "loss_rate": rng.choice([0, 0.1])}
    limits = {"max_energy_j": rng.choice([5, 500]), "margin_s": 600, "buffer_bits": rng.choice([3e4, 1e9])}
    limits |= {"arrivals": {"times_s": [2 * DAY], "total_bits": [rng.choice([5e4, 1e8])]}}
    tasks = {"deadline_s": DAY / 2, "bits_per_sample": 61}, {"deadline_s": 2 * DAY, "sample_j": 1e-4}
    plan = solve(scenario(link, *tasks, sensors=[{"name": f"s{n}"} for n in range(count)], **limits))
    rows = plan.schedule
    assert rows.groupby("task").samples.sum().tolist() == plan.samples.tolist() and plan.gap < 0.05
    assert np.all(rows.start_s.to_numpy()[1:] >= rows.end_s.to_numpy()[:-1] + 2 - 1e-6)
    assert np.all(rows.end_s <= np.where(rows.task == "t0", DAY / 2, 2 * DAY) - 600)
    assert set(rows.tx_dbm) <= set(range(2, 15, 2))
    energy_j = count * (1e-5 + 6.6e-7) * 2 * DAY + 1e-4 * plan.samples[1]
    for _, own in rows.groupby("sensor"):
        frames = own.loc[own.index.repeat(own.frames)]
        start_s = (frames.start_s + frames.groupby(level=0).cumcount() * frames.period_s).to_numpy()
        airtime_s = frames.period_s.to_numpy() - 2
        needed_dbm = -117.03 - 7.5 - 2.5 * (frames.spreading_factor - 7) + 10
        for at_s in (start_s + 1e-6, start_s + airtime_s - 1e-6):
            assert np.all(
                frames.tx_dbm + 10 * np.log10(gain[np.searchsorted(until_s, at_s)]) > needed_dbm - 0.01
            )
        assert region == "eu868" or airtime_s.max() <= 0.4
        for window_s, allowed_s in (
            (3600, 36 if region == "eu868" else 3600),
            (DAY, link["airtime_per_day_s"]),
        ):
            total_s = np.append(0, np.cumsum(airtime_s))
            assert (
                np.max(total_s[np.searchsorted(start_s, start_s + window_s - 1e-6)] - total_s[:-1])
                <= allowed_s + 1e-6
            )
        energy_j += airtime_s @ (0.056 - 6.6e-7 + 2 * frames.power_w)
        energy_j += len(frames) * (7.4e-3 if region == "eu868" else 2.6e-3)
    assert plan.energy_j == pytest.approx(energy_j, rel=1e-6)


def test_a_sensor_without_frames_shares_the_band_with_one_that_has_them():
    sensors = [{"name": "far"}, {"name": "near", "link": {"radio": "ble", "path_loss_db": 70}}]
    plan = solve(scenario(EU, sensors=sensors, max_energy_j=1))
    assert np.all(plan.sensor_bits > 0) and np.all(plan.sensor_energy_j <= 1) and plan.gap < 0.01


@pytest.fixture(scope="module")
def lorawan_plan():
    return solve(scenario(EU, max_energy_j=20))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"margin_db": 12}, "rates"),
        ({"header_bytes": 20}, "time on air"),
        ({"max_payload_bytes": 200}, "max_payload_bytes"),
        ({"dwell_s": 0.3}, "dwell_s"),
        ({"frame_gap_s": 2.1}, "time on air"),
        ({"duty_cycle": 0.009}, "duty_cycle"),
        ({"airtime_per_day_s": 30}, "airtime_per_day_s"),
        ({"max_power_w": "15 dBm"}, "power settings"),
        ({"loss_rate": 0.01}, "frames' payload"),
        ({"frame_j": 0.008}, "max_energy_j"),
        ({"idle_w": 1e-6}, "max_energy_j"),
    ],
)
def test_the_audit_holds_frames_to_each_rule_of_the_link(lorawan_plan, change, named):
    rows = timetable(lorawan_plan.scenario, lorawan_plan)
    with pytest.raises(SolveError, match=named):
        audit_timetable(scenario(EU | change, max_energy_j=20), lorawan_plan, rows)


def test_the_audit_counts_headers_sensing_and_the_time_margin(lorawan_plan):
    rows, given = timetable(lorawan_plan.scenario, lorawan_plan), lorawan_plan.scenario
    for stricter, named in (
        (replace(given, budget_bits=1.02 * lorawan_plan.bits[0]), "budget_bits"),
        (replace(given, margin_s=math.ceil(DAY - rows.end_s[-1]) + 1), "deadline"),
        (scenario(EU, {"sample_j": 1e-4}, max_energy_j=20), "max_energy_j"),
    ):
        with pytest.raises(SolveError, match=named):
            audit_timetable(stricter, lorawan_plan, rows)


def test_the_reference_replay_accepts_its_scenarios(shared):
    reference = runpy.run_path(str(shared / "radios" / "frames.py"))
    for seed in range(30):
        reference["check"](reference["scenario"](seed))
