import math
from dataclasses import replace

import pytest
from curveplan import Curve, ImplausibleWarning, InputError, Scenario, fit_curve, solve
from curveplan.io.radio_links import radio_names

COARSE = Curve(1, 0.5, 0.05, task="birds", codec="coarse", bits_per_sample=2, profile="quick")
BIRDS = Curve(
    2, 0.5, task="birds", bits_per_sample=20, profile="quick", train_size=500, other_codecs=(COARSE,)
)
CURVES = {"birds": BIRDS, "cars": Curve(3, 0.5, task="cars", bits_per_sample=30)}


@pytest.fixture
def unfilled(build):
    def unfilled(**birds):
        blank = dict.fromkeys(("a", "b", "bits_per_sample"))
        return build({"name": "birds", **blank, **birds}, {"name": "cars", **blank})

    return unfilled


def test_curves_fill_the_tasks_and_a_data_set_caps_its_own(unfilled):
    document = unfilled(stored_samples=100)
    scenario = Scenario.from_dict(document, CURVES)
    tasks = scenario.tasks
    assert (tasks.a.tolist(), tasks.bits_per_sample.tolist(), scenario.codecs) == ([2, 3], [20, 30], None)
    assert tasks.max_samples.tolist() == [400, math.inf]
    assert document == unfilled(stored_samples=100)


@pytest.mark.parametrize(
    ("codecs", "birds", "names", "bits"),
    [
        ("all", {}, ("raw", "coarse", "raw"), [20, 2, 30]),
        ("all", {"bits_per_sample": 25}, ("raw", "coarse", "raw"), [25, 2, 30]),
        (["coarse"], {}, ("coarse", "raw"), [2, 30]),
        (None, {"codecs": "all"}, ("raw", "coarse", "raw"), [20, 2, 30]),
        (
            None,
            {"codecs": ["coarse", {"name": "own", "bits_per_sample": 1, "a": 1, "b": 1}]},
            ("coarse", "own", "raw"),
            [2, 1, 30],
        ),
    ],
)
def test_codecs_come_from_the_curves(unfilled, codecs, birds, names, bits):
    options = Scenario.from_dict(unfilled(**birds), CURVES, codecs=codecs).codecs
    assert (options.names, options.bits_per_sample.tolist()) == (names, bits)


