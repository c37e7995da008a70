"""What `adaptive=true` saves and loses on the paper's scenario with every codec.

    python benchmarks/adaptive.py [--budgets 1e5 1e6 1e7]   # replay the shipped measurements
    python benchmarks/adaptive.py --full DIR --plan FILE    # judge a real run's plan by a full campaign

A plan is judged by its weighted error on the full campaign's curves. In a replay, a trial's time is the
trainer's own estimate on this machine, which needs the data sets.
"""

import argparse
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import curveplan
from curveplan.fitting.fit import fit_tasks
from curveplan.io.recipe_json import read_recipe
from curveplan.io.shipped import shipped_folder
from curveplan.io.trial_log import read_series
from curveplan.measuring.campaign import time_trials
from curveplan.measuring.machine import Machine
from curveplan.measuring.recipe import Coding
from curveplan.measuring.trial import Hardware, Trial, TrialResult
from curveplan.series import RAW
from curveplan.studies.adaptive import next_trials

PROFILE, FORM = "quick", "power"


class StoredCampaign:
    """A full campaign's trials and results, from its folder. No data set is loaded."""

    def __init__(self, folder: Path) -> None:
        measured = [each for each in read_series(folder / "measurements.csv") if each.profile == PROFILE]
        self.curves = fit_tasks(measured, FORM)
        self.trials, self.results = [], {}
        for series in measured:
            recipe = read_recipe(folder / "recipes" / f"{series.recipe}.json")
            if series.codec != RAW and not recipe.coding:  # a lossless codec shares raw's file
                coding = Coding(series.codec, {}, "", lossless=True)
                recipe = replace(recipe, coding=coding, bits_per_sample=series.bits_per_sample)
            seeds: dict[float, int] = defaultdict(int)
            for size, error in zip(series.samples, series.errors, strict=True):
                self.trials.append(Trial(recipe, int(size), seeds[size]))
                self.results[self.trials[-1].key] = TrialResult(error, Hardware())
                seeds[size] += 1

    def replay(self, budget_bits: float) -> tuple[curveplan.Plan, set[str]]:
        """The plan of an adaptive campaign, and the keys of the trials that it ran."""
        seen, results = [], {}

        def planner(curves: Mapping[str, curveplan.Curve]) -> curveplan.Plan:
            seen.append(curves)
            return plan_for(curves, budget_bits, whole_samples=False)

        while added := next_trials(self.trials, results, planner, FORM):
            results |= {trial.key: self.results[trial.key] for trial in added}
        return plan_for(seen[-1], budget_bits), set(results)

    def excess_error(self, plan: curveplan.Plan) -> float:
        """How far the plan's weighted error is above that of the full campaign's plan, as a share of it."""
        errors = [
            self.curves[t.name].codecs[t.codec].predict(t.stored_samples + t.samples) for t in plan.results
        ]
        best = plan_for(self.curves, plan.scenario.budget_bits)
        return float(plan.scenario.tasks.weight @ errors / best.weighted_error - 1)


def plan_for(curves: Mapping[str, curveplan.Curve], budget_bits: float, **options: bool) -> curveplan.Plan:
    scenario = curveplan.Scenario.load("paper", curves, codecs="all")
    return curveplan.solve(replace(scenario, budget_bits=budget_bits), **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--budgets", type=float, nargs="+", default=[1e5, 1e6, 1e7])
    parser.add_argument("--full", type=Path, default=shipped_folder(), help="a full campaign's folder")
    parser.add_argument("--plan", type=Path, help="the plan.json of a real adaptive run")
    options = parser.parse_args()
    full = StoredCampaign(options.full)
    if options.plan:
        print(f"The weighted error is {full.excess_error(curveplan.Plan.load(options.plan)):+.2%} off.")
        return
    seconds = time_trials(full.trials, None, Machine(threads=1)).seconds
    print(
        "| Budget (bits) | Trials | Share of the training time | Excess weighted error |\n|--:|--:|--:|--:|"
    )
    for budget in options.budgets:
        plan, keys = full.replay(budget)
        share = sum(seconds[key] for key in keys) / sum(seconds.values())
        print(f"| {budget:g} | {len(keys)} of {len(seconds)} | {share:.0%} | {full.excess_error(plan):.2%} |")


if __name__ == "__main__":
    main()
