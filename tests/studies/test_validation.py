"""`validate` from Python, against training by hand."""

import json

import curveplan
import numpy as np
import pytest
from curveplan.data import digits
from matplotlib.figure import Figure
from sklearn.svm import SVC


class BlackAndWhite:
    def encode(self, samples):
        return np.packbits(samples > 8).tobytes()

    def decode(self, packet):
        return 16.0 * np.unpackbits(np.frombuffer(packet, np.uint8)).reshape(-1, 64)


@pytest.fixture(scope="module")
def plan():
    codecs = {"bw": BlackAndWhite()}
    runs = curveplan.measure(SVC(), digits(), [20, 60, 200], name="ink", codecs=codecs, progress=False)
    task = {"name": "ink", "deadline_s": 10, "weight": 1, "stored_samples": 10}
    scenario = {
        "budget_bits": 7000,
        "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
        "tasks": [task],
    }
    return curveplan.solve(curveplan.Scenario.from_dict(scenario, curveplan.fit(runs), codecs="all"))


def test_it_trains_and_tests_on_what_the_chosen_codec_decodes_and_writes_nothing(plan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    validation, data = curveplan.validate(plan, repeats=2, progress=False), digits()
    (task,) = validation.tasks
    samples = 10 + int(7000 / (64 + 4 + 8 / 100))  # pixels, label, and the packet's count
    assert (task.codec, task.plan.samples) == ("bw", samples)
    for seed, error in zip(validation.seeds, task.plan.errors, strict=True):
        subset = np.random.default_rng(seed).permutation(1000)[:samples]
        model = SVC().fit(16.0 * (data.train_x[subset] > 8), data.train_y[subset])
        assert error == pytest.approx(1 - model.score(16.0 * (data.test_x > 8), data.test_y))
    assert task.plan.interval == pytest.approx(plan.results[0].error_interval)
    assert not list(tmp_path.iterdir())


def test_a_saved_plan_is_checked_alike_and_the_result_shows_and_saves_itself(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    validation = curveplan.validate(tmp_path / "plan.json", repeats=1, progress=False)
    assert validation.plan_error == curveplan.validate(plan, repeats=1, progress=False).plan_error
    validation.save(tmp_path / "validation.json")
    assert json.loads((tmp_path / "validation.json").read_text())["tasks"][0]["codec"] == "bw"
    assert "(bw)" in str(validation)
    axes = Figure().subplots()
    assert validation.plot(axes) is axes and axes.get_yticklabels()[0].get_text() == "ink\n(bw)"


def test_bad_arguments_are_named(plan):
    with pytest.raises(curveplan.InputError, match="repeats must be"):
        curveplan.validate(plan, repeats=0)
    with pytest.raises(curveplan.InputError, match="what solve returned"):
        curveplan.validate(plan.scenario)
