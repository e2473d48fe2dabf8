"""What makes two runs the same, so that a saved one may stand for another. Names and references play no part."""

import hashlib
import json
import pkgutil
from importlib import metadata
from typing import Any

import numpy as np

from activerel.comparison.cases import Case
from activerel.comparison.variants import Variant
from activerel.evaluation.fingerprint import fingerprint
from activerel.learning import ActiveLearning
from activerel.learning.for_solver import TrainedFor
from activerel.learning.parts import REVISION
from activerel.method import options_of
from activerel.problem.jumps import JumpProcess
from activerel.result import plain


def case_digest(case: Case) -> str:
    """Digest the model, and the inputs by their values, which also tells apart functions that have the same name."""
    problem, times = case.problem, case.problem.times
    scores = np.sin(np.arange(1.0, 1 + len(times) * problem.dimension)).reshape(len(times), -1)
    numbers = [problem.from_normal(3 * scores, times), problem.from_normal(-2 * scores, times)]
    for process in problem.processes.values():
        if isinstance(process, JumpProcess):
            numbers.append(np.array([process.clock.rate, process.clock.interval or 0, process.clock.duration]))
        elif hasattr(process, "correlation"):
            numbers += [process.correlation(t, times) for t in times[[0, len(times) // 2]]]
        else:
            numbers.append(process.from_normal(np.sin(np.arange(1.0, 1 + process.terms(times)))[None], times))
    rounded = [f"{x:.9g}" for array in numbers for x in np.ravel(array)]
    expansions = [repr(getattr(process, "expansion", None)) for process in problem.processes.values()]
    settings = (problem.columns, problem.constants, problem.system, case.on_failure, case.retries)
    seen = [(each.describe(), fingerprint(each.function), getattr(each, "log", None)) for each in problem.observations]
    return _digest(fingerprint(problem.model), settings, expansions, rounded, *seen)


def variant_digest(variant: Variant, first_release: bool = False) -> str:
    """Digest the method with all its options, and the code of any part that is the user's own.

    With `first_release`, it is the digest under which version 0.1.0 saved the runs of this method.
    """
    method = variant.configured()
    solver = getattr(method, "solver", method)
    options = {key: _part(value) for key, value in options_of(solver).items()}
    own = None if type(solver).__module__.startswith("activerel.") else fingerprint(solver.solve)
    budget = getattr(method, "max_calls", None)
    if first_release and options.get("safeguards", True) is None:
        del options["safeguards"]
    if not first_release and isinstance(method, ActiveLearning | TrainedFor):
        options["revision"] = REVISION
    version = "0.1.0" if first_release else metadata.version("activerel")
    return _digest(version, type(method).__name__, method.name, budget, own, options)


def run_name(problem: str, variant: str, seed: int) -> str:
    """Return the name of a run's file, from the two digests."""
    return f"{problem}-{variant}-{seed}.json"


def _part(value: Any) -> Any:
    if isinstance(value, str) and ":" in value:
        value = pkgutil.resolve_name(value)
    if value is None or isinstance(value, str | int | float | list | tuple):
        return value
    return type(value).__name__, fingerprint(value)


def _digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()[:12]
