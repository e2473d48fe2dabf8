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


def sleeping(problem: ar.Problem, seconds: float) -> ar.Problem:
    """Return the problem with calls that take `seconds`, give or take a fifth."""
    model: Any = problem.model

    def slow(**point: float) -> Any:
        time.sleep(seconds * random.Random(repr(point)).uniform(0.8, 1.2))
        return model(**point)

    return problem.replace(model=slow, vectorized=False)


def main() -> None:
    """Print calls, seconds and error for each seed, and the ratios of the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    tube = benchmarks.get("tube")
    with warnings.catch_warnings(action="ignore"):  # loads torch before the clock starts
        ar.analyze(tube.problem, rng=0, max_calls=tube.problem.dimension + 4)
    totals = {workers: np.zeros(2) for workers in (1, given.workers)}
    for seed in range(given.seeds):
        for workers, total in totals.items():
            result = ar.analyze(sleeping(tube.problem, given.seconds), rng=seed, workers=workers)
            total += result.calls, result.seconds
            error = result.pf / tube.reference - 1
            print(f"seed {seed}, {workers} at a time: {result.calls} calls, {result.seconds:.1f} s, error {error:+.1%}")
    calls, seconds = totals[given.workers] / totals[1]
    print(f"{1 / seconds:.2f} times sooner, for {calls:.2f} times the calls")


if __name__ == "__main__":
    main()
