"""The planner's speed beside CVXPY + Clarabel, its growth with size, and its start-up.

    python benchmarks/solver.py [speed] [codecs] [scaling] [startup]

Times are the process's CPU time, for `merged`, audit included. The two solvers take turns in one
warm process, so that other work on the machine slows both alike. Each has the best of three rounds,
and the table holds medians over the seeds.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from curveplan import Scenario, solve
from solver_cases import mixed_scenario, plain_scenario, with_codecs

SEEDS, ROUNDS = range(5), 3
KINDS = {"plain": plain_scenario, "mixed": mixed_scenario}


def cpu_seconds(function, *arguments, calls=1):
    start = time.process_time()
    for _ in range(calls):
        result = function(*arguments)
    return (time.process_time() - start) / calls, result


def plan(scenario):
    return solve(scenario, "merged", whole_samples=False)


def race(document):
    """Seconds by default, in real-valued samples and for CVXPY; the default's gap; if CVXPY is optimal."""
    from solver_reference import solve_with_cvxpy  # here, so that `scaling` does not count its memory

    scenario, calls = Scenario.from_dict(document), max(3, 2000 // len(document["tasks"]))
    default_s, default = cpu_seconds(solve, scenario, calls=1 + calls // 10)
    real_s, real = cpu_seconds(plan, scenario, calls=calls)
    cvxpy_s, theirs = cpu_seconds(solve_with_cvxpy, document)
    return default_s, real_s, cvxpy_s, default.gap, abs(theirs.objective / real.objective - 1) <= 1e-6


def speed():
    race(mixed_scenario(20, 0))
    race(plain_scenario(20, 0))
    print(
        "| Scenario | Tasks | CVXPY | Default | Ratio | Worst `gap` | Real-valued | Ratio | CVXPY optimal |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for name, make in KINDS.items():
        for tasks in (20, 100, 1000):
            races = np.min([[race(make(tasks, seed)) for seed in SEEDS] for _ in range(ROUNDS)], axis=0)
            default_ms, real_ms, cvxpy_ms = 1e3 * np.median(races[:, :3], axis=0)
            default_ratio, real_ratio = np.median(races[:, 2:3] / races[:, :2], axis=0)
            print(
                f"| {name} | {tasks:,} | {cvxpy_ms:.0f} ms | {default_ms:.2g} ms | {default_ratio:.0f} "
                f"| {races[:, 3].max():.0e} | {real_ms:.2g} ms | {real_ratio:.0f} "
                f"| {races[:, 4].sum():.0f} of {len(SEEDS)} |"
            )


def codecs():
    solve(Scenario.from_dict(with_codecs(mixed_scenario(20, 0), 5, 0)))
    solve(Scenario.from_dict(with_codecs(plain_scenario(20, 0), 5, 0)))
    print("| Scenario | Tasks, 5 codecs each | `solve` | Slowest | Worst `gap` | `runners_up`, when read |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, make in KINDS.items():
        for tasks in (100, 1000):
            scenarios = [Scenario.from_dict(with_codecs(make(tasks, seed), 5, seed)) for seed in SEEDS]
            solve_s, plans = zip(*(cpu_seconds(solve, scenario) for scenario in scenarios), strict=True)
            runners_up_s = np.median([cpu_seconds(getattr, each, "runners_up")[0] for each in plans])
            print(
                f"| {name} | {tasks:,} | {np.median(solve_s):.2g} s | {max(solve_s):.2g} s "
                f"| {max(each.gap for each in plans):.0e} | {runners_up_s:.2g} s |"
            )


def scaling():
    plan(Scenario.from_dict(mixed_scenario(5, 0)))
    for tasks in (10_000, 100_000, 1_000_000):
        document = mixed_scenario(tasks, 0)  # kept, so that the peak counts the caller's dict too
        check_s, scenario = cpu_seconds(Scenario.from_dict, document)
        solve_s, gap = min(cpu_seconds(lambda given: plan(given).gap, scenario) for _ in range(3))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(
            f"{tasks:>9,} tasks: checked in {check_s:.2f} s, solved in {solve_s:.2f} s, "
            f"gap {gap:.1g}, peak memory {peak / 1e9:.2f} GB"
        )


def startup():
    program = (
        "import time, solver_cases, curveplan;"
        "curveplan.solve(curveplan.Scenario.from_dict(solver_cases.mixed_scenario(5, 0)));"
        "print(f'{time.process_time():.1f}')"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": sys.path[0]}
        for name in ("compiling", "from the cache"):
            seconds = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
            print(f"import and first plan, {name}: {seconds.strip()} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "codecs", "scaling", "startup"):
        {"speed": speed, "codecs": codecs, "scaling": scaling, "startup": startup}[part]()
