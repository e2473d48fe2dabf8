"""Series expansions of a standard Gaussian process on a time grid: z = basis @ ξ with ξ standard normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.correlation import Correlation, check_spectrum

_NEGLIGIBLE_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Series:
    """The terms of an expansion: `basis` has one row an instant and one column a term."""

    basis: Array

    @property
    def terms(self) -> int:
        """The number of independent standard normal variables."""
        return self.basis.shape[1]

    @property
    def error(self) -> Array:
        """The share of the variance that is lost at each instant, whose largest value EOLE bounds."""
        return np.maximum(1 - np.sum(self.basis**2, axis=1), 0)

    @property
    def variance(self) -> float:
        """The share of the total variance that is kept, which KL bounds."""
        return float(1 - self.error.mean())

    def describe(self) -> dict[str, float]:
        """Return the terms, the share of the variance that is kept, and the largest loss at an instant."""
        return {"terms": self.terms, "variance": self.variance, "error": float(self.error.max())}


@dataclass(frozen=True)
class KL:
    """The Karhunen–Loève expansion with the fewest terms that keep the share `variance`, or with `terms` terms.

    Dang, Valdebenito and Faes, equations 3 and 4.

    >>> import activerel as ar
    >>> load = ar.Process(ar.Normal(mean=5, std=1), ar.SquaredExponential(2), expansion=KL(terms=4))
    >>> load.expansion.terms
    4
    """

    variance: float = 0.995
    terms: int | None = None

    def __post_init__(self) -> None:
        if self.variance != 1:
            checks.fraction("KL: variance", self.variance)
        _check_terms(self, self.variance != KL.variance, "variance")

    def series(self, correlation: Correlation, times: Array) -> Series:
        """Expand a standard Gaussian process with this `correlation` on the grid `times`."""
        values, vectors = _eigenpairs(correlation, times)
        terms = self.terms or np.searchsorted(np.cumsum(values) / len(times), self.variance) + 1
        return Series((vectors * np.sqrt(values))[:, : int(terms)].copy())


@dataclass(frozen=True)
class EOLE:
    """Expansion optimal linear estimation (Li and Der Kiureghian) from `nodes` instants, by default the grid's.

    It keeps the fewest terms that lose at most the share `error` of the variance at every instant of the grid,
    or `terms` terms.

    >>> import activerel as ar
    >>> load = ar.Process(ar.Normal(mean=5, std=1), ar.SquaredExponential(2), expansion=EOLE(error=0.05))
    >>> load.expansion.error
    0.05
    """

    error: float = 0.01
    terms: int | None = None
    nodes: int | None = None

    def __post_init__(self) -> None:
        checks.fraction("EOLE: error", self.error)
        _check_terms(self, self.error != EOLE.error, "error")
        if self.nodes is not None:
            checks.count("EOLE: nodes", self.nodes, 2, limits.DENSE_NODES)

    def series(self, correlation: Correlation, times: Array) -> Series:
        """Expand a standard Gaussian process with this `correlation` on the grid `times`."""
        nodes = times if self.nodes is None else np.linspace(times[0], times[-1], int(self.nodes))
        values, vectors = _eigenpairs(correlation, nodes)
        basis = correlation(times[:, None], nodes) @ (vectors / np.sqrt(values))
        if self.terms:
            return Series(basis[:, : int(self.terms)].copy())
        worst = np.max(1 - np.cumsum(basis**2, axis=1), axis=0)
        if worst[-1] > max(self.error, 1e-8):
            raise InputError(f"EOLE on {len(nodes)} nodes cannot get its error below {worst[-1]:.3g}. Give more nodes.")
        return Series(basis[:, : np.count_nonzero(worst > self.error) + 1].copy())


Expansion = KL | EOLE


def _check_terms(expansion: Expansion, bound_given: bool, bound: str) -> None:
    name = type(expansion).__name__
    if expansion.terms is not None:
        checks.count(f"{name}: terms", expansion.terms)
        if bound_given:
            raise InputError(f"{name} got both terms and {bound}. Keep one of them.")


def _eigenpairs(correlation: Correlation, times: Array) -> tuple[Array, Array]:
    """Return the eigenvalues that matter, largest first, and their vectors with a reproducible sign."""
    low_rank = low_rank_series(correlation, times, len(times) // 5) if len(times) > 1000 else None
    if low_rank:
        vectors, roots, _ = np.linalg.svd(low_rank.basis, full_matrices=False)
        values = roots**2
    else:
        checks.count("For this process, the number of time nodes", len(times), most=limits.DENSE_NODES)
        values, vectors = np.linalg.eigh(correlation(times[:, None], times))
        check_spectrum(values)
        values, vectors = values[::-1], vectors[:, ::-1]
    keep = values > _NEGLIGIBLE_VARIANCE
    first_large = np.argmax(np.abs(vectors) > 0.5 * np.abs(vectors).max(axis=0), axis=0)
    signs = np.sign(vectors[first_large, np.arange(vectors.shape[1])])
    return values[keep], (vectors * signs)[:, keep]


def low_rank_series(correlation: Correlation, times: Array, most: int) -> Series | None:
    """Return an untruncated series by pivoted Cholesky, or None if it needs more than `most` terms.

    Its cost is linear in the number of instants, since the correlation matrix is never formed.
    """
    rows, left = np.zeros((most, len(times))), np.ones(len(times))
    for term in range(most):
        pivot = int(np.argmax(left))
        rows[term] = (correlation(times, times[pivot]) - rows[:term, pivot] @ rows[:term]) / np.sqrt(left[pivot])
        left -= rows[term] ** 2
        if left.min() < -1e-6:
            return None
        if left.max() < _NEGLIGIBLE_VARIANCE:
            return Series(rows[: term + 1].T.copy())
    return None


def full_series(correlation: Correlation, times: Array) -> Series:
    """Return a series that loses nothing but rounding."""
    return KL(variance=1).series(correlation, times)


KINDS: dict[str, type[Expansion]] = {"kl": KL, "eole": EOLE}


def as_expansion(name: str, value: Any) -> Expansion:
    """Return an expansion as it is, a kind by its name, and a number as the share that KL keeps, where 1 is all."""
    if isinstance(value, Expansion):
        return value
    if isinstance(value, str):
        return checks.choose(name, value, KINDS)()
    return KL(1.0 if checks.number(name, value) == 1 else checks.fraction(name, value))
