"""The link's keys and the radio presets, against published figures and closed forms."""

import math

import pytest
import radios
from curveplan import InputError, Scenario, evaluate, solve
from curveplan.io.radio_links import radio_names, read_link

TASK = {"name": "t", "deadline_s": 3600, "bits_per_sample": 800, "weight": 1, "a": 3, "b": 0.4}
LAW = {"bandwidth_hz": 1e3, "noise_w": 1e-3, "path_loss_db": 0, "circuit_w": 0.01, "max_power_w": 0.1}


def scenario(link, folder=".", **limits):
    return Scenario.from_dict({"link": link, "tasks": [TASK], **limits}, folder=folder)


# From the tests of avbentem/airtime-calculator, lora-rs and tanupoo/lorawan_toa.
@pytest.mark.parametrize(
    ("factor", "khz", "frame_bytes", "ms"),
    [
        (7, 125, 14, 46.336),
        (7, 250, 25, 30.848),
        (9, 125, 38, 267.264),
        (11, 125, 14, 659.456),
        (12, 125, 64, 2793.472),
        (7, 500, 255, 99.904),
    ],
)
def test_time_on_air_is_the_published_one(factor, khz, frame_bytes, ms):
    link = read_link({"radio": "lorawan_eu868", "gain": 1, "bandwidth_hz": 1e3 * khz})
    assert 1e3 * link.frame_airtime_s(12 - factor, frame_bytes - 13) == pytest.approx(ms)


def test_the_dwell_time_shortens_frames_with_longer_headers():
    us = {"radio": "lorawan_us915", "gain": 1}
    assert read_link(us).payload_bytes.tolist() == [11, 53, 125, 242]
    assert read_link(us | {"header_bytes": "20 B"}).payload_bytes.tolist() == [4, 46, 118, 237]


@pytest.mark.parametrize("name", radio_names())
def test_each_preset_survives_being_saved(name):
    given = scenario(
        {"radio": name, "level_dbm": "-80 dBm"}, sensors=[{"name": "a", "link": {"level_dbm": -90}}]
    )
    again = Scenario.from_dict(given.to_dict())
    assert again == given and again.senders[0].link.wake_j == given.senders[0].link.wake_j
    assert given.senders[0].link.gain == pytest.approx(given.link.gain / 10)


def test_a_margin_is_so_much_more_path_loss_and_a_loss_rate_so_much_less_goodput():
    def samples(**keys):
        return solve(scenario(LAW | keys, max_energy_j=5), whole_samples=False).samples[0]

    assert samples(margin_db=3) == pytest.approx(samples(path_loss_db=3), rel=1e-5)
    assert samples(loss_rate="25%") == pytest.approx(0.75 * samples(), rel=1e-5)
    assert samples(idle_w=2.5 / 3600) == pytest.approx(0.5 * samples(), rel=1e-5)


def test_repeats_count_against_the_data_plan_without_frames():
    assert solve(scenario(LAW | {"loss_rate": 0.2}, budget_bits=800_001)).samples[0] == 800


def test_a_daily_allowance_holds_without_frames():
    rows = solve(scenario({"radio": "lora", "path_loss_db": 100, "airtime_per_day_s": 10})).schedule
    assert 9.8 < (rows.end_s - rows.start_s).sum() <= 10


@pytest.mark.parametrize(("level_dbm", "tx_dbm"), [(-75, -2), (-100, 23), (-130, 23)])
def test_the_network_sets_a_modems_power_whatever_energy_costs(level_dbm, tx_dbm):
    plan = evaluate(scenario({"radio": "nb_iot", "level_dbm": level_dbm}, energy_weight=1), {"t": 5})
    assert plan.schedule.tx_dbm.tolist() == pytest.approx([tx_dbm])


@pytest.mark.parametrize(("name", "loss_db"), [("nb_iot", 164), ("lte_m", 156)])
def test_cellular_presets_reach_their_maximum_coupling_loss(name, loss_db):
    assert read_link({"radio": name, "path_loss_db": loss_db}).message_j(100) < 20
    assert read_link({"radio": name, "path_loss_db": loss_db + 1}).message_j(100) == math.inf


def test_release_assistance_saves_the_tail_and_wake_j_replaces_the_whole_cost():
    def wake_j(**keys):
        return read_link({"radio": "lte_m", "path_loss_db": 110, **keys}).wake_j

    assert wake_j() - wake_j(release_assistance=True) == pytest.approx(0.37, abs=0.005)
    assert (wake_j(wake_j=0), wake_j(wake_j=2)) == (0, 2) and wake_j(path_loss_db=155) > wake_j() + 0.1


@pytest.mark.parametrize("name", ["nb_iot", "lorawan_eu868", "wifi"])
def test_the_energy_of_a_message_is_that_of_its_plan(name):
    given = scenario({"radio": name, "path_loss_db": 95, "sleep_w": 0})
    assert evaluate(given, {"t": 7}).energy_j == pytest.approx(given.link.message_j(700))


def test_a_radio_may_be_a_calibrated_file_and_a_plan_says_when_it_leaves_the_measured_range(tmp_path):
    ranges = "calibrated: {payload_bytes: [12, 512], level_dbm: [-110, -60]}"
    (tmp_path / "mine.yaml").write_text(f"radio: nb_iot\nsetup_j: 2\ntail_s: 0\nsetup_bytes: 0\n{ranges}")
    inside, weak = (scenario({"radio": "mine.yaml", "level_dbm": level}, tmp_path) for level in (-90, -120))
    assert inside.link.wake_j == 2 and evaluate(inside, {"t": 5}).notes == ()
    assert "600 bytes" in evaluate(inside, {"t": 6}).notes[0]
    assert "-120 dBm" in evaluate(weak, {"t": 5}).notes[0]


@pytest.mark.parametrize(
    ("link", "named"),
    [
        ({"radio": "absent.yaml", "gain": 1}, r"link\.radio: .*absent\.yaml"),
        ({"radio": "bad.yaml", "gain": 1}, r"bad\.yaml: .*frame_j"),
        ({"radio": "self.yaml", "gain": 1}, r"self\.yaml: radio"),
        ({"radio": "nb_iot", "level_dbm": 95}, "minus sign"),
        ({"radio": "nb_iot", "level_dbm": -95, "path_loss_db": 110}, "only one"),
        ({"bandwidth_hz": 1, "noise_w": 1, "level_dbm": -95}, "sent_dbm"),
        ({"bandwidth_hz": 1, "noise_w": 1, "gain": 1, "power_step_db": 2}, "max_power_w"),
        (LAW | {"loss_rate": 10}, "10%"),
        (LAW | {"max_payload_bytes": 0.5}, "max_payload_bytes"),
        ({"radio": "lorawan_us915", "gain": 1, "dwell_s": "10 ms"}, "no frame that fits"),
    ],
)
def test_a_bad_link_is_refused_with_its_field(link, named, tmp_path):
    (tmp_path / "bad.yaml").write_text("frame_j: -1")
    (tmp_path / "self.yaml").write_text("radio: self.yaml")
    with pytest.raises(InputError, match=named):
        scenario(link, tmp_path)


def test_the_presets_predict_their_own_devices(shared):
    rows = radios.own_devices(radios.compared(shared / "radios" / "measured" / "energy.csv"))
    assert len(rows) == 16 and radios.median_error(rows) <= 0.25
