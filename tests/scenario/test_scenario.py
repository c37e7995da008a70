import copy
import json
import math
import pickle
import random
from dataclasses import replace

import numpy as np
import pytest
from curveplan.errors import InputError
from curveplan.scenario.scenario import Scenario

TASK = {"deadline_s": 10, "bits_per_sample": 10, "weight": 1, "a": 1, "b": 0.5}
RATES = [{"snr_db": 10, "rate_bps": 200}, {"snr_db": 0, "rate_bps": 50}]
FULL = {
    "budget_bits": 1000,
    "max_energy_j": 50,
    "arrivals": {"times_s": [2, 5], "total_bits": [100, 900], "shape": "step"},
    "link": {"bandwidth_hz": 100, "noise_figure_db": 3, "gain": 0.5, "max_power_w": 2, "circuit_w": 0.1},
    "sensors": [
        {"name": "near", "tasks": ["birds"], "budget_bits": 400, "link": {"rates": RATES}},
        {"name": "wide", "link": {"bandwidth_hz": 200, "gain": {"until_s": [4, 10], "values": [0, 1]}}},
        {"name": "mains", "max_energy_j": None, "link": {"path_loss_db": 30, "max_power_w": None}},
    ],
    "tasks": [
        {
            "name": "birds",
            **TASK,
            "codecs": [{"name": "raw"}, {"name": "coarse", "bits_per_sample": 2, "floor": 0.1}],
        },
        {"name": "wind", **TASK, "metric": "rmse", "max_error": 5},
    ],
}


def changed(path, value, document=FULL):
    document = holder = copy.deepcopy(document)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        holder = holder[step]
    holder[last] = value
    return document


def test_a_sensor_takes_from_the_scenario_what_it_does_not_set():
    scenario = Scenario.from_dict(FULL)
    near, wide, mains = scenario.senders
    assert (near.tasks.tolist(), wide.tasks.tolist()) == ([True, False], [True, True])
    assert [(each.budget_bits, each.max_energy_j) for each in (near, wide)] == [(400, 50), (math.inf, 50)]
    assert (mains.max_energy_j, mains.link.max_power_w, mains.link.gain[0]) == (math.inf, math.inf, 1e-3)
    assert near.available_bits(np.array([2.0, 3, 10])).tolist() == [0, 100, 400]
    assert scenario.epoch_ends_s.tolist() == [2, 4, 5, 10]
    # Thermal noise is -174 dBm in a hertz.
    assert 10 * math.log10(1e3 * near.link.noise_w) == pytest.approx(-174 + 20 + 3, abs=0.03)
    assert wide.link.noise_w == 2 * near.link.noise_w

    later = replace(scenario, max_energy_j="1 Wh", link=replace(scenario.link, circuit_w=0.2)).senders
    assert [(each.max_energy_j, each.link.circuit_w) for each in later[1:]] == [(3600, 0.2), (math.inf, 0.2)]


def test_the_scenarios_link_may_lack_what_every_sensor_gives():
    sensors = [{"name": "x", "link": {"gain": 1}}, {"name": "y", "link": {"path_loss_db": 10}}]
    document = changed("link.gain", None) | {"sensors": sensors}
    assert [each.link.gain[0] for each in Scenario.from_dict(document).senders] == [1, 0.1]
    with pytest.raises(InputError, match=r"sensors\[2\].link.gain is missing"):
        Scenario.from_dict(document | {"sensors": [*sensors, {"name": "z"}]})


def test_a_codec_takes_from_its_task_what_it_does_not_give():
    scenario = Scenario.from_dict(FULL)
    assert (scenario.codecs.names, scenario.codecs.task.tolist()) == (("raw", "coarse", "raw"), [0, 0, 1])
    tasks = scenario.tasks_with([1, 2])
    assert (tasks.bits_per_sample.tolist(), tasks.floor.tolist(), tasks.a.tolist()) == (
        [2, 10],
        [0.1, 0],
        [1, 1],
    )


