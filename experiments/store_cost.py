"""What the store costs: a commit, and opening and resuming as it grows tenfold.

Run: python experiments/store_cost.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import activerel as ar
from activerel.evaluation import Response, Store


def main() -> None:
    """Print the times."""
    inputs = dict.fromkeys("abcde", ar.Normal(mean=0, std=1))
    problem = ar.Problem(lambda a, b, c, d, e: 2 - a, inputs)
    with tempfile.TemporaryDirectory() as folder:
        with Store(Path(folder, "slow.db")).open(problem) as ledger:
            started = time.perf_counter()
            for point in np.random.default_rng(0).normal(size=(100, 1, 5)):
                ledger.record(point, Response(np.ones(1)), seconds=3600)
            print(f"- A commit that waits for the disk: {(time.perf_counter() - started) * 10:.1f} ms.")
        for calls in (5_000, 50_000):
            path = Path(folder, f"{calls}.db")
            first, again = (ar.analyze(problem, "mcs", samples=calls, rng=0, store=path) for _ in range(2))
            print(
                f"- {calls:,} quick calls: {first.seconds / calls * 1e3:.2f} ms each, "
                f"{path.stat().st_size / calls:.0f} bytes each. "
                f"The rerun takes {again.seconds:.2f} s and {again.calls} calls."
            )


if __name__ == "__main__":
    main()
