"""The controller against the planner, and against every limit."""

import curveplan
import numpy as np
import pytest

TWO = [
    {"name": "near", "budget_bits": 1e6, "tasks": ["early", "late"]},
    {"name": "far", "link": {"gain": 3e-13}},
]
TARGETS = {"weight": 0, "max_error": 0.1}  # 900, 400 and 1,600 samples
CODECS = [
    {"name": "raw", "bits_per_sample": 1000, "a": 3, "b": 0.5},
    {"name": "coarse", "bits_per_sample": 100, "a": 3, "b": 0.5, "floor": 0.08},
]
WITH_CODECS = {"codecs": CODECS, "bits_per_sample": None, "a": None, "b": None}
CASES = {
    "modem": {},
    "ideal": {"radio": "ideal"},
    "ideal, sized by energy": {"radio": "ideal", "energy_weight": 0.1},
    "between two modes": {"radio": "table", "budget_bits": 1.5e7, "energy_weight": 1e-4},
    "targets": {"task": TARGETS},
    "battery": {"max_energy_j": 5, "link": {"sleep_w": 1e-3}},
    "buffer": {"radio": "ideal", "buffer_bits": 1.1e6},
    "arrivals in steps": {
        "radio": "ideal",
        "arrivals": {"times_s": [0, 50.5], "total_bits": [5e5, 3e6], "shape": "step"},
    },
    "waking": {"link": {"wake_j": 1}},
    "waking for a trickle": {"link": {"wake_j": 1}, "arrivals": {"times_s": [120], "total_bits": [3e6]}},
    "duty cycle": {"radio": "table", "link": {"duty_cycle": 0.1}},
    "codecs": {"task": WITH_CODECS},
    "two sensors": {"sensors": TWO},
    "two sensors that wake": {"sensors": TWO, "link": {"wake_j": 0.5}},
    "a crowded band": {"sensors": TWO, "radio": "ideal", "max_energy_j": 3, "buffer_bits": 1.5e6},
}


def told_gains(scenario):
    return np.array([np.full(120, sender.link.gain[0]) for sender in scenario.senders])


@pytest.mark.parametrize("case", CASES)
def test_on_the_channel_that_it_was_told_of_it_matches_the_plan(case, document, refereed):
    scenario = curveplan.Scenario.from_dict(given := document(**CASES[case]))
    plan, run = curveplan.solve(scenario), refereed(given, told_gains(scenario))
    assert run.energy_j == pytest.approx(plan.energy_j, rel=0.01)
    assert [task.samples for task in run.tasks.values()] == pytest.approx(plan.samples.tolist(), abs=1)
    assert run.notes == []


@pytest.mark.parametrize("case", CASES)
def test_on_fading_it_keeps_every_limit_and_nears_the_clairvoyant(case, document, refereed, fades):
    given, seed = document(**CASES[case]), list(CASES).index(case)
    gains = (
        told_gains(curveplan.Scenario.from_dict(given))
        * [fades(seed), fades(seed + 50)][: 1 + ("sensors" in given)]
        / 1e-12
    )
    run = refereed(
        given, gains, history=[{"until_s": np.arange(1, 601), "values": fades(99, 600)}] * (seed % 2)
    )
    traces = [{"gain": {"until_s": np.arange(1, 121), "values": own}} for own in gains]
    known = given | {"link": given["link"] | traces[0]}
    if "sensors" in given:
        known["sensors"] = [each | {"link": trace} for each, trace in zip(TWO, traces, strict=True)]
    best = curveplan.solve(curveplan.Scenario.from_dict(known), whole_samples=False, max_gap=0.05)
    assert (
        best.objective * (1 - best.gap)
        <= run.objective
        <= best.objective * (1.5 if case == "targets" else 1.2)
    )


@pytest.mark.parametrize("real_gain", [1e-13, 1e-11])
@pytest.mark.parametrize("limit", [{"max_energy_j": 5}, {"energy_weight": 0.02}])
def test_the_tasks_are_sized_for_the_channel_as_it_turns_out(real_gain, limit, document, refereed):
    guessed, real = (
        curveplan.solve(curveplan.Scenario.from_dict(document(link={"gain": gain}, budget_bits=1e8, **limit)))
        for gain in (1e-12, real_gain)
    )
    run = refereed(document(budget_bits=1e8, **limit), np.full(120, real_gain))
    assert abs(real.samples.sum() / guessed.samples.sum() - 1) > 0.3
    assert sum(task.samples for task in run.tasks.values()) == pytest.approx(real.samples.sum(), rel=0.1)
    assert run.objective == pytest.approx(real.objective, rel=0.02)


