"""The posterior of the hyperparameters of one candidate model."""

import numpy as np
from scipy import optimize

from activerel.problem.arrays import Array
from activerel.surrogate.candidates.priors import Hyperprior
from activerel.surrogate.kriging.gp import Hyperparameters
from activerel.surrogate.kriging.likelihood import Likelihood

_STEPS_BETWEEN_DRAWS = 7
_UNMOVED = 0.1  # the squared distance, in prior standard deviations, over which the curvature is taken to hold


class LaplaceFit:
    """The Laplace approximation at the best mode that is found from `starts`, or without `climb` at the first."""

    def __init__(self, likelihood: Likelihood, prior: Hyperprior, starts: list[Array], climb: bool = True) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.mode = starts[0]
        precisions, vectors = self._curvature(self.mode)
        if climb:
            # From a mode of the last fit, the curvature there makes the first step all but exact.
            ends = [self._climb(starts[0], vectors / np.sqrt(precisions))]
            ends += [self._climb(start, np.eye(len(start))) for start in starts[1:]]
            self.mode = max(ends, key=self.log_posterior) if starts[1:] else ends[0]
            if np.sum((self.mode - starts[0]) ** 2) > _UNMOVED:
                precisions, vectors = self._curvature(self.mode)
        self.spread, self.freedom = vectors / np.sqrt(precisions), 2 + 30 / (precisions - 0.99)
        self.log_volume = float(-(self.mode @ self.mode + np.log(precisions).sum()) / 2)  # Occam's factor
        self.evidence = likelihood(prior.theta(self.mode)) + self.log_volume

    def _curvature(self, z: Array) -> tuple[Array, Array]:
        factor = self.prior.factor
        values, vectors = np.linalg.eigh(factor.T @ self.likelihood.information(self.prior.theta(z)) @ factor)
        return 1 + np.clip(values, 0, 1e10), vectors

    def log_posterior(self, z: Array) -> float:
        """Return the log density of `z`, up to a constant."""
        return self.likelihood(self.prior.theta(z)) - float(z @ z) / 2

    def hyperparameters(self, z: Array) -> Hyperparameters:
        """Return what `z` stands for."""
        return self.likelihood.hyperparameters(self.prior.theta(z))

    def _climb(self, start: Array, axes: Array) -> Array:
        level: list[float] = []

        def loss(step: Array) -> tuple[float, Array]:
            z = start + axes @ step
            theta = self.prior.theta(z)
            value, gradient = self.likelihood.with_gradient(theta)
            gradient[(theta == self.prior.low) | (theta == self.prior.high)] = 0
            level.append(float(z @ z) / 2 - value)
            return level[-1] - level[0], axes.T @ (z - self.prior.factor.T @ gradient)

        options = {"maxfun": 40, "ftol": 1e-2, "gtol": 0.15, "maxls": 8}
        return start + axes @ optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options).x

    def sample(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Walk from the mode by Crank–Nicolson steps, which leave a reference distribution invariant.

        That is the Laplace approximation, with Student's tails along each axis that the calls have narrowed, since the
        posterior has ridges there.
        """
        nu, steps = self.freedom, (count + 1) * _STEPS_BETWEEN_DRAWS
        e, excess, step, draws = np.zeros(len(nu)), self.log_posterior(self.mode), 0.6, []
        moves = rng.standard_t(nu + 1, (steps, len(nu))) / np.sqrt(nu + 1)
        for i, (move, level) in enumerate(zip(moves, np.log(rng.random(steps)), strict=True), 1):
            proposal = np.sqrt(1 - step**2) * e + step * np.sqrt(nu + e * e) * move
            proposed = (
                self.log_posterior(self.mode + self.spread @ proposal) + (nu + 1) @ np.log1p(proposal**2 / nu) / 2
            )
            accepted = level < proposed - excess
            if accepted:
                e, excess = proposal, proposed
            step = min(step * np.exp((accepted - 0.3) / np.sqrt(i + 4)), 1.0)
            if i % _STEPS_BETWEEN_DRAWS == 0:
                draws.append(self.mode + self.spread @ e)
        return draws[1:]
