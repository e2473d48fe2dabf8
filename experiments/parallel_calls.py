"""How much sooner several workers finish the cantilever tube than one, with a model that sleeps.

Run: python experiments/parallel_calls.py [--seconds 10] [--workers 4] [--seeds 3]
"""

import argparse
import random
import time
import warnings
from typing import Any

import numpy as np

import activerel as ar
from activerel import benchmarks
from activerel.report.tables import Table


def sleeping(problem: ar.Problem, seconds: float) -> ar.Problem:
    """Return the problem with calls that take `seconds`, give or take a fifth."""
    model: Any = problem.model

    def slow(**point: float) -> Any:
        time.sleep(seconds * random.Random(repr(point)).uniform(0.8, 1.2))
        return model(**point)

    return problem.replace(model=slow, vectorized=False)


def main() -> None:
    """Print the means over the seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    tube = benchmarks.get("tube")
    with warnings.catch_warnings(action="ignore"):  # loads torch before the clock starts
        ar.analyze(tube.problem, rng=0, max_calls=tube.problem.dimension + 4)
    rows = []
    for workers in (1, given.workers):
        seeds = range(given.first, given.first + given.seeds)
        results = [ar.analyze(sleeping(tube.problem, given.seconds), rng=seed, workers=workers) for seed in seeds]
        calls, seconds, square = np.mean([(r.calls, r.seconds, (r.pf / tube.reference - 1) ** 2) for r in results], 0)
        rows.append([str(workers), f"{calls:.1f}", f"{seconds:.0f}", f"{np.sqrt(square):.1%}"])
    print(Table(["Workers", "Calls", "Seconds", "RMS error"], rows).markdown())


if __name__ == "__main__":
    main()
