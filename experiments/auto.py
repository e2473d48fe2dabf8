"""Calls, error and coverage of the default method.

python experiments/auto.py scores [NAME ...] [--method M]   on benchmarks
python experiments/auto.py ablation                         what each part earns
python experiments/auto.py dimension [N ...]                against the number of inputs
python experiments/auto.py hard                             on hidden modes and short spells
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
from hard_cases import Case, all_curved, hidden_mode, many_loads, spell

import activerel as ar
from activerel import benchmarks
from activerel.surrogate import Averaged

ABLATIONS: dict[str, dict[str, Any]] = {
    "auto": {},
    "no audit": {"audit": False},
    "no kinks": {"kernel": Averaged(kinks=False)},
    "one kernel by maximum likelihood": {"kernel": "squared-exponential"},
    "U in place of variance reduction": {"learning": "u"},
    "plain Latin hypercube of 12": {"design": "latin-hypercube", "initial": 12},
    "plain pool": {"pool": "plain", "samples": 2500},
}


def benchmark(name: str) -> Case:
    """Return a benchmark and its reference."""
    return benchmarks.get(name).problem, benchmarks.get(name).reference


def row(label: str, case: Case, seeds: range, method: str = "auto", **options: Any) -> None:
    """Print one row. A run is fooled if it converged, is over 20% off, and its interval misses the reference."""
    (problem, reference), start = case, time.process_time()
    results = [ar.analyze(problem, method, rng=seed, **options) for seed in seeds]
    error = np.array([result.pf / reference - 1 for result in results])
    covered = np.array([r.interval is not None and r.interval[0] <= reference <= r.interval[1] for r in results])
    converged = np.array([result.converged for result in results])
    counts = (f"{sum(flags)}/{len(seeds)}" for flags in (covered, converged, converged & ~covered & (abs(error) > 0.2)))
    figures = f"{np.mean([result.calls for result in results]):.1f} | {np.sqrt(np.mean(error**2)):.1%}"
    seconds = (time.process_time() - start) / len(seeds)
    print(f"| {label} | {reference:.2e} | {figures} | {' | '.join(counts)} | {seconds:.0f} |", flush=True)


def main() -> None:
    """Run one study."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["scores", "ablation", "dimension", "hard"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=5000, help="the constants were tuned on seeds below 1000")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    warnings.simplefilter("ignore", ar.ActiveRelWarning)
    print("| Case | Pf | Calls | RMS error | Covered | Converged | Fooled | CPU seconds |\n" + "|---" * 8 + "|")
    if given.study == "scores":
        for name in given.names or ["polynomial", "beam-10y", "tube", "dome"]:
            row(name, benchmark(name), seeds, given.method)
    elif given.study == "ablation":
        for name, case in {"tube": benchmark("tube"), "hidden mode": hidden_mode(4, 4)}.items():
            for label, options in ABLATIONS.items():
                row(f"{name}: {label}", case, seeds, max_calls=40, **options)
    elif given.study == "dimension":
        for dimension in map(int, given.names or [30, 60]):
            row(f"{dimension} inputs, loads add up", many_loads(dimension), seeds)
        row("30 inputs, all curved alike", all_curved(30), seeds[:1])
    else:
        for width in (1.5, 0.4):
            row(f"spell of ±{width} years", spell(width), seeds)
        for dimension, steepness in ((4, 4), (4, 12), (8, 4)):
            row(
                f"hidden mode, {dimension} inputs, {steepness}× steeper",
                hidden_mode(dimension, steepness),
                seeds,
                max_calls=70,
            )


if __name__ == "__main__":
    main()
