"""Many Gaussian processes, drawn from the posterior of the kernel, the coordinates and the hyperparameters."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from activerel import checks
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.coordinates import Coordinates
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.gp import GaussianProcess
from activerel.surrogate.kernels import KERNELS
from activerel.surrogate.likelihood import Likelihood

_KERNEL_ODDS = {"squared-exponential": 1.0, "matern52": 0.125, "matern32": 0.008}
_NOISE_ODDS = 0.1
_EXACT, _NOISY = (np.log(1e-14), 0.01), (np.log(3e-6), 3.0)  # mean and deviation of ln(noise variance / variance)
_LARGEST_NOISE = np.log(0.03**2)  # more would let a kink or a second failure mode pass as noise
_STEPS_BETWEEN_DRAWS = 10
_ROUGH_WIDENING = 1.2


class _Prior:
    """The Gaussian prior of θ, as θ = mean + factor @ z with z standard normal.

    Margins are mostly near power laws, which bend less over one standard deviation the smaller an input's relative
    `scatter` is: the typical length scale is 20 standard deviations at a scatter of 10%. The length scales share a
    common factor, and time, which can hide anything, has the widest prior. A slope's variance follows 1/length².
    """

    def __init__(self, scatter: Array, timed: bool, noisy: bool) -> None:
        d = len(scatter) + timed
        lengths = np.log(np.r_[20 * (np.clip(scatter, 0.03, 0.5) / 0.1) ** -0.7, [12.0] * timed])
        shared, own = np.full(d, 0.85), np.ones(d)
        if timed:
            shared[-1], own[-1] = 0.5, 1.6
        by_length = np.outer(shared, shared) + np.diag(own**2)
        by_excess = 2.0**2 + 1.5**2 * np.eye(d)
        block = np.block([[by_length, -2 * by_length], [-2 * by_length, 4 * by_length + by_excess]])
        noise_mean, noise_std = _NOISY if noisy else _EXACT
        self.mean = np.r_[lengths, 0.3 - 2 * lengths, 0.0, noise_mean]
        self.factor = np.linalg.cholesky(linalg.block_diag(block, 1.1**2, noise_std**2))
        self.low = np.r_[np.full(d, -4.0), np.full(d, -40.0), -9.0, -40.0]
        self.high = np.r_[np.full(d, 12.0), np.full(d, 12.0), 9.0, _LARGEST_NOISE]

    def theta(self, z: Array) -> Array:
        return np.minimum(np.maximum(self.mean + self.factor @ z, self.low), self.high)


class _Structure:
    """One choice of kernel, coordinates and noise, with the Laplace approximation of its hyperparameters."""

    def __init__(self, likelihood: Likelihood, prior: _Prior, starts: list[Array]) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.mode = max((self._climb(start) for start in starts), key=self.log_posterior)
        information = prior.factor.T @ likelihood.information(prior.theta(self.mode)) @ prior.factor
        values, vectors = np.linalg.eigh(information)
        precisions = 1 + np.maximum(values, 0)
        self.spread = vectors / np.sqrt(precisions) @ vectors.T
        self.evidence = self.log_posterior(self.mode) - np.log(precisions).sum() / 2

    def log_posterior(self, z: Array) -> float:
        return self.likelihood(self.prior.theta(z)) - float(z @ z) / 2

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


@dataclass(frozen=True)
class Averaged:
    """Bayesian model averaging, so that the surrogate's doubt includes that about its own form.

    The forms are smooth and rough kernels, physical and logarithmic inputs, and exact or slightly noisy values. Each
    has a linear trend and a warp of the output. About `members` processes are drawn in all.
    """

    members: int = 16

    def __post_init__(self) -> None:
        checks.count("members", self.members, most=1000)

    def fit(
        self,
        problem: Problem,
        points: Array,
        values: Array,
        rng: np.random.Generator,
        previous: Ensemble | None = None,
        device: str = "cpu",
    ) -> Ensemble:
        """Weigh each structure by its evidence, and draw members from those that have weight."""
        memory = previous.memory if previous else {}
        systems = {False: Coordinates.of(problem), True: Coordinates.of(problem, logarithmic=True)}
        if not systems[True].knee.any():
            del systems[True]
        physical = systems[False]
        scatter = (physical.scale / (np.abs(physical.centre) + 1e-3 * physical.scale))[: problem.dimension]
        structures: dict[tuple[str, bool, bool], _Structure] = {}

        def add(kernel: str, logarithmic: bool, noisy: bool) -> None:
            prior = _Prior(scatter, problem.takes_time, noisy)
            likelihood = Likelihood(KERNELS[kernel], systems[logarithmic], points, values, full=True)
            key = (kernel, logarithmic, noisy)
            starts = [memory[key]] if key in memory else []
            if not starts or len(values) % 3 == 0:
                starts.append(np.zeros(len(prior.mean)))
            structures[key] = _Structure(likelihood, prior, starts)

        for logarithmic in systems:
            for kernel in ("squared-exponential", "matern52"):
                add(kernel, logarithmic, False)
        kernel, logarithmic, _ = max(structures, key=lambda key: structures[key].evidence)
        add("matern32", logarithmic, False)
        add(kernel, logarithmic, True)

        odds = [_KERNEL_ODDS[kernel] * (_NOISE_ODDS if noisy else 1) for kernel, _, noisy in structures]
        shares = special.softmax(np.log(odds) + np.array([s.evidence for s in structures.values()]))

        def process(structure: _Structure, z: Array) -> GaussianProcess:
            prior = structure.likelihood.hyperparameters(structure.prior.theta(z))
            fitted = GaussianProcess.fit(prior, points, values, device)
            # A kink is local, so a stationary rough kernel spreads its variance too thin where it matters.
            return fitted if prior.kernel.nu == np.inf else fitted.widened(_ROUGH_WIDENING)

        members, weights = [], []
        for structure, share in zip(structures.values(), shares, strict=True):
            if share > 0.005:
                count = max(1, round(share * self.members))
                members += [process(structure, z) for z in structure.sample(count, rng)]
                weights += [share / count] * count
        best = list(structures.values())[int(np.argmax(shares))]
        modes = {key: structure.mode for key, structure in structures.items()}
        roughness = float(shares @ [kernel != "squared-exponential" for kernel, _, _ in structures])
        lead = process(best, best.mode)
        return Ensemble(lead, tuple(members), np.divide(weights, sum(weights)), memory | modes, roughness)
