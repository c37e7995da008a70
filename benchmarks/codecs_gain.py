"""Where the gain comes from: five ways to spend a budget on the paper's scenario, each checked by training.

    python benchmarks/codecs_gain.py [--seeds 5] [--table-seeds 3] [--budgets 1e5 1e6 1e7] [--no-training]

Every plan comes from the shipped curves of the quick profile. Trials are stored in --out as they finish,
and shared wherever two schemes coincide, so it can be stopped and run again.
"""

import argparse
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import curveplan
import numpy as np
from curveplan.io.recipe_json import read_recipe
from curveplan.io.shipped import find_recipe, shipped_curves, shipped_folder
from curveplan.io.trial_log import TrialLog
from curveplan.measuring.campaign import run_trials
from curveplan.measuring.machine import Machine
from curveplan.measuring.recipe import Recipe
from curveplan.measuring.trial import Trial
from curveplan.planning.solver import keeping_codecs
from curveplan.studies.baselines import solve_baseline
from curveplan.studies.validation import FRESH_SEEDS, LOG_NAME
from curveplan.studies.validation_result import mean_margin
from numpy.typing import NDArray

# What one would pick without measuring: each task's milder lossy codec.
MILD = {
    "digits": "values_2bit",
    "mnist": "side14_2bit",
    "fashion_mnist": "side14_3bit",
    "cifar10": "webp50",
    "modelnet40": "points128_4bit",
}
RAW_PLAN, MILD_EQUAL, WHOLE_PLAN = "Raw, planned", "One lossy codec, equal bits", "All chosen by the plan"
# The codec of each task, if it is given, and whether the bits are split equally.
SCHEMES = {
    "Raw, equal bits": (dict.fromkeys(MILD, "raw"), True),
    RAW_PLAN: (dict.fromkeys(MILD, "raw"), False),
    "Lossless, planned": (dict.fromkeys(MILD, "lossless"), False),
    MILD_EQUAL: (MILD, True),
    WHOLE_PLAN: ({}, False),
}


@dataclass(frozen=True)
class Share:
    """What a scheme gives one task."""

    task: str
    codec: str
    samples: int  # stored plus sent
    weight: float
    predicted: float


def shares_of(scheme: str, budget_bits: float) -> list[Share]:
    given, equal = SCHEMES[scheme]
    scenario = replace(curveplan.Scenario.load("paper", codecs="all"), budget_bits=budget_bits)
    if equal:
        plan = solve_baseline(scenario, "EDP", whole_samples=True, codecs=given)
    else:
        plan = curveplan.solve(keeping_codecs(scenario, given))
    tasks = scenario.tasks
    samples = np.rint(tasks.stored_samples + plan.samples).astype(int).tolist()
    return list(map(Share, tasks.names, plan.codecs, samples, tasks.weight, plan.errors))


def trials_of(shares: list[Share], seed: int, out: Path) -> list[Trial]:
    return [Trial(recipe_of(s.task, s.codec, out), s.samples, FRESH_SEEDS + seed) for s in shares]


@cache
def recipe_of(task: str, codec: str, out: Path) -> Recipe:
    curve = shipped_curves([task], "power", coded=True)[task].codecs[codec]
    return read_recipe(find_recipe(curve.recipe, shipped_folder())).rebuilt(out / "coded")


def achieved(shares: list[Share], seeds: int, out: Path) -> NDArray[np.float64]:
    """[seed, task], of the first seeds for which every task has been trained."""
    errors = []
    for seed in range(seeds):
        trials = trials_of(shares, seed, out)
        results = TrialLog(out / LOG_NAME, trials).results()
        if len(results) < len(trials):
            break
        errors.append([results[trial.key].error for trial in trials])
    return np.array(errors).reshape(-1, len(shares))


def gain(ours: NDArray[np.float64], theirs: NDArray[np.float64]) -> str:
    """The fall in weighted error, seed by seed, as a share of `theirs`."""
    seeds = min(len(ours), len(theirs))
    if not seeds:
        return "not trained"
    falls = (theirs[:seeds] - ours[:seeds]) / theirs[:seeds].mean()
    margin = mean_margin(falls.tolist()) if seeds > 1 else 0
    spread = f"90% interval over seeds {falls.mean() - margin:.1%} to {falls.mean() + margin:.1%}, " * (
        seeds > 1
    )
    return f"{falls.mean():.1%} ({spread}{seeds} seeds)"


def report(cells: dict[tuple[str, float], list[Share]], budgets: list[float], seeds: int, out: Path) -> None:
    weighted = {}
    for (scheme, budget), shares in cells.items():
        errors = achieved(shares, seeds, out)
        weighted[scheme, budget] = errors @ [share.weight for share in shares]
        print(f"{scheme}, {budget:g} bits: predicted {sum(s.weight * s.predicted for s in shares):.3f}")
        for share, runs in zip(shares, errors.T, strict=True):
            result = f", achieved {runs.mean():.3f}" if len(runs) else ""
            print(
                f"  {share.task}, {share.codec}: {share.samples:,}, predicted {share.predicted:.3f}{result}"
            )

    def cell(errors: NDArray[np.float64]) -> str:
        spread = f" ± {errors.std(ddof=1):.3f}" if len(errors) > 1 else ""
        return f"{errors.mean():.3f}{spread} ({len(errors)})" if len(errors) else "-"

    print("\nAchieved weighted error ± its standard deviation (seeds)\n")
    print("| Scheme |", *(f"{budget:g} bits |" for budget in budgets))
    print("|---|" + "--:|" * len(budgets))
    for scheme in SCHEMES:
        print(f"| {scheme} |", *(f"{cell(weighted[scheme, budget])} |" for budget in budgets))
    print()
    for budget in budgets:
        rivals = dict.fromkeys([(RAW_PLAN, budget), (MILD_EQUAL, budget), (RAW_PLAN, max(budgets))])
        for scheme, bits in rivals:
            fall = gain(weighted[WHOLE_PLAN, budget], weighted[scheme, bits])
            print(f"The plan at {budget:g} bits is below '{scheme}' at {bits:g} by {fall}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5, help="for the plan against the raw plan")
    parser.add_argument("--table-seeds", type=int, default=3, help="for the other cells")
    parser.add_argument("--budgets", type=float, nargs="+", default=[1e5, 1e6, 1e7])
    parser.add_argument("--out", type=Path, default=Path("outputs/codecs_gain"))
    parser.add_argument("--workers", type=int, default=0, help="processes, of one thread each")
    parser.add_argument("--no-training", action="store_true", help="report the trials that are stored")
    options = parser.parse_args()
    cells = {(scheme, budget): shares_of(scheme, budget) for budget in options.budgets for scheme in SCHEMES}
    machine = Machine(threads=1, workers=options.workers, owns_process=True)
    most = max(options.budgets)
    headline = {(RAW_PLAN, most), (WHOLE_PLAN, most), (WHOLE_PLAN, most / 10)} & cells.keys()
    for seed in range(0 if options.no_training else options.seeds):
        trained = cells if seed < options.table_seeds else sorted(headline)
        trials = {t.key: t for cell in trained for t in trials_of(cells[cell], seed, options.out)}
        run_trials(list(trials.values()), options.out / LOG_NAME, machine)
    report(cells, options.budgets, options.seeds, options.out)


if __name__ == "__main__":
    main()
