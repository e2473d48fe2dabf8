"""One run of a comparison: doing it, and the little that is kept of it."""

import importlib
import json
import math
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from activerel.analysis import analyze
from activerel.comparison.cases import Case
from activerel.comparison.variants import Variant
from activerel.errors import ActiveRelError, ActiveRelWarning, InputError
from activerel.learning import ActiveLearning
from activerel.learning.for_solver import TrainedFor
from activerel.result import Curve, Step, plain
from activerel.tables import write_file

FORMAT = 1
_MOST_POINTS = 300


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One method on one problem with one seed.

    Attributes:
        problem, method: their names in the tables.
        seed, converged, status, pf, interval, calls, warnings: as in a `Result`.
        failed: whether the analysis raised an error or lost its worker; `status` then says which.
        seconds: NaN for a run that went on from stored calls, whose whole time is not known.
        history: pairs (calls, estimate) from along the way.
        curve: Pf over time, at up to 300 instants.

    >>> from activerel.comparison import compare
    >>> (run,) = compare("rp8", "form", seeds=[7]).runs
    >>> run.method, run.seed, run.converged
    ('form', 7, True)
    """

    problem: str = ""
    method: str = ""
    seed: int
    failed: bool = False
    converged: bool = False
    status: str
    pf: float = math.nan
    interval: tuple[float, float] | None = None
    calls: int | None = None
    seconds: float = math.nan
    warnings: Sequence[str] = ()
    history: Sequence[tuple[int, float]] = ()
    curve: Curve | None = field(default=None, repr=False)

    @classmethod
    def of_error(cls, seed: int, error: BaseException) -> "Run":
        """Return a failed run that says what was raised, and for another's error also where."""
        status = str(error)
        if not isinstance(error, ActiveRelError):
            frames = traceback.extract_tb(error.__traceback__)[-1:]
            place = "".join(f" in {Path(frame.filename).name}, line {frame.lineno}" for frame in frames)
            status = f"{type(error).__name__}{place}: {error}"
        return cls(seed=seed, failed=True, status=status)

    def save(self, path: Path) -> None:
        """Write the run to `path` as JSON."""
        write_file(path, json.dumps({"format": FORMAT} | plain(self), allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Run | None":
        """Read what `save` wrote to `path`. Return None if it is missing or damaged, so that the run is done again."""
        try:
            content = json.loads(path.read_bytes())
            if content.pop("format") <= FORMAT:
                return cls(**content | _restored(content))
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None
        raise InputError(f"{path} was written by a newer activerel. Upgrade, or choose another folder.")


def _restored(content: dict[str, Any]) -> dict[str, Any]:
    def real(value: Any) -> float:
        return math.nan if value is None else float(value)

    return {
        "pf": real(content["pf"]),
        "seconds": real(content["seconds"]),
        "calls": int(content["calls"]),
        "interval": content["interval"] and tuple(map(real, content["interval"])),
        "history": [(int(calls), float(pf)) for calls, pf in content["history"]],
        "curve": Curve(**content["curve"]),
    }


def execute(case: Case, variant: Variant, seed: int, store: Path | None, threads: int | None = None) -> Run:
    """Do one analysis, on at most that many `threads`. An error in it is a failed run.

    The `store` is this run's alone, so calls that come from it count as the run's own.
    """
    try:
        method = variant.configured()
        learns = isinstance(method, ActiveLearning | TrainedFor)
        if learns:
            importlib.import_module(
                "activerel.surrogate.kriging.blocks"
            )  # loading torch must not count as a run's time
        calling: dict[str, Any] = {"store": store, "on_failure": case.on_failure, "retries": case.retries}
        with threadpool_limits(threads), warnings.catch_warnings(action="ignore", category=ActiveRelWarning):
            result = analyze(case.problem, method, rng=seed, **calling)
    except (Exception, SystemExit) as error:
        return Run.of_error(seed, error)
    stored = result.details.get("stored_calls", 0)
    calls = result.calls + stored
    steps = result.history if learns or not stored else ()  # a solver's steps count only the new calls
    history = [*{s.calls: float(s.pf) for s in (*steps, Step(calls, result.pf)) if math.isfinite(s.pf)}.items()]
    kept = _spread(len(result.curve.times))
    return Run(
        seed=seed,
        converged=result.converged,
        status=result.status,
        pf=result.pf,
        interval=result.interval,
        calls=calls,
        seconds=math.nan if stored else result.seconds,
        warnings=[text for text in result.warnings if text != result.status],
        history=[history[i] for i in _spread(len(history))],
        curve=Curve(*(a[kept] for a in (result.curve.times, result.curve.pf, *(result.curve.band or ())))),
    )


def _spread(size: int) -> np.ndarray:
    return np.linspace(size - 1, 0, min(size, _MOST_POINTS)).round().astype(int)[::-1]
