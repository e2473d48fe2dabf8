"""What is recorded of every analysis, whatever its method: the steps, the seed, the options and the call."""

import dataclasses
import datetime
import hashlib
import inspect
import json
import math
import platform
import re
import sys
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from activerel import checks
from activerel.method import Method, options_of
from activerel.problem import Problem
from activerel.result import Result
from activerel.solution import Curve, Progress, Solution, Step, plain
from activerel.statement import Statement, formula_of

_KEPT_STEPS = 200
_ADDRESS = re.compile(" at 0x[0-9a-fA-F]+")
_SUSPICIOUSLY_HIGH, _SUSPICIOUSLY_LOW = 0.6, 1e-12


class Steps:
    """Passes each step on, and keeps an even sample of those with an estimate."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._seen, self._stride = progress, 0, 1
        self._kept: list[Step] = []
        self._last: Step | None = None

    def __call__(self, step: Step) -> None:
        if math.isfinite(step.pf):
            self._kept += [step] * (self._seen % self._stride == 0)
            self._last, self._seen = step, self._seen + 1
            if len(self._kept) > _KEPT_STEPS:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        if self._progress:
            self._progress(step)

    @property
    def history(self) -> tuple[Step, ...]:
        return (*(step for step in self._kept if step is not self._last), self._last) if self._last else ()

    def result(self, problem: Problem) -> Result | None:
        last = self._last
        return Result(last.pf, Curve(problem.times[-1:], np.array([last.pf])), False, "") if last else None


def run_label(problem: Problem, method: Method, seed: int) -> str:
    """Return what marks the calls of this analysis in a store. A larger budget continues the same analysis."""
    options = {key: value for key, value in options_of(method).items() if key != "max_calls"}
    if options.get("safeguards", True) is None:  # stores of format 1 were labelled without this option
        del options["safeguards"]
    described = {key: value for key, value in problem.describe().items() if key != "labels"}
    text = json.dumps(plain([described | {"name": ""}, method.name, options, seed]))
    return hashlib.sha256(_ADDRESS.sub("", text).encode()).hexdigest()[:12]


def completed(
    result: Solution, problem: Problem, method: Method, seed: int, calls: int, seconds: float, repeat: str
) -> Result:
    """Return a method's result with what every result says. `repeat` is the call that would make it again."""
    model = Statement.of(problem)
    return dataclasses.replace(
        Result(**{field.name: getattr(result, field.name) for field in dataclasses.fields(Solution)}),
        configured=method,
        calls=calls,
        warnings=(
            *([] if result.converged else [result.status]),
            *result.warnings,
            *problem.warnings,
            *_doubts_about_the_margin(result),
        ),
        method=method.name,
        options=plain(options_of(method)),
        seed=seed,
        versions=versions(),
        seconds=seconds,
        description=problem.describe(),
        problem=problem,
        record={"date": datetime.date.today().isoformat(), "model": model.rows, "files": model.files, "repeat": repeat},
    )


def with_record(result: Result, **entries: Any) -> Result:
    """Return the result with these entries in its record."""
    return dataclasses.replace(result, record={**result.record, **entries})


def python_call(verb: str, /, *arguments: Any, **options: Any) -> str:
    """Return `ar.verb(problem, ...)` as the user would type it. Options that are None are left out."""
    given = [*map(_typed, arguments), *(f"{key}={_typed(v)}" for key, v in options.items() if v is not None)]
    return f"ar.{verb}({', '.join(['problem', *given])})"


class Name(str):
    """Stands in a call for an object that only the user has."""


def _typed(value: Any) -> str:
    if isinstance(value, Name):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _typed(value.tolist())
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {_typed(item)}' for key, item in value.items())}}}"
    for kind, (first, last) in ((list, "[]"), (tuple, "()"), (set, "{}")):
        if isinstance(value, kind):
            return f"{first}{', '.join(map(_typed, value))}{',' * (kind is tuple and len(value) == 1)}{last}"
    if (name := getattr(value, "__name__", None)) == "<lambda>":
        return f"lambda {str(inspect.signature(value))[1:-1]}: {formula_of(value) or '...'}"
    if isinstance(name, str):
        return name
    if dataclasses.is_dataclass(value):
        own = [(f, _typed(getattr(value, f.name))) for f in dataclasses.fields(value) if f.init]
        changed = ", ".join(f"{f.name}={text}" for f, text in own if text != _typed(f.default))
        name = type(value).__name__
        return f"{'ar.' * (getattr(sys.modules['activerel'], name, None) is type(value))}{name}({changed})"
    return _ADDRESS.sub("", repr(value))


def with_fingerprint(result: Solution, fingerprint: Mapping[str, Any] | None) -> Solution:
    """Return the result with a surrogate that knows which model made its calls."""
    if result.surrogate is None or result.surrogate.fingerprint == fingerprint:
        return result
    return dataclasses.replace(result, surrogate=dataclasses.replace(result.surrogate, fingerprint=fingerprint))


def _doubts_about_the_margin(result: Solution) -> list[str]:
    if result.curve.pf[0] > _SUSPICIOUSLY_HIGH:
        doubt = "The margin may have its sign reversed, or mix units: most of the probability fails from the start."
    elif (result.interval[1] if result.interval and not result.surrogate else result.pf) <= _SUSPICIOUSLY_LOW:
        doubt = "Failure is all but impossible. Check the units, and that the model returns no ratio or bare stress."
    else:
        return []
    return [f"{doubt} Failure is g <= 0, as in resistance - load."]


def as_seed(rng: int | np.random.Generator | None) -> int:
    """Return the seed to record: the one given, or one drawn from the generator or from fresh entropy."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**32))
    return checks.count("The seed", rng, least=0)


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that shape a result."""
    packages = ("activerel", "numpy", "scipy", "torch")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}
