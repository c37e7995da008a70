"""Solve seeded scenarios of every kind by both methods, and audit each plan.

    python benchmarks/solver_fuzz.py 5000 [--first SEED] [--most-tasks N] [--wild] [--whole]

It counts the outcomes, lists the seeds of any that failed, and then exits with status 1.
"""

import argparse
import sys
from collections import defaultdict

import numpy as np
from solver_audit import faults
from solver_cases import random_scenario

from curveplan import Scenario, solve
from curveplan.planning import METHODS, InfeasibleError, OutOfRangeError, SolveError


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--most-tasks", type=int, default=100)
    parser.add_argument("--wild", action="store_true", help="quantities many orders of magnitude apart")
    parser.add_argument("--whole", action="store_true", help="whole samples")
    settings = parser.parse_args()

    refused, failed, gaps = defaultdict(int), defaultdict(list), []
    for seed in range(settings.first, settings.first + settings.count):
        document = random_scenario(seed, wild=settings.wild, most_tasks=settings.most_tasks)
        for method in METHODS:
            try:
                plan = solve(Scenario.from_dict(document), method, settings.whole)
            except (InfeasibleError, OutOfRangeError) as error:
                refused[type(error).__name__] += 1
            except SolveError as error:
                failed[str(error)[:42]].append((seed, method))
            else:
                gaps.append(plan.gap)
                for fault in faults(document, plan):
                    failed[fault].append((seed, method))
    median, most, worst = np.quantile(gaps, (0.5, 0.95, 1))
    print(f"{len(gaps)} plans; gap: median {median:.1e}, 95% {most:.1e}, worst {worst:.1e}")
    print(f"refused: {dict(refused)}; failed: {dict(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
