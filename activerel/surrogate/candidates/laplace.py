"""The posterior of the hyperparameters of one candidate model."""

import numpy as np
from scipy import optimize

from activerel.problem.arrays import Array
from activerel.surrogate.candidates.priors import Hyperprior
from activerel.surrogate.kriging.gp import Hyperparameters
from activerel.surrogate.kriging.likelihood import Likelihood

_STEPS_BETWEEN_DRAWS = 10


class LaplaceFit:
    """The Laplace approximation at the best mode that is found from `starts`, or without `climb` at the first."""

    def __init__(self, likelihood: Likelihood, prior: Hyperprior, starts: list[Array], climb: bool = True) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.mode = max(map(self._climb, starts), key=self.log_posterior) if climb else starts[0]
        information = prior.factor.T @ likelihood.information(prior.theta(self.mode)) @ prior.factor
        values, vectors = np.linalg.eigh(information)
        precisions = 1 + np.maximum(values, 0)
        self.spread, self.freedom = vectors / np.sqrt(precisions), 2 + 30 / (precisions - 0.99)
        self.log_volume = float(-(self.mode @ self.mode + np.log(precisions).sum()) / 2)  # Occam's factor
        self.evidence = likelihood(prior.theta(self.mode)) + self.log_volume

    def log_posterior(self, z: Array) -> float:
        """Return the log density of `z`, up to a constant."""
        return self.likelihood(self.prior.theta(z)) - float(z @ z) / 2

    def hyperparameters(self, z: Array) -> Hyperparameters:
        """Return what `z` stands for."""
        return self.likelihood.hyperparameters(self.prior.theta(z))

    def _climb(self, start: Array) -> Array:
        def loss(z: Array) -> tuple[float, Array]:
            theta = self.prior.theta(z)
            value, gradient = self.likelihood.with_gradient(theta)
            gradient[(theta == self.prior.low) | (theta == self.prior.high)] = 0
            return float(z @ z) / 2 - value + level, z - self.prior.factor.T @ gradient

        level = self.log_posterior(start)
        options = {"maxfun": 60, "ftol": 2e-3, "gtol": 0.05, "maxls": 8}
        return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x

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
