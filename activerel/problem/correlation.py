"""Correlation functions of the Gaussian process that underlies a random load."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array, user_function

NOT_A_DISTRIBUTION = "Exponential is a correlation function. The distribution is ShiftedExponential(loc=0, scale=mean)."


@dataclass(frozen=True)
class _OfLength:
    length: float

    def __post_init__(self) -> None:
        checks.positive(f"{type(self).__name__}: the correlation length", self.length)


class SquaredExponential(_OfLength):
    """The correlation exp(−(τ/length)²), which gives smooth paths.

    Args:
        length: in the unit of the lag τ. Calling the function gives an array of the shape of the lags.

    >>> SquaredExponential(2)([0, 2]).round(3).tolist()
    [1.0, 0.368]
    """

    def __call__(self, lag: ArrayLike) -> Array:
        return np.exp(-np.square(np.divide(lag, self.length)))


class Exponential(_OfLength):
    """The correlation `exp(−|τ|/length)`, which gives paths with no derivative.

    Args:
        length: in the unit of the lag τ. Calling the function gives an array of the shape of the lags.

    >>> Exponential(2)([0, 4]).round(3).tolist()
    [1.0, 0.135]
    """

    def __new__(cls, *given: Any, **named: Any) -> "Exponential":
        if named.keys() - {"length"}:
            raise InputError(NOT_A_DISTRIBUTION)
        return super().__new__(cls)

    def __call__(self, lag: ArrayLike) -> Array:
        return np.exp(-np.abs(lag) / self.length)


class Correlation:
    """A user's function of the lag, or of two instants, as a checked function of two instants."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function) or isinstance(function, type):
            raise InputError(
                f"correlation must be a function of the lag, such as SquaredExponential(0.5), not {function!r}."
            )
        self.function = function
        self.of_lag = _required_arguments(function) != 2

    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        arguments = (np.abs(np.subtract(first, second)),) if self.of_lag else (first, second)
        values = user_function("The correlation function", self.function, *arguments)
        if not np.all(np.abs(values) <= 1 + 1e-9):
            raise InputError("The correlation function must give finite values between -1 and 1, at lag 0 too.")
        return values

    def check(self, times: Array) -> None:
        """Refuse a function that is no correlation, as far as a few hundred of the instants can show."""
        for sample in (times[:300], times[:: -(-len(times) // 300)]):
            matrix = self(sample[:, None], sample)
            if not np.allclose(np.diag(matrix), 1, atol=1e-9, rtol=0):
                raise InputError(
                    f"The correlation function gives {np.diag(matrix).min():g} at lag 0 and must give 1. "
                    "Divide a covariance by the variance."
                )
            if not np.allclose(matrix, matrix.T, atol=1e-9, rtol=0):
                raise InputError("The correlation function must not change when its two instants are swapped.")
            check_spectrum(np.linalg.eigvalsh(matrix))

    def differentiable(self, start: float, stop: float) -> bool:
        """Whether the paths have a derivative: then 1 − ρ grows like the square of a small lag."""
        middle, lags = (start + stop) / 2, (stop - start) / 2.0 ** np.arange(1, 40)
        loss = 1 - self(middle, middle + lags)
        seen = np.flatnonzero(loss > 1e-7)
        if not len(seen) or seen[-1] == 0:
            return True
        return bool(loss[seen[-1] - 1] / loss[seen[-1]] > 3.5)

    def __repr__(self) -> str:
        if isinstance(self.function, _OfLength):
            return f"{type(self.function).__name__}({self.function.length:.10g})"
        return "f(lag)" if self.of_lag else "f(t1, t2)"


def check_spectrum(eigenvalues: np.ndarray) -> None:
    """Refuse a correlation matrix whose eigenvalues are negative beyond rounding."""
    if eigenvalues.min() < -1e-7 * eigenvalues.max():
        raise InputError(
            "The correlation function is not positive definite on the time grid, so no process has it. "
            "Use a valid one, such as SquaredExponential or Exponential."
        )


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return 1
    return sum(p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters)