@pytest.mark.parametrize(
    ("curves", "codecs", "message"),
    [
        (None, None, "has no curve; give its a and b"),
        ({"bird": BIRDS}, None, "task 'birds' has no curve .*did you mean 'bird'"),
        (CURVES | {"cars": 5}, None, r"curves\['cars'\] must be a Curve"),
        (CURVES, ["corse"], "did you mean 'coarse'"),
        (CURVES, [], "codecs must be all or a list of names"),
        (CURVES | {"birds": replace(BIRDS, profile="cpu")}, "all", r"different profiles \(cpu, quick\)"),
    ],
)
def test_curves_that_do_not_serve_are_refused(unfilled, curves, codecs, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(unfilled(), curves, codecs=codecs)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("radio", ["ble", "lora", "lte_m", "nb_iot", "wifi"])
def test_each_preset_is_a_whole_and_plausible_radio(build, radio):
    assert radio in radio_names()
    link = Scenario.from_dict(build({}) | {"link": {"radio": radio, "path_loss_db": 80}}).link
    assert link.circuit_w > link.sleep_w and 1e3 < link.peak_bps(1e-8) < 1e8


def test_loras_thresholds_give_its_published_sensitivity(build):
    link = Scenario.from_dict(build({}) | {"link": {"radio": "lora", "gain": 1}}).link
    assert 10 * math.log10(1e3 * link.power_for(293, 1)) == pytest.approx(-137, abs=0.1)


def test_keys_override_a_preset_and_a_sensors_preset_replaces_it_whole(build):
    link = {"radio": "lte_m_datasheet", "noise_w": "-100 dBm", "max_power_w": "20 dBm", "path_loss_db": 100}
    sensors = [{"name": "same"}, {"name": "other", "link": {"radio": "ble_datasheet", "gain": 1e-6}}]
    same, other = (
        each.link for each in Scenario.from_dict(build({}) | {"link": link, "sensors": sensors}).senders
    )
    assert (same.noise_w, same.max_power_w, same.wake_j, same.rates) == (1e-13, 0.1, 0.105, None)
    assert (other.noise_w, other.max_power_w, other.wake_j, other.gain[0]) == (1e-13, 0.1, 0, 1e-6)
    assert (other.max_rate_bps, other.rates.rate_bps.max()) == (math.inf, 2e6)


def test_load_names_the_file_and_warns(tmp_path):
    path = tmp_path / "mine.yaml"
    text = "link: {radio: lte_m, gain: 130}\ntasks: [{name: birds, deadline_s: 7 days, weight: 1}]"
    path.write_text(text)
    with pytest.warns(ImplausibleWarning, match="path_loss_db: 130") as caught:
        assert Scenario.load(path, curves=CURVES).tasks.deadline_s[0] == 604800
    assert caught[0].filename == __file__
    path.write_text(text.replace("lte_m", "ltem"))
    with pytest.raises(InputError, match=r"mine\.yaml: link\.radio cannot be 'ltem'; did you mean 'lte_m'"):
        Scenario.load(path, curves=CURVES)


def test_a_target_beyond_the_data_set_gets_a_remedy_that_works(unfilled):
    with pytest.raises(InputError, match="all 500 samples of its data set") as refusal:
        solve(Scenario.from_dict(unfilled(max_error=0.01) | {"budget_bits": 1e5}, CURVES))
    assert "max_samples: unlimited" in str(refusal.value)
    ample = {"budget_bits": 1e6, "link": {"bandwidth_hz": 1e6, "noise_w": 1, "gain": 1}}
    lifted = unfilled(max_error=0.01, max_samples="unlimited") | ample
    assert solve(Scenario.from_dict(lifted, CURVES))["birds"].samples >= (2 / 0.01) ** 2
    advised = float(str(refusal.value).split("raise max_error to ")[1].split()[0])
    document = unfilled(max_error=advised) | {
        "budget_bits": 2e4,
        "link": {"bandwidth_hz": 1e4, "noise_w": 1, "gain": 1},
    }
    assert solve(Scenario.from_dict(document, CURVES)).errors[0] <= advised


@pytest.mark.parametrize(
    ("most", "sent", "is_capped"), [(None, 500, True), (20_000, 20_000, False), ("unlimited", 50_000, False)]
)
def test_a_pilots_size_is_the_limit_only_until_the_task_gives_its_own(unfilled, most, sent, is_capped):
    document = unfilled(max_samples=most) | {
        "budget_bits": 1e6,
        "link": {"bandwidth_hz": 1e6, "noise_w": 1, "gain": 1},
    }
    plan = solve(Scenario.from_dict(document | {"tasks": document["tasks"][:1]}, CURVES))
    assert (plan["birds"].samples, plan["birds"].data_set_cap) == (sent, is_capped)
    assert ("max_samples: unlimited" in " ".join(str(plan).partition("\nPlan\n")[0].split())) == is_capped
    assert solve(Scenario.from_dict(plan.to_dict()["scenario"]))["birds"].samples == sent


@pytest.mark.parametrize(
    ("metric", "min_score", "max_error", "shown_as"),
    [
        ("error", 0.95, 0.05, "accuracy"),
        ("accuracy", "95%", 0.05, "accuracy"),
        ("recall", 0.9, 0.1, "recall"),
        ("r2", 0.8, 0.2, "r2"),
        ("rmse", 0.25, 0.25, "rmse"),
    ],
)
def test_min_score_is_a_target_in_the_tasks_own_metric(unfilled, metric, min_score, max_error, shown_as):
    curves = CURVES | {"birds": Curve(0.4, 0.5, bits_per_sample=2, metric=metric)}
    scenario = Scenario.from_dict(unfilled(min_score=min_score, weight=0), curves)
    task = solve(scenario)["birds"]
    assert (scenario.tasks.max_error[0], task.metric) == (max_error, shown_as)
    assert task.samples == math.ceil(round((0.4 / max_error) ** 2, 9))
    assert task.score == (task.error if metric == "rmse" else 1 - task.error)


@pytest.mark.parametrize(
    ("birds", "message"),
    [
        ({"min_score": 95}, "accuracy must be from 0 to 1; for 95%, write 0.95"),
        ({"min_score": 0.9, "max_error": 0.1}, "give only one"),
        ({"min_score": "high"}, r"tasks\[0\].min_score .* must be a number"),
        ({"max_samples": "all"}, r"tasks\[0\].max_samples .* must be a number"),
    ],
)
def test_a_mistaken_target_or_limit_is_refused(unfilled, birds, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(unfilled(**birds), CURVES)


def test_a_target_worse_than_every_measurement_gets_a_warning(unfilled):
    curves = CURVES | {"birds": fit_curve([100, 400, 1600], [0.4, 0.2, 0.1])}
    with pytest.warns(ImplausibleWarning, match="anything measured. To reach 0.95, write min_score"):
        Scenario.from_dict(unfilled(max_error=0.95, bits_per_sample=8), curves)
    assert (
        Scenario.from_dict(unfilled(max_error=0.3, bits_per_sample=8), curves).plausibility_warnings() == []
    )
