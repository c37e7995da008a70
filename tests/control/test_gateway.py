"""What a gateway relies on: no foresight, restarts, losses, bad input, and a small footprint."""

import json
import math
import pickle
import subprocess
import sys

import curveplan
import numpy as np
import pytest
from curveplan import Controller, InputError
from curveplan.control.channel import MOST_READINGS, ChannelHistory

SENSORS = [{"name": "north"}, {"name": "south", "max_energy_j": 4}]
CODECS = [
    {"name": name, "bits_per_sample": bits, "a": 3, "b": 0.5, "floor": floor}
    for name, bits, floor in (("raw", 1000, 0), ("coarse", 100, 0.05))
]


@pytest.fixture
def controller(document):
    def make(history=None, **keys):
        return Controller(curveplan.Scenario.from_dict(document(**keys)), history, note=lambda _: None)

    return make


def play(controller, gains, start=0):
    return [controller.step(t, t + 1, gain) for t, gain in enumerate(gains, start)]


def bits_in(steps):
    return sum(
        row["share"] * row["rate_bps"] * (row["end_s"] - row["start_s"]) for step in steps for row in step
    )


def test_later_gains_change_no_earlier_decision(controller, fades):
    gains = fades(1)
    first, second = (
        play(controller(radio="ideal"), np.r_[gains[:50], later]) for later in (gains[50:], fades(2)[50:])
    )
    assert first[:50] == second[:50] and bits_in(first[:50]) > 0
    assert first[50:] != second[50:]


@pytest.mark.parametrize("stop", [0, 23])
def test_after_a_restart_it_decides_the_same(stop, controller, fades, tmp_path):
    history = {"south": [{"until_s": np.arange(1, 301), "values": fades(3, 300)}]}
    codecs = {"codecs": CODECS, "bits_per_sample": None, "a": None, "b": None}
    running = controller(
        history, sensors=SENSORS, buffer_bits=2e6, task=codecs, link={"wake_j": 0.01, "duty_cycle": 0.3}
    )
    gains = [{"north": north, "south": south} for north, south in zip(fades(4), fades(5), strict=True)][:60]
    if senders := [row["sensor"] for step in play(running, gains[:stop]) for row in step]:
        running.lost(10, senders[-1])
    running.save(tmp_path / "state.json")
    restored, unpickled = Controller.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(running._state))
    decisions = play(running, gains[stop:], stop)
    assert play(restored, gains[stop:], stop) == decisions and bits_in(decisions) > 0
    assert restored.to_dict() == running.to_dict()
    assert unpickled.ledger.clock_s == stop


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda state: state.pop("arrays"), "not a controller's state"),
        (lambda state: state.update(format=2), "another format"),
        (lambda state: state.update(clock_s="soon"), "clock_s must be a number"),
        (lambda state: state["arrays"]["sent_bits"].pop(), "arrays.sent_bits does not fit"),
        (lambda state: state["arrays"].update(rows=[0, 1, 7]), "arrays.rows does not fit"),
        (lambda state: state["sensors"][0]["seen"].update(slot_s=0), "do not fit their times"),
    ],
)
def test_a_damaged_state_is_refused_by_file_and_field(damage, message, controller, tmp_path):
    play(running := controller(), [1e-12])
    damage(state := running.to_dict())
    (tmp_path / "state.json").write_text(json.dumps(state))
    with pytest.raises(InputError, match=f"state.json: .*{message}"):
        Controller.load(tmp_path / "state.json")


@pytest.mark.parametrize("radio", ["modem", "ideal"])
def test_lost_bits_are_sent_again_and_cost_their_energy(radio, controller):
    running, random, sent, lost = (
        controller(radio=radio, task={"weight": 0, "max_error": 0.1}, budget_bits=1e7),
        np.random.default_rng(0),
        0,
        0,
    )
    for t in range(120):
        bits = bits_in([running.step(t, t + 1, 1e-12)])
        sent += bits
        if random.random() < 0.2:
            running.lost(bits)
            lost += bits
    assert lost > 2e5 and sent - lost == pytest.approx(2.9e6)
    assert {task.target for task in running.tasks.values()} == {"met"}
    play(lossless := controller(radio=radio, task={"weight": 0, "max_error": 0.1}), np.full(120, 1e-12))
    assert running.energy_j["sensor"] >= 0.999 * lossless.energy_j["sensor"] * sent / 2.9e6