def test_a_codec_inherits_the_energy_of_a_sample_unless_it_has_its_own():
    assert "sample_j" not in json.dumps(Scenario.from_dict(FULL).to_dict())
    document = changed("tasks.0.codecs.1.sample_j", "30 mJ", changed("tasks.0.sample_j", "2 mJ"))
    scenario = Scenario.from_dict(document)
    assert (scenario.codecs.sample_j.tolist(), scenario.tasks.sample_j.tolist()) == (
        [0.002, 0.03, 0],
        [0.002, 0],
    )
    assert Scenario.from_dict(scenario.to_dict()).tasks_with([1, 2]).sample_j.tolist() == [0.03, 0]


def test_a_margin_brings_every_deadline_forward():
    scenario = Scenario.from_dict(Scenario.from_dict(FULL | {"margin_s": "5500 ms"}).to_dict())
    assert (scenario.due_s.tolist(), scenario.epoch_ends_s.tolist()) == ([4.5, 4.5], [2, 4, 4.5])


def test_it_survives_json_pickle_and_being_rebuilt():
    scenario = Scenario.from_dict(FULL)
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict(), allow_nan=False))) == scenario
    assert (
        pickle.loads(pickle.dumps(scenario))
        == scenario
        == replace(scenario)
        == Scenario(**FULL, energy_weight=0)
    )
    spelt_out = Scenario.from_dict(replace(scenario, sensors=scenario.senders).to_dict())
    for old, new in zip(scenario.senders, spelt_out.senders, strict=True):
        assert repr(old) == repr(new)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("link.duty_cycle", 10, r"link.duty_cycle must be at most 1, not 10; .* 30%"),
        ("link.amplifier_efficiency", 0, "link.amplifier_efficiency must be above 0"),
        ("link.gain", 0, "link.gain must be above 0"),
        ("link.path_loss_db", 130, "link has both gain and path_loss_db"),
        ("link.sleep_w", 0.2, "more than its circuit_w"),
        ("link.max_power_w", -3, "give watts, not dBm"),
        ("link.max_power_dbm", 23, r"did you mean 'max_power_w'\? Write the unit after its value"),
        ("battery_wh", 5, "did you mean 'max_energy_j'"),
        ("margin_s", 10, "leaves no time before the first deadline"),
        ("tasks.0.sample_j", -1, r"sample_j \('birds'\) must be 0 or more"),
        ("circuit_w", 5, "it belongs under link"),
        ("buffer_bits", math.inf, "must be a finite number, not inf; for no limit, leave it out"),
        ("sensors.2.link.path_loss_db", -130, r"sensors\[2\].link.path_loss_db .* no minus"),
        ("sensors.0.link.rates.1.rate_bps", "5 W", r"sensors\[0\].link.rates\[1\].rate_bps is '5 W'"),
        ("sensors.1.link.gain.until_s", [4, 9], r"sensors\[1\].link.gain.until_s ends at 9 s"),
        ("sensors.1.link.gain.until_s", [10], r"gain.until_s has 1 entries and .*values has 2"),
        ("sensors.1.name", "near", r"sensors\[1\].name 'near' is a duplicate"),
        ("sensors.0.tasks", ["bird"], "names 'bird', which is no task; did you mean 'birds'"),
        ("tasks.0.codecs", [], r"tasks\[0\].codecs is empty"),
        ("tasks.0.codecs.1.name", "raw", r"tasks\[0\].codecs\[1\].name 'raw' is a duplicate"),
        ("tasks.0.codecs.1.b", -1, r"tasks\[0\].codecs\[1\].b \('birds'\) must be 0 or more"),
        ("tasks.0.codecs.1.weight", 1, r"codecs\[1\] has an unknown key 'weight'"),
        ("tasks.1.metric", "rsme", "did you mean 'rmse'"),
        ("tasks.1.min_samples", 5, "unknown key 'min_samples'(?!.*max_samples)"),
    ],
)
def test_a_mistake_is_refused_by_its_field(path, value, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(changed(path, value))


def test_any_one_wrong_value_is_refused_or_gives_a_scenario_that_reads_back():
    def paths(value, path=""):
        for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
            yield from (f"{path}{key}", *paths(value[key], f"{path}{key}."))

    values = [None, True, -1, 0, 1e-320, 1e308, 10**400, math.nan, "", "x", "5%", [], [1], [[]], {}, {1: 2}]
    outcomes = set()
    for path in paths(FULL):
        for value in random.Random(path).sample(values, 8):
            try:
                scenario = Scenario.from_dict(changed(path, value))
            except InputError as error:
                assert len(str(error)) < 300
                outcomes.add("refused")
            else:
                assert Scenario.from_dict(scenario.to_dict()) == scenario, (path, value)
                outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        (None, "budget_bits", -1.0),
        (None, "energy_weight", math.nan),
        (None, "link", None),
        (None, "tasks", "birds"),
        ("link", "gain", np.array([-1.0])),
        ("link", "gain_until_s", np.array([5.0])),
        ("link", "bandwidth_hz", math.inf),
        ("link", "rate_law", "linear"),
        ("link", "duty_cycle", 2.0),
        ("arrivals", "total_bits", np.array([9.0, 1.0])),
        ("tasks", "weight", np.array([1.0, -1.0])),
        ("tasks", "deadline_s", np.array([1.0])),
        ("tasks", "max_error", np.array([math.inf, math.nan])),
        ("tasks", "names", ("birds", "birds")),
        ("tasks", "a", np.array([2.0, 1.0])),
        ("codecs", "task", np.array([0, 0, 0])),
        ("codecs", "b", np.array([0.5, -1, 0.5])),
    ],
)
def test_replace_meets_the_rules_that_a_file_meets(part, key, value):
    scenario = Scenario.from_dict(FULL)
    changes = {part: replace(getattr(scenario, part), **{key: value})} if part else {key: value}
    with pytest.raises(InputError, match=key.removeprefix("gain_").removesuffix("s")):
        replace(scenario, **changes)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("budget_bits", 100),
        ("buffer_bits", 100),
        ("max_energy_j", 1),
        ("energy_weight", 1),
        ("link.max_power_w", 1),
        ("tasks.0.max_samples", 5),
        ("tasks.0.weight", 0),
    ],
)
def test_something_must_bound_the_data(build, path, value):
    endless = build({}, budget_bits=None)
    with pytest.raises(InputError, match="budget_bits is missing, and nothing else bounds the data"):
        Scenario.from_dict(endless)
    assert Scenario.from_dict(changed(path, value, endless)).is_ideal