def test_a_poor_channel_changes_the_codec_of_tasks_that_have_not_begun(document, refereed):
    given = document(task=WITH_CODECS, budget_bits=1e8, link={"gain": 1e-10})
    assert set(curveplan.solve(curveplan.Scenario.from_dict(given)).codecs) == {"raw"}
    run = refereed(given, np.full(120, 1e-14))
    assert run.tasks["late"].codec == "coarse"
    assert run.bits["late"] == pytest.approx(100 * run.tasks["late"].samples, abs=100)


def test_a_guess_on_which_nothing_is_possible_is_no_reason_to_refuse(document, refereed):
    run = refereed(document(task=TARGETS, link={"gain": 1e-16}, max_energy_j=50), np.full(120, 1e-12))
    assert [(task.samples, task.target) for task in run.tasks.values()] == [
        (900, "met"),
        (400, "met"),
        (1600, "met"),
    ]


def test_a_target_that_an_outage_takes_is_reported_and_the_others_are_met(document, refereed):
    run = refereed(document(task=TARGETS), np.r_[1e-12, np.zeros(39), np.full(80, 1e-12)])
    assert [task.target for task in run.tasks.values()] == ["lost", "met", "met"]
    assert run.tasks["early"].samples > 50
    assert ["out of reach" in run.notes[0], "'early'" in run.notes[0]] == [True, True]
    assert [note for note in run.notes if "lost" in note] == [
        f"At 40 s, max_error 0.1 of task 'early' is lost: {run.tasks['early'].samples} samples arrived in "
        f"time, for an error of {3 / run.tasks['early'].samples ** 0.5:.3g}."
    ]


def test_a_battery_too_small_for_all_targets_saves_those_that_it_can(document, refereed):
    """Sent in order of deadline, the first would use it all."""
    given = document(task=TARGETS, max_energy_j=4, budget_bits=1e8)
    given["tasks"][0]["max_error"], given["tasks"][2]["max_error"] = 0.05, 0.2
    run = refereed(given, np.full(120, 1e-12))
    assert [task.target for task in run.tasks.values()] == ["lost", "met", "met"]
    assert run.energy_j > 3.9


def test_a_target_below_the_floor_does_not_stop_the_rest(document, refereed):
    given = document()
    given["tasks"][1] |= {"floor": 0.2, "max_error": 0.1}
    run = refereed(given, np.full(120, 1e-12))
    assert run.tasks["middle"].target == "lost"
    assert sum(run.bits.values()) == pytest.approx(3e6, rel=0.01)


@pytest.mark.parametrize("step_s", [7.3, 120, 500])
def test_steps_may_straddle_the_deadlines(step_s, document, refereed):
    given = document("ideal")
    run = refereed(given, np.full(17, 1e-12), step_s)
    assert run.energy_j == pytest.approx(
        curveplan.solve(curveplan.Scenario.from_dict(given)).energy_j, rel=0.01
    )


@pytest.mark.parametrize("step_s", [600, 2400, 10000])
def test_bursts_keep_the_duty_cycle_in_every_hour(step_s, document, refereed):
    given = document(
        "table", {"duty_cycle": 0.01, "wake_j": 0.01}, {"deadline_s": 30000}, budget_bits=1e9, energy_weight=0
    )
    run = refereed(given, np.full(30000 // step_s + 1, 1e-12), step_s)
    on_air = np.zeros(300000)  # in tenths of a second; each burst opens its interval
    bursts = {}
    for row in (row for step in run.log for row in step):
        bursts[row["start_s"]] = bursts.get(row["start_s"], 0) + row["share"] * (
            row["end_s"] - row["start_s"]
        )
    for start_s, on_s in bursts.items():
        on_air[round(10 * start_s) : int(10 * (start_s + on_s))] = 0.1
    so_far = on_air.cumsum()
    assert 35 < (so_far[36000:] - so_far[:-36000]).max() <= 36.001
    assert so_far[-1] > 0.7 * 300
