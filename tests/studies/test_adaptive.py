import json
from dataclasses import replace
from pathlib import Path

import curveplan
import pytest
from adaptive import StoredCampaign, plan_for
from curveplan.io.shipped import shipped_folder
from curveplan.measuring import campaign
from curveplan.studies.adaptive import next_trials

SCENARIO = """
budget_bits: 3e4
energy_weight: 0
link: {bandwidth_hz: 1e4, noise_w: 1e-6, gain: 1}
tasks: [{name: digits, deadline_s: 10, weight: 1}]
"""
SETTINGS = "scenario_file=s.yaml", "codecs=all", "repeats=2", "workers=0"


@pytest.fixture(scope="module")
def full():
    return StoredCampaign(shipped_folder())


def examples_seen(trial):
    """A network's work, from its recipe."""
    model = trial.recipe.model
    return model.get("steps", 0) * model.get("batch_size", 0) + model.get("epochs", 0) * trial.samples


@pytest.mark.parametrize("budget_bits", [1e5, 1e6, 1e7])
def test_a_replay_of_the_shipped_campaign_does_half_the_work_for_the_same_plan(full, budget_bits):
    plan, keys = full.replay(budget_bits)
    work = {trial.key: examples_seen(trial) for trial in full.trials}
    assert sum(work[key] for key in keys) <= 0.5 * sum(work.values())
    assert -1e-3 <= full.excess_error(plan) <= 0.01


def test_a_target_that_small_sizes_put_out_of_reach_leads_to_larger_ones(full):
    def planner(curves):
        scenario = plan_for(curves, 1e7).scenario
        document = scenario.to_dict()
        document["tasks"][-1]["max_error"] = 0.4  # the first two sizes give 0.7, and hardly fall
        return curveplan.solve(replace(curveplan.Scenario.from_dict(document), curves=scenario.curves))

    results = {}
    while added := next_trials(full.trials, results, planner, "power"):
        results |= {trial.key: full.results[trial.key] for trial in added}
    ours = [results[t.key].error for t in full.trials if t.key in results and t.recipe.task == "modelnet40"]
    assert min(ours) < 0.4 and len(results) < len(full.results)


def test_an_interrupted_run_ends_as_an_undisturbed_one(cli, rows, monkeypatch):
    Path("s.yaml").write_text(SCENARIO)
    trained, run_trial = [], campaign.run_trial

    def interrupted_once(trial, *given, **named):
        trained.append(trial.key)
        if len(trained) == 14:  # the first round has 12
            raise KeyboardInterrupt
        return run_trial(trial, *given, **named)

    monkeypatch.setattr(campaign, "run_trial", interrupted_once)
    cli("train", "adaptive=true", *SETTINGS, status=130)
    assert "skipped" in cli("run", "adaptive=true", *SETTINGS).err
    assert len(trained) - 1 == len(set(trained)) < 48 / 2
    cli("train", "adaptive=true", *SETTINGS, "out=calm")
    assert rows("outputs/measurements.csv") == rows("calm/measurements.csv")
    assert {row["missing_trials"] for row in rows("calm/measurements.csv")} == {"0"}
    (task,) = json.loads(Path("outputs/plan.json").read_text())["tasks"]
    sizes = [int(row["samples"]) for row in rows("calm/measurements.csv") if row["codec"] == task["codec"]]
    assert any(0.7 < size / task["samples"] < 1.4 for size in sizes)


def test_it_needs_a_scenario_for_its_tasks(cli):
    Path("s.yaml").write_text(SCENARIO.replace("digits", "birds"))
    assert "needs a scenario" in cli("train", "adaptive=true", *SETTINGS, status=2).err
