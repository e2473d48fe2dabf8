"""Each solver's bias, scatter and calls, and its accuracy on a trained surrogate.

python experiments/solvers.py bias
python experiments/solvers.py scatter --seeds 50
python experiments/solvers.py surrogate --seeds 3
"""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

import activerel as ar
from activerel import benchmarks

NEARLY_NOISELESS: dict[str, dict[str, Any]] = {
    "form": {},
    "phi2": {},
    "ephi2+": {},
    "epa": {},
    "epa exact": {"exact": True},
    "decoupling": {"samples": 65_536, "voronoi": False, "horizons": 1},
    "fmspa": {"samples": 20_000},
}
SAMPLED: dict[str, dict[str, Any]] = {
    "importance": {},
    "subset": {},
    "decoupling": {"horizons": 1},
    "decoupling equal": {"horizons": 1, "voronoi": False},
    "fmspa": {},
}
ON_SURROGATE = ("phi2", "phi2+", "ephi2", "ephi2+", "epa", "decoupling", "fmspa")


def row(*cells: object) -> None:
    """Print one line of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    """Print the first two lines of a Markdown table."""
    row(*cells)
    row("---", *["--:"] * (len(cells) - 1))


def bias(names: Sequence[str], methods: Sequence[str], seeds: range) -> None:
    """Print the error against the reference, with so many samples that little of it is scatter."""
    methods = methods or list(NEARLY_NOISELESS)
    header("Problem", *methods)
    for name in names or ("polynomial", "beam-30y", "tube", "beam-20y", "truss23", "pipeline", "pipeline-joint"):
        benchmark, cells = benchmarks.get(name), []
        for label in methods:
            try:
                result = ar.analyze(benchmark.problem, label.split()[0], rng=seeds[0], **NEARLY_NOISELESS[label])
            except ar.InputError:
                cells.append("refused")
            else:
                error = f"{result.pf / benchmark.reference - 1:+.0%}" if result.pf >= 0 else "none"
                cells.append(error + ", not converged" * (not result.converged))
        row(name, *cells)


def scatter(names: Sequence[str], methods: Sequence[str], seeds: range) -> None:
    """Print how the sampling methods scatter between seeds, beside what they report."""
    header("Problem", "Method", "Calls", "Mean error", "Scatter", "Reported", "Interval covers")
    for name in names or ("beam-30y",):
        benchmark = benchmarks.get(name)
        for label in methods or SAMPLED:
            results = [ar.analyze(benchmark.problem, label.split()[0], rng=seed, **SAMPLED[label]) for seed in seeds]
            pf, cov, calls = np.array([(r.pf, r.cov, r.calls) for r in results]).T
            covers = [r.interval[0] <= benchmark.reference <= r.interval[1] for r in results if r.interval]
            errors = f"{pf.mean() / benchmark.reference - 1:+.1%}", f"{pf.std(ddof=1) / pf.mean():.1%}"
            covered = f"{sum(covers)} of {len(covers)}" if covers else "none given"
            row(name, label, f"{calls.mean():,.0f}", *errors, f"{cov.mean():.1%}", covered)


def surrogate(names: Sequence[str], methods: Sequence[str], seeds: range) -> None:
    """Print the largest difference from the solver's own answer on the true model, and the most calls."""
    names = names or ("polynomial", "beam-30y", "tube")
    header("Method", *names)
    for method in methods or ON_SURROGATE:
        cells = []
        for name in names:
            problem = benchmarks.get(name).problem
            trained = [ar.analyze(problem, method, rng=seed, on="surrogate") for seed in seeds]
            worst = max(abs(r.pf / ar.analyze(problem, method, rng=r.seed).pf - 1) for r in trained)
            unsettled = sum(not r.converged for r in trained)
            cells.append(f"{worst:.1%}, {max(r.calls for r in trained)}" + f", {unsettled} unsettled" * bool(unsettled))
        row(method, *cells)


def main() -> None:
    """Run one study."""
    studies = {study.__name__: study for study in (bias, scatter, surrogate)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--problems", nargs="+", default=())
    parser.add_argument("--methods", nargs="+", default=())
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ar.ActiveRelWarning)
    studies[given.study](given.problems, given.methods, range(given.first, given.first + given.seeds))


if __name__ == "__main__":
    main()
