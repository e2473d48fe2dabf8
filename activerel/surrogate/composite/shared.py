"""Many outputs at the price of one: a Gaussian process with one kernel for all, and a covariance between them.

The separable model of Conti and O'Hagan, Bayesian emulation of complex multi-output and dynamic computer models.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel.problem.arrays import Array
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.priors import NO_WARP, Candidate, Priors
from activerel.surrogate.kriging.gp import GaussianProcess, Hyperparameters
from activerel.surrogate.kriging.space import Space

_COMPONENTS = 4
_INFLATION = 1.5  # for the hyperparameters, which are fitted to no single output


@dataclass(frozen=True, eq=False)
class SharedKriging:
    """The outputs `names` are signs·exp(h) where `signs` is not 0, and else h.

    Attributes:
        fitted: a process with a mean of 0 and σ² = 1, conditioned on the calls.
        error: the same, inflated or with pending calls.
        weights: those of `GaussianProcess`, a column for each output.
        stds, loadings: each output's σ, and the leading components of the correlation of their errors.
    """

    names: tuple[str, ...]
    signs: Array
    prior: Hyperparameters
    fitted: GaussianProcess
    error: GaussianProcess
    weights: Array
    stds: Array
    loadings: Array

    @classmethod
    def fit(cls, space: Space, priors: Priors, points: Array, outputs: Mapping[str, Array]) -> "SharedKriging":
        """Fit the kernel to the outputs' first principal component, in each system of coordinates; keep the best."""
        values, best = np.column_stack(list(outputs.values())), None
        signs = np.all(values > 0, axis=0) * 1.0 - np.all(values < 0, axis=0)
        for logarithmic in (False, True)[: 1 + bool(space.logarithmic.knee.any())]:
            h = _warped(values, signs * logarithmic)
            scores = np.linalg.svd((h - h.mean(axis=0)) / (h.std(axis=0) + 1e-300), full_matrices=False)[0][:, 0]
            fit = Catalogue(space, priors, points, scores).fit(Candidate(logarithmic=logarithmic, warp=NO_WARP))
            found = cls.of(fit.hyperparameters(fit.mode), points, outputs)
            misfit = found._misfit(values)
            best = min(best or (misfit, found), (misfit, found), key=lambda pair: pair[0])
        assert best
        return best[1]

    @classmethod
    def of(cls, prior: Hyperparameters, points: Array, outputs: Mapping[str, Array]) -> "SharedKriging":
        """Condition on the calls. Each output that keeps its sign is taken by its logarithm if that fits better."""
        values, n = np.column_stack(list(outputs.values())), len(points)
        error = GaussianProcess(prior, points, np.zeros(n), 1.0)
        signs = np.all(values > 0, axis=0) * 1.0 - np.all(values < 0, axis=0)
        plain, logs = (np.sum(error.weights_for(_warped(values, s))[1] ** 2, axis=0) for s in (0 * signs, signs))
        signs *= logs * np.exp(2 * _warped(values, signs).mean(axis=0) * np.abs(signs)) < plain
        weights, residuals = error.weights_for(_warped(values, signs))
        stds = np.linalg.norm(residuals, axis=0)
        _, sizes, axes = np.linalg.svd(residuals / (stds + 1e-300), full_matrices=False)
        loadings = (sizes[:, None] * axes)[:_COMPONENTS]
        loadings /= np.linalg.norm(loadings, axis=0) + 1e-300
        return cls(
            tuple(outputs), signs, prior, error, error, weights, _INFLATION * stds / np.sqrt(error.freedom), loadings
        )

    def _misfit(self, values: Array) -> float:
        """Return minus the log likelihood of a typical output, up to a constant."""
        spreads = np.log(self.stds + 1e-300) + _warped(values, self.signs).mean(axis=0) * np.abs(self.signs)
        return float(self.error.freedom * spreads.mean() - np.log(np.diag(self.error.whitening)).sum())

    def without(self, names: Sequence[str]) -> "SharedKriging | None":
        """Return the model of the other outputs, or None if none is left."""
        kept = np.array([name not in names for name in self.names])
        arrays = {key: getattr(self, key)[..., kept] for key in ("signs", "weights", "stds", "loadings")}
        return replace(self, names=tuple(np.compress(kept, self.names).tolist()), **arrays) if kept.any() else None

    def changed(self, change: Callable[[Any], Any]) -> "SharedKriging":
        """Return the model with `change` applied to the process of its errors."""
        return replace(self, error=change(self.error))

    def _values(self, h: Array, k: int) -> Array:
        if not self.signs[k]:
            return h
        np.exp(np.minimum(h, 200, out=h), out=h)
        return h if self.signs[k] > 0 else -h

    def at(self, rows: Array, spread: bool) -> Callable[[int, Any], Array]:
        """Return a function that gives output k at `rows`, a number of standard deviations above its mean."""
        means = self.weights.T @ self.fitted.basis(rows)
        std = self.error.predict(list(rows.T[:, :, None]), (len(rows), 1))[1, :, 0] if spread else 0.0
        return lambda k, scores: self._values(means[k] + scores * (self.stds[k] * std), k)

    def draws(self, rows: Array, rng: np.random.Generator, count: int) -> Callable[[slice], dict[str, Array]]:
        """Return a function that gives a part of `count` joint draws of every output, so that memory stays bounded."""
        means, factors = self.weights.T @ self.fitted.basis(rows), (self.loadings * self.stds).T
        errors = np.array([self.error.draw(rows, rng, count) for _ in self.loadings])

        def part(draws: slice) -> dict[str, Array]:
            h = np.tensordot(factors, errors[:, draws], 1)
            h += means[:, None]
            return {name: self._values(h[k], k) for k, name in enumerate(self.names)}

        return part


def _warped(values: Array, signs: Array) -> Array:
    return np.where(signs != 0, np.log(np.abs(values) + 1e-300), values)
