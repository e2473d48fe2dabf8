"""An input whose distribution depends on other inputs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.distribution import ByQuadrature, Distribution
from activerel.problem.families import as_distribution
from activerel.problem.labels import Labelled

_EXAMPLE = "Conditional(lambda Hs: Lognormal(mean=2 * Hs, cov=0.1))"


class Conditional(Labelled):
    """An input whose distribution is a function of other inputs.

    Args:
        function: takes other inputs by name, random or constant, and returns a distribution. It gets arrays if it
            can take them, and else one set of numbers at a time, which is slower. As the marginal of a process it
            may also take `t` and other processes. If it takes only constants, it may return a process.
        unit, description: labels for the output.

    >>> import activerel as ar
    >>> period = Conditional(lambda Hs: ar.Normal(mean=5 + 2 * Hs, std=1))
    >>> ar.Problem(None, {"Hs": ar.Normal(mean=3, std=0.5), "Tp": period}).from_normal([2, 1]).tolist()
    [[4.0, 14.0]]
    """

    varying = False

    def __init__(self, function: Callable[..., Any], *, unit: str = "", description: str = "") -> None:
        self._label(unit, description)
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            parameters = []
        self.function = function
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        self.parents = tuple(p.name for p in named if p.default is p.empty)
        self._optional = tuple(p.name for p in named if p.default is not p.empty)
        if not named or isinstance(function, type):
            raise InputError(f"Conditional takes a function of other inputs by name, as in {_EXAMPLE}.")

    def takes(self, names: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the arguments that it gets in a problem with these inputs."""
        return (*self.parents, *(name for name in self._optional if name in names))

    def at(self, t: ArrayLike) -> NoReturn:
        """Refuse at any `t`, since only a problem knows the other inputs."""
        raise InputError("A Conditional has a distribution only within a problem. Use problem.marginals(t).")

    def call(self, values: Mapping[str, Any]) -> Any:
        """Return what the function returns for one set of numbers. An error names them."""
        try:
            with np.errstate(all="ignore"):
                return self.function(**values)
        except Exception as error:
            where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            reason = error if isinstance(error, InputError) else f"its function raised {type(error).__name__}: {error}"
            raise InputError(f"at {where}: {reason}") from error

    def __repr__(self) -> str:
        return f"Conditional(f({', '.join(self.parents)}))"


class Dependent:
    """A `Conditional` within a problem, which knows the constants and how its function can be called.

    Attributes:
        parents: the random inputs that it takes, and perhaps t.
        ranges: bounds on the parents, for a function that gives no distribution far out in their tails.
    """

    def __init__(self, source: Conditional, parents: tuple[str, ...], constants: Mapping[str, Any]) -> None:
        self.source, self.parents, self.constants = source, parents, constants
        self.ranges: dict[str, tuple[float, float]] = {}
        self.on_arrays = False

    def one(self, row: Any) -> Distribution:
        """Return the distribution for one value of each parent."""
        found = as_distribution(self.source.call({**self.constants, **dict(zip(self.parents, row, strict=True))}))
        if found.varying:
            raise InputError("its function gave parameters that are functions. Let it take t, and give numbers.")
        return found

    def _all(self, columns: list[Array]) -> Distribution:
        with np.errstate(all="ignore"):
            given = self.source.function(**self.constants, **dict(zip(self.parents, columns, strict=True)))
        return as_distribution(given, arrays=True)

    def try_arrays(self, values: Mapping[str, Array]) -> None:
        """Use arrays from now on if they give the same distributions as these few rows do one by one."""
        u = np.array([[-1.0], [1.5]])
        one_by_one = self.given(values).from_normal(u)
        try:
            together = self._all([values[name].copy() for name in self.parents]).from_normal(u)
            self.on_arrays = np.allclose(together, one_by_one, rtol=1e-7, atol=1e-9 * np.ptp(one_by_one))
        except Exception:
            self.on_arrays = False

    def given(self, values: Mapping[str, Any]) -> Distribution:
        """Return the distribution for arrays of the parents, which broadcast with each other."""
        columns = [np.clip(values[name], *self.ranges.get(name, (-np.inf, np.inf))) for name in self.parents]
        columns = [column.copy() for column in np.broadcast_arrays(*columns)]
        if self.on_arrays:
            try:
                return self._all(columns)
            except Exception:  # one by one, the error names the values
                pass
        rows, which = np.unique(np.column_stack([c.ravel() for c in columns]), axis=0, return_inverse=True)
        return _ByRow([self.one(row) for row in rows.tolist()], which.reshape(columns[0].shape))


class _ByRow(ByQuadrature):
    """An array of distributions, each of which is the one of `parts` that `which` says."""

    def __init__(self, parts: list[Distribution], which: np.ndarray) -> None:
        self.parts, self.which = parts, which
        self.discrete = any(part.discrete for part in parts)

    def _each(self, method: str, values: ArrayLike) -> Array:
        given, which = np.broadcast_arrays(np.asarray(values, dtype=float), self.which)
        order, result = np.argsort(which, axis=None, kind="stable"), np.empty(given.size)
        given = given.ravel()
        for part, rows in zip(self.parts, np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1]), strict=True):
            result[rows] = getattr(part, method)(given[rows])
        return result.reshape(which.shape)

    def from_normal(self, u: ArrayLike) -> Array:
        return self._each("from_normal", u)

    def to_normal(self, x: ArrayLike) -> Array:
        return self._each("to_normal", x)

    def logpdf(self, x: ArrayLike) -> Array:
        return self._each("logpdf", x)

    def __repr__(self) -> str:
        return " or ".join(map(repr, self.parts[:3]))


class Unconditional(ByQuadrature):
    """About the distribution of a dependent input over all values of its parents, from a weighted sample.

    It covers the whole period, and serves to scale and to show the input. No probability is computed from it.
    """

    def __init__(self, values: Array, weights: Array, text: str, discrete: bool, varying: bool) -> None:
        order, self._text, self.discrete, self.varying = np.argsort(values), text, discrete, varying
        shares = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        scores = np.linspace(-4.5, 4.5, 37)
        self._values = np.interp(special.ndtr(scores), shares, values[order])
        self._scores = scores

    def from_normal(self, u: ArrayLike) -> Array:
        return _through(u, self._scores, self._values)

    def to_normal(self, x: ArrayLike) -> Array:
        return _through(x, self._values, self._scores)

    def logpdf(self, x: ArrayLike) -> Array:
        u = self.to_normal(x)
        slope = np.maximum(self.from_normal(u + 0.05) - self.from_normal(u - 0.05), 1e-300) / 0.1
        return -(u**2) / 2 - np.log(np.sqrt(2 * np.pi) * slope)

    def __repr__(self) -> str:
        return self._text


def _through(x: ArrayLike, known: Array, values: Array) -> Array:
    """Interpolate, and beyond the ends go on with the slope there."""
    x = np.asarray(x, dtype=float)
    found = np.interp(x, known, values)
    for end, inner, beyond in ((0, 2, np.minimum), (-1, -3, np.maximum)):
        if known[end] != known[inner]:
            found = found + beyond(x - known[end], 0) * (values[end] - values[inner]) / (known[end] - known[inner])
    return found
