"""Calibration, against synthetic devices whose energy is known and against published measurements."""

import curveplan
import numpy as np
import pandas as pd
import pytest
from curveplan import InputError
from curveplan.studies.calibration import calibrate
from matplotlib.figure import Figure

SIZES = [20, 50, 100, 150, 200]


def plan_for(link, payload_bytes):
    task = {"name": "m", "deadline_s": 120, "bits_per_sample": 8 * payload_bytes, "weight": 1, "a": 1, "b": 1}
    scenario = curveplan.Scenario.from_dict({"link": link, "energy_weight": 1, "tasks": [task]})
    return curveplan.evaluate(scenario, {"m": 1})


def meter(sizes=SIZES, **columns):
    return pd.DataFrame({"payload_bytes": sizes, "energy_j": 1 + np.array(sizes) / 1000, **columns})


@pytest.mark.parametrize(
    ("device", "levels"),
    [
        ({"radio": "nb_iot", "setup_j": 1.5, "setup_bytes": 900, "circuit_w": 0.2}, [-130, -118, -105, -80]),
        ({"radio": "lorawan_eu868", "frame_j": 0.2, "circuit_w": 0.3}, [-120, -116, -100]),
        ({"radio": "ble", "wake_j": 1e-4, "circuit_w": 0.05}, [-90, -75, -60]),
    ],
)
@pytest.mark.filterwarnings("ignore:This plan may be far")  # the bound is weak for a single short frame
def test_a_known_device_is_recovered_as_the_planner_sees_it(device, levels, tmp_path):
    def energy_j(link, size, level):
        return plan_for(link | {"level_dbm": level, "sleep_w": 0}, size).energy_j

    rows = [(size, level, energy_j(device, size, level)) for size in (10, 50) for level in levels]
    calibration = calibrate(pd.DataFrame(rows, columns=["bytes", "RSRP (dBm)", "Energy"]), device["radio"])
    calibration.save(path := tmp_path / "radio.yaml")
    assert calibration.error < 0.02 and calibration.preset_error > 0.3
    for level in levels:
        assert energy_j({"radio": str(path)}, 40, level) == pytest.approx(
            energy_j(device, 40, level), rel=0.03
        )


def test_the_error_is_that_of_runs_which_the_fit_has_not_seen():
    """The three runs differ only in their energy, so each is mispredicted by a fit to the other two."""
    table = pd.DataFrame(
        {"run": np.repeat([1, 2, 3], 4), "payload_bytes": 50, "energy_j": np.repeat([1, 2, 4], 4)}
    )
    groups = (calibration := calibrate(table, "nb_iot")).to_frame()
    assert groups["fitted_j"].tolist() == pytest.approx([2, 2, 2], rel=0.02)
    assert groups["held_out_j"][0] > 2 > groups["held_out_j"][2]
    assert calibration.error == pytest.approx(np.median(abs(groups["held_out_j"] / [1, 2, 4] - 1)))
    assert "one size" in str(calibration) and "rough" in str(calibration)


@pytest.mark.parametrize(
    ("size", "level", "key"), [(100, -95, None), (50_000, -95, "byte"), (100, -130, "dBm")]
)
def test_a_plan_beyond_what_was_measured_gets_a_warning(size, level, key):
    radio = calibrate(meter(level_dbm=[-90, -100, -90, -100, -95]), "nb_iot").radio
    notes = [note for note in plan_for(radio | {"level_dbm": level}, size).notes if "calibrat" in note]
    assert [key in note for note in notes] == [True] * bool(key)


def test_mixed_devices_are_pointed_out_and_where_separates_them():
    table = meter(2 * SIZES, board=["old"] * 5 + ["new"] * 5, run=range(10))
    table.loc[5:, "energy_j"] *= 3
    assert "+where.board=old" in calibrate(table, "lte_m").notes[-1]
    assert calibrate(table, "lte_m", where={"board": "old"}).error < 0.02


def test_a_spreadsheets_own_names_units_and_decimal_commas_are_read(tmp_path):
    rows = "".join(f"{size};{1000 + size},0\n" for size in SIZES)
    (path := tmp_path / "meter.csv").write_text(f"Bench 2\nGröße;Verbrauch [mJ]\n{rows};\n", "cp1252")
    calibration = calibrate(path, "lte_m", columns={"payload_bytes": 1, "energy_j": "Verbrauch [mJ]"})
    assert calibration.groups["measured_j"] == pytest.approx(meter()["energy_j"])
    assert calibration.plot(axes := Figure().subplots()) is axes and axes.get_xlabel().endswith("(J)")


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (meter(), {"radio": "nbiot"}, "radio.*nb_iot"),
        (meter().rename(columns={"energy_j": "e"}), {}, "no column for energy_j; give columns.energy_j=NAME"),
        (meter(), {"columns": {"energy": "e"}}, "did you mean 'energy_j'"),
        (meter(level_dbm=[-90, 14, -90, -90, -90]), {}, "line 2: '14' under 'level_dbm' is not a received"),
        (meter().assign(energy_j=[1, 1, 0, 1, 1]), {}, "line 3: '0' under 'energy_j' is not an energy"),
        (meter(SIZES[:4]), {}, "has 4 usable messages"),
        (meter([]), {}, "has 0 usable messages"),
        (meter(level_dbm=-170), {}, "has 0 usable messages"),
        ([1, 2], {}, "a file's path or a DataFrame"),
    ],
)
def test_bad_input_is_named(table, settings, message):
    with pytest.raises(InputError, match=message):
        calibrate(table, **{"radio": "nb_iot"} | settings)


def test_held_out_runs_on_live_networks_are_predicted_within_15_percent(shared):
    table, errors = pd.read_csv(shared / "radios" / "measured" / "meter_nb_iot_oslo.csv"), []
    for _, own in table[table["release"] == "timer"].groupby(["device", "network"]):
        is_fitted = own["run"].isin(sorted(set(own["run"]))[::2])
        radio = calibrate(own[is_fitted], "nb_iot").radio
        for _, run in own[~is_fitted].groupby("run"):
            plan = plan_for(radio | {"level_dbm": run["level_dbm"].median()}, run["payload_bytes"].mean())
            errors.append(abs(plan.energy_j / run["energy_j"].mean() - 1))
    assert len(errors) == 22 and np.median(errors) <= 0.15
