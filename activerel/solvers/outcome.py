"""What the solvers share in stating a result."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.problem.from_samples import tail_warnings
from activerel.solution import Curve, Solution


def no_answer(times: Array, reason: str, warnings: Iterable[str] = (), **details: Any) -> Solution:
    """Return a result that has no number, with the reason."""
    return result_of(Curve(times, np.full(len(times), np.nan)), False, f"Not converged: {reason}", warnings, **details)


def no_failure(problem: Problem, times: Array, reason: str, warnings: Iterable[str]) -> Solution:
    """Return `no_answer` for a method that saw no failure, which may lie past the data of a `FromSamples` input."""
    return no_answer(times, reason, [*warnings, *tail_warnings(problem, np.empty(0))])


def result_of(curve: Curve, converged: bool, status: str, warnings: Iterable[str] = (), **details: Any) -> Solution:
    """Return the result whose Pf, and interval if there is a band, are the end of `curve`."""
    interval = curve.band and (curve.band[0][-1], curve.band[1][-1])
    return Solution(
        curve.pf[-1], curve, converged, status, interval=interval, warnings=tuple(warnings), details=details
    )


def unknown_warnings(mass: float) -> list[str]:
    """Say how much probability mass the model could not judge, if any."""
    return [f"The model gave no value for {100 * mass:.3g}% of the probability mass, which Pf leaves out."] * bool(mass)


def band(pf: Array, cov: ArrayLike, degrees: ArrayLike = math.inf) -> tuple[Array, Array]:
    """Return a 95% band, symmetric in ln Pf, for a coefficient of variation with those degrees of freedom."""
    factor = np.exp(np.minimum(special.stdtrit(degrees, 0.975) * np.sqrt(np.log1p(np.square(cov))), 700))
    return pf / factor, np.minimum(pf * factor, 1.0)


def horizons(count: int, nodes: int) -> np.ndarray:
    """Return the last grid position of each of `count` evenly growing periods; one period is the whole."""
    return np.unique(np.floor(np.linspace(nodes - 1, 0, count) + 1e-9).astype(int))


def curve_through(times: Array, ends: np.ndarray, pf: Array) -> Curve:
    """Join separate estimates for the periods `ends` into a curve that never falls, keeping the last."""
    grid = times if len(ends) > 1 else times[-1:]
    return Curve(grid, np.interp(grid, times[ends], np.minimum(np.maximum.accumulate(pf), pf[-1])))
