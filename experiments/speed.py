"""Time and peak memory on the corroded beam, side by side, each case in a process of its own.

Run on an idle Linux or macOS machine: python experiments/speed.py
"""

import dataclasses
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import activerel as ar
from activerel import benchmarks

CASES: list[tuple[str, int, dict[str, Any]]] = [
    ("auto", 300, {}),
    ("ibio-ilcb", 300, {}),
    ("auto", 3000, {}),
    ("auto", 300, {"samples": 25_000}),
    ("mcs", 300, {"samples": 100_000}),
    ("mcs", 300, {"samples": 1_000_000}),
]


def measure(method: str, nodes: int, options: dict[str, Any]) -> str:
    """Return one row. Loading torch, which a process does once, is left out of the time."""
    if method != "mcs":
        import torch  # noqa: F401

    problem = benchmarks.get("beam-10y").problem
    assert problem.time
    problem = problem.replace(time=dataclasses.replace(problem.time, nodes=nodes))
    start = time.perf_counter()
    result = ar.analyze(problem, method, rng=5000, **options)
    seconds = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    label = " ".join([f"`{method}`", *(f"`{key}={value}`" for key, value in options.items())])
    paths = result.details.get("paths", options.get("samples"))
    return f"| {label} | {nodes} | {paths:,} | {result.calls:,} | {seconds:.1f} | {megabytes:.0f} |"


if __name__ == "__main__":
    print("| Method | Nodes | Final paths | Calls | Seconds | Peak MB |\n" + "|---" * 6 + "|")
    for case in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(measure, *case).result(), flush=True)
