"""The dependence between the inputs' normal scores: correlations and copulas."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.copulas import Copula

Pairs = Mapping[tuple[str, str], float]
_FULL = 1e-12  # an input with less variance of its own is a function of those before it


@dataclass(frozen=True, eq=False)
class Dependence:
    """The map from independent standard normals u to normal scores z, whose last axis is in the order of `names`.

    Attributes:
        pairs: the correlations of the scores.
        matrix: their matrix. For a copula it holds the correlation of the normal copula with the same Kendall's tau.
        factor: its Cholesky factor. An input that fully depends on earlier ones has a column of zeros.
    """

    names: Sequence[str]
    pairs: Pairs
    copulas: Mapping[tuple[str, ...], Copula]
    matrix: Array
    factor: Array

    @classmethod
    def of(cls, names: Sequence[str], pairs: Pairs, copulas: Mapping[tuple[str, ...], Copula]) -> "Dependence":
        """Return the dependence among `names`, leaving out the entries that are about other inputs."""
        pairs = {pair: rho for pair, rho in pairs.items() if pair[0] in names}
        copulas = {group: copula for group, copula in copulas.items() if group[0] in names}
        matrix = np.eye(len(names))
        for (first, second), rho in pairs.items():
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = rho
        for group, copula in copulas.items():
            columns = [names.index(name) for name in group]
            matrix[np.ix_(columns, columns)] = np.sin(np.pi / 2 * copula.tau)
            matrix[columns, columns] = 1
        return cls(names, pairs, copulas, matrix, _cholesky(matrix))

    def __bool__(self) -> bool:
        return bool(self.pairs or self.copulas)

    def _groups(self) -> Iterator[tuple[list[int], Copula]]:
        return (([self.names.index(name) for name in group], copula) for group, copula in self.copulas.items())

    def scores(self, u: Array) -> Array:
        """Map independent standard normals, shape (n, names), to scores."""
        if not self:
            return u
        z = u @ self.factor.T
        for columns, copula in self._groups():
            z[:, columns] = copula.scores(u[:, columns])
        return z

    def independent(self, z: Array) -> Array:
        """Invert `scores`. An input that fully depends on others gets 0."""
        if not self:
            return z
        idle = np.diag(self.factor) == 0
        u = linalg.solve_triangular(self.factor + np.diag(idle), z.T, lower=True).T * ~idle
        for columns, copula in self._groups():
            u[:, columns] = copula.independent(z[:, columns])
        return u

    def by_scores(self, gradient: Array) -> Array:
        """Turn a gradient by u into one by the scores. Inputs that fully depend on each other share theirs equally."""
        if not self:
            return gradient
        return (
            linalg.solve_triangular(self.factor.T, gradient)
            if self.free.all()
            else linalg.pinv(self.factor.T) @ gradient
        )

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density, over the inputs that have scatter of their own."""
        normal, total = self.free.copy(), np.zeros(len(z))
        for columns, copula in self._groups():
            normal[columns] = False
            total += copula.log_density(z[:, columns])
        total += np.sum((z**2 - self.independent(z) ** 2)[:, normal], axis=1) / 2
        return total - np.log(np.diag(self.factor)[normal]).sum()

    @property
    def free(self) -> np.ndarray:
        """Whether each input has scatter of its own."""
        return np.diag(self.factor) > 0


def _cholesky(matrix: Array) -> Array:
    if not len(matrix) or np.linalg.eigvalsh(matrix)[0] > _FULL:
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    factor = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        factor[j:, j] = column / np.sqrt(column[0]) if column[0] > _FULL else 0
    if not np.allclose(factor @ factor.T, matrix, atol=1e-6, rtol=0):
        raise InputError(
            "correlation: the values contradict each other (their matrix is not positive definite). "
            "Weaken some, or give the pairs that they imply: a pair left out counts as uncorrelated."
        )
    return factor


def of_spearman(rank: float) -> float:
    """Return the correlation of the normal scores that gives Spearman's rank correlation `rank`."""
    if abs(rank) > 1:
        raise InputError(f"it must lie from -1 to 1, not at {rank:g}.")
    return rank if abs(rank) == 1 else float(2 * np.sin(np.pi / 6 * rank))


def score_correlations(
    pearson: Any, spearman: Any, check: Callable[[Sequence[str]], None], nataf: Callable[[str, str, float], float]
) -> dict[tuple[str, str], float]:
    """Return the correlations of the scores. `check` refuses names that cannot go together."""
    seen: dict[frozenset[str], tuple[str, float]] = {}
    found = {}
    for kind, pairs in (("correlation", pearson), ("rank_correlation", spearman)):
        for pair, value in pairs.items():
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(f"{kind}: the key {pair!r} must be two different names, as in ('a', 'b').")
            with checks.about(kind):
                check(pair)
            place = f"{kind} of {pair[0]} and {pair[1]}"
            if seen.setdefault(frozenset(pair), (kind, checks.number(place, value))) != (kind, value):
                raise InputError(f"The {place} is given twice with different values or meanings. Keep one.")
            with checks.about(place):
                found[pair] = nataf(pair[0], pair[1], value) if kind == "correlation" else of_spearman(value)
    return found


def check_copulas(copulas: Mapping[Any, Any], pairs: Pairs, check: Callable[[Sequence[str]], None]) -> None:
    """Refuse a copula whose inputs cannot go together, or have another dependence already."""
    taken = {name for pair in pairs for name in pair}
    for group, copula in copulas.items():
        if not isinstance(group, tuple) or len(group) < 2 or not isinstance(copula, Copula):
            raise InputError("copulas: give each for two or more names, as in {('a', 'b'): GumbelCopula(tau=0.5)}.")
        with checks.about(f"The copula of {', '.join(map(str, group))}"):
            check(group)
            copula.check(len(group))
            for name in group:
                if name in taken:
                    raise InputError(f"{name} has a correlation or a place in a copula already. Keep one of them.")
                taken.add(name)
