"""From recordings to a plan that is checked by training: what compression gains, and what planning gains.

    python benchmarks/signals.py --activity DATA --speech recordings [--fan ceiling-fan]

Each task runs `curveplan run` and `curveplan validate` as a user would. Every codec is then trained on as
many samples as the budget buys, with five seeds that no curve was measured with. `--baselines` instead
prints the default model's errors at the sizes of the published baselines. docs/signals.md names the data.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import curveplan
import numpy as np
import yaml
from curveplan.data import signals, table
from curveplan.measuring.campaign import run_trials
from curveplan.measuring.task import Task
from curveplan.measuring.trial import planned_trials, trials_of

SEEDS, FRESH_SEED = 5, 5000
ACTIVITY = {"pattern": "{group}/*_sw.csv", "target": "label", "time": "timestamp", "window": 50}
SPEECH = {"pattern": "{label}_{group}_*.wav", "test": "*_[0-4].wav"}
CASES = {"activity": (ACTIVITY, 300e3), "speech": (SPEECH, 1e6)}
LINK = {"radio": "nb_iot", "path_loss_db": 130}
PHONE = ACTIVITY | {"pattern": "{group}/*_sp.csv"}
SPEAKERS = ("george", "jackson", "lucas", "nicolas", "theo", "yweweler")
ROOM, NEXT_WEEK, NO_LIGHT = {"target": "Occupancy"}, {"test": "datatest2.txt"}, {"drop": "Light"}
RANDOM = {"split": "random"}
# For each data set: its loader, the sizes, and for each split the settings whose errors are averaged.
BASELINES = {
    "fan": (signals, [30, 300, 3000], {"random": [RANDOM], "time": [{}]}),
    "speech": (
        signals,
        [100, 500, 2400],
        {
            "random": [{"pattern": SPEECH["pattern"]} | RANDOM],
            "owners'": [SPEECH],
            "each speaker": [SPEECH | {"test": f"*_{name}_*.wav"} for name in SPEAKERS],
        },
    ),
    "activity": (
        signals,
        [30, 300, 3000],
        {
            "watch": [ACTIVITY],
            "watch, random": [ACTIVITY | RANDOM],
            "phone": [PHONE],
            "phone, random": [PHONE | RANDOM],
        },
    ),
    "occupancy": (
        table,
        [30, 300, 3000],
        {
            "random": [ROOM | RANDOM],
            "time": [ROOM | NEXT_WEEK],
            "no light, random": [ROOM | NO_LIGHT | RANDOM],
            "no light, time": [ROOM | NO_LIGHT | NEXT_WEEK],
        },
    ),
}


def cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def plan_and_check(name, path, folder):
    settings, budget_bits = CASES[name]
    task = {
        "data": {"_target_": "curveplan.data.signals", "path": str(path), **settings},
        "codecs": "auto",
        "repeats": 3,
    }
    scenario = {
        "budget_bits": budget_bits,
        "link": LINK,
        "tasks": [{"name": name, "deadline_s": "1 day", "weight": 1}],
    }
    (folder / "tasks.yaml").write_text(yaml.safe_dump({name: task}, default_flow_style=None, width=1000))
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    start_s, start_cpu_s = time.monotonic(), cpu_s()
    for command in (
        "run task_file=tasks.yaml scenario_file=scenario.yaml codecs=all",
        f"validate repeats={SEEDS}",
    ):
        subprocess.run([sys.executable, "-m", "curveplan", *command.split()], cwd=folder, check=True)
    wall_s, used_s = time.monotonic() - start_s, cpu_s() - start_cpu_s
    print(f"\n{name}: run and validate took {wall_s:.0f} s, and {used_s:.0f} s of CPU")

    planned = curveplan.Plan.load(folder / "outputs/plan.json")[name]
    trials = planned_trials(Task.from_config(name, task), "benchmark", "all", 0, folder / "outputs/coded")
    recipes = {trial.recipe.codec: trial.recipe for trial in trials}
    # Each codec gets the whole budget as payload. The plan also pays for the radio's headers.
    schemes = {
        codec: (recipe, min(recipe.train_size, int(budget_bits // recipe.bits_per_sample)))
        for codec, recipe in recipes.items()
    }
    schemes[f"plan: {planned.codec}"] = recipes[planned.codec], int(planned.samples)
    means = {}
    print("| Scheme | Bits a sample | Samples | Error |\n|---|--:|--:|--:|")
    for scheme, (recipe, samples) in schemes.items():
        results = run_trials(trials_of(recipe, [samples], FRESH_SEED, SEEDS), progress=False).results
        errors = [result.error for result in results.values()]
        means[scheme], spread = np.mean(errors), np.std(errors, ddof=1)
        print(
            f"| {scheme} | {recipe.bits_per_sample:,.0f} | {samples:,} | {means[scheme]:.3f} ± {spread:.3f} |"
        )
    raw, _, *lossy, plan = means.values()
    median = np.median(lossy)
    print(f"Compression (raw to the median lossy codec): {raw:.3f} to {median:.3f}, {median / raw - 1:+.0%}")
    print(f"Planning (from there to the plan): {median:.3f} to {plan:.3f}, {plan / median - 1:+.0%}")
    print(f"The plan has {plan / raw:.2f} of the raw error. The best in hindsight has {min(lossy):.3f}.\n")


def baselines(name, path):
    load, sizes, splits = BASELINES[name]
    for split, folds in splits.items():
        datasets = (load(path, **settings) for settings in folds)
        measured = (
            curveplan.measure("auto", data, sizes, repeats=SEEDS, progress=False) for data in datasets
        )
        errors = np.mean([each.to_frame().groupby("samples").error.mean() for each in measured], axis=0)
        print(f"{name}, {split}:", (100 * errors).round(1), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in BASELINES:
        parser.add_argument(f"--{name}", type=lambda path: Path(path).absolute())
    parser.add_argument("--baselines", action="store_true")
    arguments = parser.parse_args()
    for name in BASELINES:
        if (path := getattr(arguments, name)) and arguments.baselines:
            baselines(name, path)
        elif path and name in CASES:
            with tempfile.TemporaryDirectory() as folder:
                plan_and_check(name, path, Path(folder))


if __name__ == "__main__":
    main()
