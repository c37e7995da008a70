"""Solve seeded scenarios of every kind by both methods, and audit each plan.

    python benchmarks/solver_fuzz.py 5000 [--first SEED] [--most-tasks N] [--wild] [--whole] [--tight]

It counts the outcomes, lists the seeds of any that failed, and then exits with status 1.
"""

import argparse
import sys
import warnings
from collections import defaultdict

import numpy as np
from curveplan import Scenario, solve
from curveplan.errors import ImplausibleWarning, InfeasibleError, OutOfRangeError, SolveError
from curveplan.planning.solver import METHODS
from solver_audit import faults
from solver_cases import random_scenario, tightened, with_twins


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--most-tasks", type=int, default=100)
    parser.add_argument("--wild", action="store_true", help="quantities many orders of magnitude apart")
    parser.add_argument("--whole", action="store_true", help="whole samples")
    parser.add_argument("--tight", action="store_true", help="ties, and limits that are only just met")
    settings = parser.parse_args()
    warnings.simplefilter("ignore", ImplausibleWarning)  # most of these scenarios are

    refused, failed, gaps = defaultdict(int), defaultdict(list), []
    for seed in range(settings.first, settings.first + settings.count):
        drawn = random_scenario(seed, wild=settings.wild, most_tasks=settings.most_tasks)
        if settings.tight and seed % 4 == 0:
            drawn = with_twins(drawn)
        for method in METHODS:
            document, plan = drawn, None
            try:
                plan = solve(Scenario.from_dict(document), method, settings.whole)
                if settings.tight:
                    document = tightened(document, plan, seed)
                    plan = solve(Scenario.from_dict(document), method, settings.whole)
            except (InfeasibleError, OutOfRangeError) as error:
                if plan:
                    failed["refused, though a plan fits"].append((seed, method))
                else:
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
