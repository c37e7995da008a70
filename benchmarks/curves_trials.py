"""Other people's learning curves, cut into the points that a fit sees and those it must predict."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from curveplan.fitting.points import Points, group_runs
from curveplan.metrics import METRICS, Metric

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "curves"
FILES = ("public.csv", "deep.csv", "finetuning.csv", "medical.csv")
FOLDS = 5
TARGETS = np.array([0.95, 0.9, 0.8])  # as parts of the last error seen
FARTHEST = 11.4


@dataclass(frozen=True)
class Measured:
    """One whole curve."""

    file: str
    data_set: str
    runs: np.ndarray  # rows of (samples, error)
    points: Points
    metric: Metric


@dataclass(frozen=True)
class Trial:
    """Some of a curve's runs, and its mean error at sizes that they leave out."""

    curve: Measured
    cut: str
    seen: Points
    places: tuple[str, ...]  # "2x", "4x" or "8x" the largest size seen, "between", or "below"
    sizes: np.ndarray
    truth: np.ndarray


def read_measured(folder=FOLDER):
    curves = []
    for file in FILES:
        rows, metric = defaultdict(list), METRICS["loss" if file == "finetuning.csv" else "error"]
        with (folder / file).open(newline="") as lines:
            for row in csv.DictReader(lines):
                rows[row["task"]].append((float(row["samples"]), float(row[metric.name])))
        for task, listed in rows.items():
            runs = np.array(listed)
            curves.append(Measured(file, data_set_of(task), runs, group_runs(*runs.T, metric), metric))
    return curves


def data_set_of(task):
    """`lcdb-60-QDA` is on data set 60, `google-bird_5-ViTB16` on the birds; Hoiem's four share one.

    The fine-tuned models all share one data set, so they are grouped by their family.
    """
    if "-label" in task:
        return task.rsplit("-", 1)[0]
    source, name = task.split("-")[:2]
    return source if source == "hoiem" else f"{source}-{name.split('_')[0]}"


def folds_of(curves):
    """The fold of each data set: each file's data sets are dealt out in the order of their names."""
    return {
        data_set: index % FOLDS
        for file in FILES
        for index, data_set in enumerate(sorted({curve.data_set for curve in curves if curve.file == file}))
    }


def trials_of(curves):
    """Four cuts of each curve, where they leave three sizes or more.

    pilot   the sizes up to an eighth of the largest, as the judge has it
    early   those up to a 32nd
    sparse  one run at each doubling, up to an eighth: what a user short of time measures
    late    all runs at each doubling, up to the largest, without the smallest sizes
    """
    trials = []
    for curve in curves:
        sizes = curve.points.sizes
        pilot = sizes[sizes <= sizes[-1] / 8]
        cuts = {
            "pilot": pilot,
            "early": sizes[sizes <= sizes[-1] / 32],
            "sparse": _doublings(pilot),
            "late": _doublings(sizes[sizes >= 4 * sizes[0]]),
        }
        trials += [_trial(curve, cut, seen) for cut, seen in cuts.items() if len(seen) >= 3]
    return trials


def target_scores(trials, answers):
    """Hit, answered and extra, as targets.py defines them, but for any cut.

    Each of `answers` takes a target to a number of samples. They are judged up to `FARTHEST` times the
    largest size seen, as far as the judge's go.
    """
    hits, answered, extra = [], [], []
    for trial, answer in zip(trials, answers, strict=True):
        points, last = trial.curve.points, trial.seen.sizes[-1]
        ahead = np.geomspace(last, min(points.sizes[-1], FARTHEST * last), 200)
        errors_ahead = np.interp(np.log(ahead), np.log(points.sizes), points.means)
        for target in trial.seen.means[-1] * TARGETS:
            samples, enough = answer(target), ahead[errors_ahead <= target]
            if len(enough):
                answered.append(samples <= ahead[-1])
            if samples <= ahead[-1] and target > 0:
                hits.append(np.interp(np.log(samples), np.log(points.sizes), points.means) <= target)
                if hits[-1] and len(enough):
                    extra.append(samples / enough[0])
    return np.mean(hits), np.mean(answered), np.median(extra or np.nan)


def _doublings(sizes):
    if not len(sizes):
        return sizes
    wanted = sizes[-1] / 2.0 ** np.arange(int(np.log2(sizes[-1] / sizes[0]) + 1.1))
    return np.unique(sizes[[_nearest(sizes, size) for size in wanted]])


def _nearest(sizes, size):
    return int(np.argmin(np.abs(np.log(sizes / size))))


def _trial(curve, cut, seen):
    runs = curve.runs[np.isin(curve.runs[:, 0], seen)]
    if cut == "sparse":
        runs = runs[np.unique(runs[:, 0], return_index=True)[1]]
    middles = np.sqrt(seen[1:] * seen[:-1])
    wanted = [(f"{ratio}x", ratio * seen[-1]) for ratio in (2, 4, 8)]
    wanted += [("between", size) for size in middles[[0, len(middles) // 2, -1]]]
    wanted += [("below", seen[0] / ratio) for ratio in (2, 4)]
    sizes, places = curve.points.sizes, {}
    for place, size in wanted:
        index = _nearest(sizes, size)
        if sizes[index] not in seen and 1 / 1.3 < sizes[index] / size < 1.3:
            places[index] = place
    held_out = list(places)
    truth = curve.points.means[held_out]
    return Trial(
        curve, cut, group_runs(*runs.T, curve.metric), tuple(places.values()), sizes[held_out], truth
    )
