"""The forms that a Gaussian process can take, and the prior and posterior of the hyperparameters of each."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.coordinates import Coordinates
from activerel.surrogate.gp import Hyperparameters
from activerel.surrogate.kernels import KERNELS
from activerel.surrogate.likelihood import Likelihood

SMOOTH = "squared-exponential"
_KERNEL_ODDS = {SMOOTH: 1.0, "matern52": 0.03, "matern32": 0.002}
_NOISE_ODDS = 0.05
_RATE_ODDS = 0.1
_SWIFT_ODDS = 0.1
_EXACT, _NOISY = (np.log(1e-14), 0.01), (np.log(3e-6), 3.0)  # mean and deviation of ln(noise variance / variance)
_LARGEST_NOISE = np.log(0.03**2)  # more would let a kink or a second failure mode pass as noise
_STEPS_BETWEEN_DRAWS = 10


class Form(NamedTuple):
    """A kernel, physical or logarithmic inputs, exact or noisy values, and how time acts.

    Its effect may be `swift`, and the inputs listed in `rates` may act in proportion to the age, as corrosion does.
    """

    kernel: str = SMOOTH
    logarithmic: bool = False
    noisy: bool = False
    swift: bool = False
    rates: tuple[int, ...] = ()

    @property
    def regular(self) -> bool:
        """Whether it is smooth and slow."""
        return self.kernel == SMOOTH and not self.swift

    @property
    def log_odds(self) -> float:
        """Its prior, against the plainest form."""
        odds = _NOISE_ODDS**self.noisy * _SWIFT_ODDS**self.swift * _RATE_ODDS ** len(self.rates)
        return float(np.log(_KERNEL_ODDS[self.kernel] * odds))


class Prior:
    """The Gaussian prior of θ, as θ = mean + factor @ z with z standard normal.

    Margins are mostly near power laws, which bend less over one standard deviation the smaller an input's relative
    `scatter` is: the typical length scale is 20 standard deviations at a scatter of 10%. The length scales share a
    common factor, and time, which can hide anything, has the widest prior. A slope's variance follows 1/length².
    In a swift form the kernel is there for seasons and spells, about as large as the inputs' own effects.
    """

    def __init__(self, scatter: Array, timed: bool, swift: bool, noisy: bool, warped: bool) -> None:
        d = len(scatter) + timed
        lengths = np.log(np.r_[20 * (np.clip(scatter, 0.03, 0.5) / 0.1) ** -0.7, [8.0] * timed])
        shared, own = np.full(d, 0.85), np.full(d, 1.0)
        if timed:
            shared[-1], own[-1] = 0.5, 1.6
        slopes = 0.3 - 2 * lengths
        if swift:
            lengths[-1], shared[-1], own[-1] = np.log(0.35), 0, 0.6
            slopes[:] = np.log(0.2)
        by_length = np.outer(shared, shared) + np.diag(own**2)
        by_excess = 2.0**2 + 1.5**2 * np.eye(d)
        tie = 0 if swift else -2
        block = np.block([[by_length, tie * by_length], [tie * by_length, tie**2 * by_length + by_excess]])
        noise_mean, noise_std = _NOISY if noisy else _EXACT
        self.mean = np.r_[lengths, slopes, 0.0, noise_mean]
        self.factor = np.linalg.cholesky(linalg.block_diag(block, 1.1**2 if warped else 1e-12, noise_std**2))
        self.low = np.r_[np.full(d, -4.0), np.full(d, -40.0), -9.0, -40.0]
        self.high = np.r_[np.full(d, 12.0), np.full(d, 12.0), 9.0, _LARGEST_NOISE]

    def theta(self, z: Array) -> Array:
        """Return θ, within its bounds."""
        return np.minimum(np.maximum(self.mean + self.factor @ z, self.low), self.high)


class Structure:
    """One choice of kernel, coordinates and noise, with the Laplace approximation of its hyperparameters."""

    def __init__(self, likelihood: Likelihood, prior: Prior, starts: list[Array]) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.mode = max((self._climb(start) for start in starts), key=self.log_posterior)
        information = prior.factor.T @ likelihood.information(prior.theta(self.mode)) @ prior.factor
        values, vectors = np.linalg.eigh(information)
        precisions = 1 + np.maximum(values, 0)
        self.spread = vectors / np.sqrt(precisions) @ vectors.T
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
        """Walk from the mode by Crank–Nicolson steps that leave the Laplace approximation invariant."""
        size = len(self.mode)
        e, excess, step, draws = np.zeros(size), self.log_posterior(self.mode), 0.6, []
        for i in range(1, (count + 1) * _STEPS_BETWEEN_DRAWS + 1):
            proposal = np.sqrt(1 - step**2) * e + step * rng.standard_normal(size)
            proposed = self.log_posterior(self.mode + self.spread @ proposal) + proposal @ proposal / 2
            accepted = np.log(rng.random()) < proposed - excess
            if accepted:
                e, excess = proposal, proposed
            step = min(step * np.exp((accepted - 0.35) / np.sqrt(i + 4)), 1.0)
            if i % _STEPS_BETWEEN_DRAWS == 0:
                draws.append(self.mode + self.spread @ e)
        return draws[1:]


class Forms:
    """Makes the structures for one problem. `systems` has logarithmic coordinates only if an input keeps its sign."""

    def __init__(self, problem: Problem) -> None:
        physical, logarithmic = Coordinates.of(problem), Coordinates.of(problem, logarithmic=True)
        self.systems = {False: physical, True: logarithmic} if logarithmic.knee.any() else {False: physical}
        self.scatter = (physical.scale / (np.abs(physical.centre) + 1e-3 * physical.scale))[: problem.dimension]
        self.timed, self.features = problem.takes_time, len(physical)
        self._prior = cache(partial(Prior, self.scatter, self.timed))

    def parts(self, form: Form, points: Array, values: Array, warped: bool = True) -> tuple[Likelihood, Prior]:
        """Return the likelihood and the prior of a form."""
        coordinates = replace(self.systems[form.logarithmic], rates=form.rates)
        likelihood = Likelihood(KERNELS[form.kernel], coordinates, points, values, full=True)
        return likelihood, self._prior(form.swift, form.noisy, warped)

    def ageing(self, form: Form, points: Array, values: Array) -> Form:
        """Return the likeliest of the forms that have one rate more or less, by a few fixed hyperparameters."""

        def promise(other: Form) -> float:
            likelihood, prior = self.parts(other, points, values)
            straighter = np.r_[np.ones(self.features), np.zeros(self.features + 2)]
            return other.log_odds + max(likelihood(prior.mean + by * straighter) for by in (-0.5, 1.5))

        others = [form._replace(rates=tuple(sorted({*form.rates} ^ {i}))) for i in range(len(self.scatter))]
        return max(others, key=promise)

    def fit(
        self, form: Form, points: Array, values: Array, modes: Mapping[Form, Array], warped: bool = True
    ) -> Structure:
        """Climb from the form's earlier mode if it has one, and now and then from the prior's."""
        likelihood, prior = self.parts(form, points, values, warped)
        starts = [modes[form]] if form in modes else []
        if not starts or len(values) % 3 == 0:
            starts.append(np.zeros(len(prior.mean)))
        return Structure(likelihood, prior, starts)
