"""`validate` from Python, against training by hand."""

import json

import curveplan
import numpy as np
import pytest
from curveplan.data import digits
from curveplan.studies.validation_result import SplitResult, TaskValidation, Validation, mean_margin
from matplotlib.figure import Figure
from scipy import stats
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


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.pop("seeds"),
        lambda file: file.update(seeds=[]),
        lambda file: file["tasks"][0]["plan"].update(errors="none"),
        lambda file: file["tasks"][0]["plan"]["jackknife"].pop(),
        lambda file: file["tasks"][0].update(metric="luck"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    document = json.loads(json.dumps(simulated(np.random.default_rng(0), 3, 0.1, 0).to_dict()))
    damage(document)
    (tmp_path / "validation.json").write_text(json.dumps(document))
    with pytest.raises(curveplan.InputError, match=r"validation\.json: .* damaged"):
        curveplan.Validation.load(tmp_path / "validation.json")


def simulated(random, seeds, seed_noise, advantage, test_size=400, blocks=20):
    """A model errs where a sample's difficulty, its split's blind spot and its seed's luck exceed a limit."""
    difficulty = random.normal(size=test_size)

    def split(samples, limit):
        blind_spots, luck = random.normal(size=test_size), random.normal(0, seed_noise, (seeds, 1))
        mistakes = difficulty + 0.5 * blind_spots + luck + random.normal(0, 0.3, (seeds, test_size)) > limit
        by_block = mistakes.mean(axis=0).reshape(blocks, -1).mean(axis=1)
        jackknife = (by_block.sum() - by_block) / (blocks - 1)
        return SplitResult(samples, 0.2, None, tuple(mistakes.mean(axis=1)), tuple(jackknife))

    task = TaskValidation("task", 1.0, "", "", split(200, 1 + advantage), split(100, 1))
    return Validation(tuple(range(seeds)), (task,))


@pytest.mark.parametrize(("seeds", "seed_noise"), [(2, 0.3), (3, 0.0), (3, 0.1), (10, 0.3), (30, 0.03)])
def test_between_equally_good_plans_a_winner_is_declared_no_more_often_than_the_level(seeds, seed_noise):
    random, runs = np.random.default_rng(0), 600
    winners = sum(simulated(random, seeds, seed_noise, 0).verdict != "inconclusive" for _ in range(runs))
    assert winners <= stats.binom.ppf(0.99, runs, 0.1)


def test_the_seeds_alone_would_overclaim_and_a_real_gain_is_still_found():
    random = np.random.default_rng(0)
    ties = [simulated(random, 30, 0.03, 0) for _ in range(100)]
    assert sum(abs(tie.gain) > mean_margin(tie.gains) for tie in ties) > 50
    for advantage, winner in ((0.4, "plan"), (-0.4, "equal")):
        assert sum(simulated(random, 3, 0.03, advantage).verdict == winner for _ in range(100)) > 85
