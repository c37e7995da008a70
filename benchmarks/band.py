"""Real radios and several sensors: speed beside CVXPY + Clarabel, realistic scenarios, and growth.

    python benchmarks/band.py [speed] [fleets] [deployments] [large] [growth]

Times are the process's CPU time, for `merged`, audit included. The two solvers take turns in one warm
process. Each has the best of three rounds, and the table holds medians over the seeds.
"""

import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
from band_cases import crowded_band, deployment, long_trace
from band_reference import reference_optimum
from curveplan import InfeasibleError, Scenario, solve
from solver import ROUNDS, SEEDS, cpu_seconds

RADIOS = ("law", "table")
DAY_S = 86_400

real_valued = partial(solve, whole_samples=False)


def race(document):
    """Seconds in real-valued samples, by default and for CVXPY; the default's gap; if CVXPY agrees."""
    scenario = Scenario.from_dict(document)
    real_s, real = cpu_seconds(real_valued, scenario)
    default_s, default = cpu_seconds(solve, scenario)
    cvxpy_s, theirs = cpu_seconds(reference_optimum, document)
    return real_s, default_s, cvxpy_s, default.gap, abs((theirs or 0) / real.objective - 1) <= 1e-5


def speed():
    print(
        "| 10 sensors, 200 epochs | CVXPY | Real-valued | Ratio | Default | Ratio | Its worst `gap` | Agree |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for radio in RADIOS:
        documents = [crowded_band(10, 200, radio, seed) for seed in SEEDS]
        races = np.min([[race(document) for document in documents] for _ in range(ROUNDS)], axis=0)
        real_ms, default_ms, cvxpy_ms = 1e3 * np.median(races[:, :3], axis=0)
        real_ratio, default_ratio = np.median(races[:, 2:3] / races[:, :2], axis=0)
        print(
            f"| {radio} | {cvxpy_ms:.0f} ms | {real_ms:.0f} ms | {real_ratio:.1f} | {default_ms:.0f} ms "
            f"| {default_ratio:.1f} | {races[:, 3].max():.0e} | {races[:, 4].sum():.0f} of {len(SEEDS)} |"
        )


def shown(document):
    """Solve with the default settings and print the plan. Return its gap, or None if it is infeasible."""
    try:
        plan = solve(Scenario.from_dict(document))
    except InfeasibleError:
        return None
    str(plan)
    return plan.gap


def fleets():
    """The same deployments with 100 and with 1,000 sensors, each with five tasks."""
    runs = [
        [cpu_seconds(shown, deployment(seed, sensors, 5)) for sensors in (100, 1000)] for seed in range(10)
    ]
    seconds = np.array([[small[0], large[0]] for small, large in runs])
    print("| Sensors | Median | Slowest | Worst `gap` |\n|--:|--:|--:|--:|")
    for at, sensors in enumerate((100, 1000)):
        own_s, worst_gap = seconds[:, at], max(run[at][1] or 0 for run in runs)
        print(f"| {sensors:,} | {np.median(own_s):.2g} s | {own_s.max():.2g} s | {worst_gap:.0e} |")
    ratios = seconds[:, 1] / seconds[:, 0]
    print(f"1,000 sensors against 100: median {np.median(ratios):.1f} times, at most {ratios.max():.1f}")


def deployments():
    seconds, gaps = zip(*(cpu_seconds(shown, deployment(seed)) for seed in range(300)), strict=True)
    median_s, p90_s, most_s = np.quantile(seconds, [0.5, 0.9, 1])
    gaps = np.array([gap for gap in gaps if gap is not None])
    print(f"300 deployments: median {median_s:.2g} s, 90th percentile {p90_s:.2g} s, slowest {most_s:.2g} s")
    print(
        f"{len(gaps)} are feasible; {np.sum(gaps <= 1e-3)} reach max_gap; the worst gap is {gaps.max():.2g}"
    )


def large():
    for radio in RADIOS:
        scenarios = [Scenario.from_dict(crowded_band(50, 600, radio, seed)) for seed in SEEDS]
        seconds, plans = zip(*(cpu_seconds(real_valued, scenario) for scenario in scenarios), strict=True)
        worst_gap = max(plan.gap for plan in plans)
        print(f"50 sensors, 600 epochs, {radio}: {np.median(seconds):.1f} s, worst gap {worst_gap:.0e}")


def growth():
    print("| Sensors | Epochs | `solve` | Its arrays at their peak | `gap` |\n|--:|--:|--:|--:|--:|")
    documents = [crowded_band(10, epochs, "law", 0) for epochs in (200, 2000, 16_000)]
    for document in [*documents, long_trace(10 * DAY_S, "law", 0)]:
        scenario = Scenario.from_dict(document)
        seconds, plan = min((cpu_seconds(real_valued, scenario) for _ in range(2)), key=lambda run: run[0])
        tracemalloc.start()
        real_valued(scenario)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        sizes = f"| {len(scenario.senders)} | {len(scenario.epoch_ends_s):,}"
        print(f"{sizes} | {seconds:.2g} s | {peak_mb:.0f} MB | {plan.gap:.0e} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # seeded scenarios are not always plausible
    solve(Scenario.from_dict(crowded_band(2, 10, "law", 0)))  # compiles
    parts = {
        "speed": speed,
        "fleets": fleets,
        "deployments": deployments,
        "large": large,
        "growth": growth,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
