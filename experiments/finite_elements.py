"""Calls and error of a method on the finite-element examples.

Run: python experiments/finite_elements.py [truss dome bridge] [--method auto] [--seeds 10]
"""

import argparse
from pathlib import Path

import numpy as np

import activerel as ar
from activerel import benchmarks, config
from activerel.benchmarks.fem import bridge

REFERENCES = {
    "truss": lambda: benchmarks.get("truss23").reference,
    "dome": lambda: benchmarks.get("dome").reference,
    "bridge": bridge.reference,
}


def main() -> None:
    """Print one line for each example."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(REFERENCES))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    for name in given.examples:
        problem = config.load(Path(__file__).parents[1] / "configs" / f"{name}.toml").problem
        reference = REFERENCES[name]()
        results = [ar.analyze(problem, given.method, rng=seed) for seed in range(given.seeds)]
        calls, errors = [r.calls for r in results], np.array([r.pf / reference - 1 for r in results])
        covered = sum(bool(r.interval and r.interval[0] <= reference <= r.interval[1]) for r in results)
        print(
            f"{name}: reference {reference:.4g}, calls {np.mean(calls):.1f} ({min(calls)} to {max(calls)}), "
            f"RMS error {np.sqrt(np.mean(errors**2)):.1%}, converged {sum(r.converged for r in results)} "
            f"and covered {covered} of {given.seeds}",
            flush=True,
        )


if __name__ == "__main__":
    main()
