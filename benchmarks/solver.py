"""The planner's speed beside CVXPY + Clarabel, its growth with size, and its start-up.

    python benchmarks/solver.py [speed] [scaling] [startup]

Times are the process's CPU time, for `merged` in real-valued samples. The two solvers take turns in
one warm process, so that other work on the machine slows both alike.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from curveplan import Scenario, solve
from solver_cases import mixed_scenario, plain_scenario

SEEDS, ROUNDS = range(5), 3


def cpu_seconds(function, *arguments, calls=1):
    start = time.process_time()
    for _ in range(calls):
        result = function(*arguments)
    return (time.process_time() - start) / calls, result


def plan(scenario):
    return solve(scenario, "merged", whole_samples=False)


def race(document):
    """Seconds to check the scenario, to solve it, for CVXPY and for Clarabel alone; and if the two agree."""
    from solver_reference import solve_with_cvxpy  # here, so that `scaling` does not count its memory

    calls = max(5, 1000 // len(document["tasks"]))
    check_s, scenario = cpu_seconds(Scenario.from_dict, document, calls=calls)
    solve_s, ours = cpu_seconds(plan, scenario, calls=calls)
    cvxpy_s, theirs = cpu_seconds(solve_with_cvxpy, document)
    return check_s, solve_s, cvxpy_s, theirs.solver_s, abs(theirs.objective / ours.objective - 1) <= 1e-6


def speed():
    race(mixed_scenario(5, 0))
    print(
        "| Scenario | Tasks | `solve` | CVXPY | Clarabel alone | Ratio | With `from_dict` | CVXPY optimal |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, make in (("plain", plain_scenario), ("mixed", mixed_scenario)):
        for tasks in (5, 100, 1000):
            races = np.array([race(make(tasks, seed)) for seed in SEEDS for _ in range(ROUNDS)])
            check_ms, solve_ms, cvxpy_ms, clarabel_ms = 1e3 * np.median(races[:, :4], axis=0)
            print(
                f"| {name} | {tasks:,} | {solve_ms:.2g} ms | {cvxpy_ms:.0f} ms | {clarabel_ms:.3g} ms "
                f"| {cvxpy_ms / solve_ms:.0f} | {cvxpy_ms / (check_ms + solve_ms):.0f} "
                f"| {races[:, 4].sum() / ROUNDS:.0f} of {len(SEEDS)} |"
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
    for part in sys.argv[1:] or ("speed", "scaling", "startup"):
        {"speed": speed, "scaling": scaling, "startup": startup}[part]()