@pytest.mark.parametrize(
    "keys", [{}, {"sensors": [{"name": "only", "budget_bits": 3e6}], "budget_bits": 1e7}]
)
@pytest.mark.parametrize("task", [{}, {"weight": 0, "max_error": 0.1}])
def test_lost_bits_count_against_the_budget(keys, task, controller):
    running, random, sent = controller(task=task, **keys), np.random.default_rng(0), 0
    for t in range(120):
        bits = bits_in([running.step(t, t + 1, 1e-12)])
        sent += bits
        running.lost(bits * (random.random() < 0.2))
    assert 0.95 * 3e6 < sent <= 3e6 * (1 + 1e-9)


def test_a_loss_can_name_its_task(controller):
    play(running := controller(), np.full(30, 1e-12))
    before = {name: task.samples for name, task in running.tasks.items()}
    running.lost(5000, task="early")
    assert {name: task.samples for name, task in running.tasks.items()} == before | {
        "early": before["early"] - 5
    }


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.step(2, 3, math.nan), "gain must be a power ratio.*give 0 for no signal"),
        (lambda c: c.step(2, 3, -120), "for decibels"),
        (lambda c: c.step(2, 3, None), "gain must be a power ratio"),
        (lambda c: c.step(2, 3, {"north": 1e-12, "south": math.inf}), "the gain of 'south'"),
        (lambda c: c.step(2, 3, {"north": 1e-12, "suoth": 1e-12}), "no sensor 'suoth'; did you mean 'south'"),
        (lambda c: c.step(2, 3, {"north": 1e-12}), "none for the sensor 'south'"),
        (lambda c: c.step(1, 2, 1e-12), "the clock ran backwards.*ended at 2"),
        (lambda c: c.step(3, 3, 1e-12), "must be after start_s"),
        (lambda c: c.step(math.nan, 3, 1e-12), "start_s must be a finite number"),
        (lambda c: c.lost(10), "say which sensor"),
        (lambda c: c.lost(-1, "north"), "bits must be 0 or more"),
        (lambda c: c.lost(1e9, "north"), "has sent only"),
        (lambda c: c.lost(10, "west"), "no sensor 'west'"),
        (lambda c: c.lost(10, "north", "erly"), "did you mean 'early'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message, controller):
    play(running := controller(sensors=SENSORS, radio="ideal"), [1e-12] * 2)
    before = running.to_dict()
    with pytest.raises(InputError, match=message):
        call(running)
    assert running.to_dict() == before


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ([{"until_s": [1, 2], "values": [1]}], r"history\[0\] has 2 times and 1 values"),
        ([{"until_s": [2, 1], "values": [1, 1]}], "times must increase"),
        ([{"until_s": [1], "values": [-90]}], r"history\[0\].values\[0\].*power ratios"),
        ({"west": []}, "'west', which is not a sensor"),
        ("monday.csv", "history must be a list"),
    ],
)
def test_bad_history_is_named(history, message, controller):
    with pytest.raises(InputError, match=message):
        controller(history)


def test_after_a_skip_it_makes_up_what_it_can(controller):
    running = controller(task={"weight": 0, "max_error": 0.1}, radio="ideal")
    play(running, [1e-12] * 5)
    play(running, [1e-12] * 70, start=50)
    assert [task.target for task in running.tasks.values()] == ["lost", "met", "met"]
    assert running.step(1e9, 1e9 + 1, 1e-12) == []


def test_history_of_nothing_but_outages_does_not_stop_it(controller):
    running = controller([{"until_s": [100], "values": [0]}], task={"weight": 0, "max_error": 0.1})
    play(running, [0] * 5 + [1e-12] * 115)
    assert {task.target for task in running.tasks.values()} == {"met"}


def test_a_history_keeps_its_whole_span_in_bounded_memory():
    history = ChannelHistory()
    for second in range(10 * MOST_READINGS):
        history.record(1.0, second)
    assert MOST_READINGS / 2 <= len(history.levels_db) <= MOST_READINGS
    assert history.levels_db.tolist() == (history.slot_s * np.arange(len(history.levels_db))).tolist()


def test_the_state_does_not_grow_with_the_steps(controller):
    running, sizes = controller(task={"deadline_s": 1e5, "weight": 0, "max_error": 0.1}), []
    for start, end in ((0, MOST_READINGS), (MOST_READINGS, 2 * MOST_READINGS)):
        play(running, np.full(end - start, 1e-11), start)
        sizes.append(len(pickle.dumps(running._state)))
    assert sizes[1] <= sizes[0] + 100


def test_it_loads_neither_torch_nor_mlflow_nor_hydra(document):
    script = (
        f"import curveplan, sys; c = curveplan.Controller(curveplan.Scenario.from_dict({document()}));"
        "print(bool(c.step(0, 1, 1e-11)), {'torch', 'mlflow', 'hydra', 'matplotlib'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-W", "error::UserWarning", "-c", script], capture_output=True, text=True
        ).stdout
        == "True set()\n"
    )
