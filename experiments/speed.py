"""Time and peak memory, each case in a process of its own.

Run on an idle Linux or macOS machine: python experiments/speed.py
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from learning_tables import FIRST_SEED
from study import on_grid

import activerel as ar
from activerel import benchmarks
from activerel.report.tables import Table

CASES: list[tuple[str, int | None, str, dict[str, Any]]] = [
    ("beam-10y", None, "auto", {}),
    ("beam-10y", 3000, "auto", {}),
    ("beam-10y", None, "ibio-ilcb", {}),
    ("beam-10y", None, "mcs", {"samples": 100_000}),
    ("beam-10y", None, "mcs", {"samples": 1_000_000}),
    *(("frame", None, "auto", {"tolerance": 0.005, "max_calls": calls}) for calls in (40, 80, 150)),
    ("duffing", None, "auto", {}),
    ("fire", None, "auto", {}),
    ("fire", 901, "auto", {}),
]


def measure(name: str, nodes: int | None, method: str, options: dict[str, Any]) -> list[str]:
    """Return one row. Loading torch, which a process does once, is left out of the time."""
    if method != "mcs":
        import torch  # noqa: F401

    problem = benchmarks.get(name).problem
    problem = on_grid(problem, nodes) if nodes else problem
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=ar.ActiveRelWarning):
        result = ar.analyze(problem, method, rng=FIRST_SEED, **options)
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    label = ", ".join([f"`{method}`", *(f"`{key}={value}`" for key, value in options.items())])
    return [name, label, f"{len(problem.times):,}", f"{result.calls:,}", f"{seconds:.1f}", f"{megabytes:.0f}"]


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        rows = list(processes.map(measure, *zip(*CASES, strict=True)))
    print(Table(["Problem", "Method", "Instants", "Calls", "CPU seconds", "Peak MB"], rows, names=2).markdown())
