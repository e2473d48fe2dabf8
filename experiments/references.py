"""Plain Monte Carlo references for the benchmarks, with none of the library's samplers, evaluators or solvers.

python experiments/references.py pipeline-joint --paths 2000000
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import activerel as ar
from activerel import benchmarks
from activerel.problem.arrays import Array


def simulate(problem: ar.Problem, paths: int, rng: np.random.Generator) -> Iterator[Any]:
    """Yield what the model returns for blocks of paths × instants. The variables must be independent."""
    assert problem.model and not problem.correlation
    times, roots = problem.times, {}
    for name, process in problem.processes.items():
        if isinstance(process, ar.Process):
            values, vectors = np.linalg.eigh(process.correlation(times[:, None], times))
            roots[name] = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-11].T

    block = max(100_000 // len(times), 1)
    for done in range(0, paths, block):
        size = min(block, paths - done)
        inputs = {name: x.from_normal(rng.standard_normal((size, 1))) for name, x in problem.variables.items()}
        for name, process in problem.processes.items():
            if isinstance(process, ar.GammaProcess):
                shapes = np.diff(process.shape_at(times), prepend=0)
                inputs[name] = rng.gamma(shapes, process.scale, (size, len(times))).cumsum(axis=1)
            else:
                gaussian = rng.standard_normal((size, len(roots[name]))) @ roots[name]
                inputs[name] = process.marginal.from_normal(gaussian)
        yield problem.model(**inputs, **({"t": times} if problem.takes_time else {}))


def first_passage(problem: ar.Problem, paths: int, rng: np.random.Generator) -> Array:
    """Return the share of paths that have failed by each instant."""
    failed = np.zeros(len(problem.times))
    for output in simulate(problem, paths, rng):
        g = output.resistance - output.load if isinstance(output, ar.Margin) else output
        failed += np.logical_or.accumulate(g <= 0, axis=1).sum(axis=0)
    return failed / paths


def main() -> None:
    """Print each benchmark's curve beside the reference on record."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="+", choices=benchmarks.names(), metavar="NAME")
    parser.add_argument("--paths", type=int, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for benchmark in map(benchmarks.get, arguments.names):
        times = benchmark.problem.times
        pf = first_passage(benchmark.problem, arguments.paths, np.random.default_rng(arguments.seed))
        cov = np.sqrt((1 - pf[-1]) / (arguments.paths * pf[-1])) if pf[-1] else np.inf
        print(f"{benchmark.name}: {pf[-1]:.4g} with CoV {cov:.2%}; on record {benchmark.reference:.4g}")
        quarters = np.unique(np.rint(np.arange(1, 5) / 4 * (len(times) - 1)).astype(int))
        print("  " + ", ".join(f"({times[i]:.5g}, {pf[i]:.4g})" for i in quarters))


if __name__ == "__main__":
    main()