@pytest.mark.parametrize(
    ("path", "value", "meant"),
    [
        ("link.gain", 130, "path_loss_db: 130"),
        ("link.max_power_w", 23, "23 dBm"),
        ("link.circuit_w", 170, "170 mW"),
        ("link.bandwidth_hz", 1.4, "1.4 MHz"),
        ("link.max_rate_bps", 70, "sensors[0].link.max_rate_bps is not used beside a table"),
        ("tasks.0.max_error", 5, "5%"),
        ("budget_bits", 1, "1 MB"),
    ],
)
def test_the_implausible_gets_one_line_with_its_likely_meaning(path, value, meant):
    assert Scenario.from_dict(FULL).plausibility_warnings() == []
    (warning,) = Scenario.from_dict(changed(path, value)).plausibility_warnings()
    assert meant in warning


def test_the_law_and_its_inverse(build):
    keys = {
        "rate_law": "shannon",
        "capacity_share": 0.5,
        "min_snr_db": 0,
        "max_rate_bps": 150,
        "max_power_w": 6,
    }
    link = Scenario.from_dict(build({}, link=keys)).link
    assert link.rate_at([0.5, 1, 3, 1000]) == pytest.approx([0, 50, 100, 150])
    assert link.snr_for([0, 10, 100, 151]) == pytest.approx([0, 1, 3, math.inf])
    assert link.peak_bps([0, 0.5]) == pytest.approx([0, 100])
    table = Scenario.from_dict(build({}, link={"rates": RATES})).link
    assert table.rate_at([0.9, 1, 9, 10]).tolist() == [0, 50, 50, 200]
    assert table.power_for([0, 50, 51, 201], 0.5) == pytest.approx([0, 2, 20, math.inf])
    assert not link.is_ideal and not table.is_ideal
