"""The candidate models of an output, and the priors of them and of their hyperparameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from activerel.problem.arrays import Array

SMOOTH = "squared-exponential"


class Candidate(NamedTuple):
    """A candidate model: a kernel, physical or logarithmic inputs, exact or noisy values, and how time acts.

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


@dataclass(frozen=True)
class Priors:
    """The settings of the averaged surrogate. Odds are against the plainest candidate model.

    Attributes:
        matern52, matern32, noisy, swift: the prior odds of each trait.
        rate, piece: the prior odds of each input that acts as a rate, and of each further smooth piece.
        greatest: the odds that the output is the greatest of its pieces, against the least.
        unordered: the factor on the odds of irregular models, once no plane explains the order of the values.
        length, time_length, swift_length: the typical length scale in standard deviations: of an input with a scatter
            of 10%, of time (whose standard deviation is a quarter of the period), and of time in a swift model.
        shared_spread, own_spread: the standard deviations of the common and the own part of ln(length scale).
        warp_spread: the standard deviation of the logarithm of the ratio of the warp's slopes at its two ends.
        largest_noise: the noise's standard deviation over that of the values. More would hide a kink as noise.
        rough_inflation: the factor on the standard deviation of a rough kernel, since roughness is mostly local.
        negligible: the posterior probability below which a candidate model gets no member.
    """

    matern52: float = 0.03
    matern32: float = 0.002
    noisy: float = 0.05
    swift: float = 0.1
    rate: float = 0.1
    piece: float = 0.15
    greatest: float = 0.3
    unordered: float = 4.0
    length: float = 20.0
    time_length: float = 8.0
    swift_length: float = 0.35
    shared_spread: float = 0.85
    own_spread: float = 1.0
    warp_spread: float = 1.1
    largest_noise: float = 0.03
    rough_inflation: float = 1.2
    negligible: float = 0.005

    def log_odds(self, candidate: Candidate) -> float:
        """Return the logarithm of a candidate model's prior odds."""
        odds = self.noisy**candidate.noisy * self.swift**candidate.swift * self.rate ** len(candidate.rates)
        return float(np.log(getattr(self, candidate.kernel, 1.0) * odds))


class Hyperprior:
    """The Gaussian prior of θ, as θ = mean + factor @ z with z standard normal.

    Margins are mostly near power laws, which bend less over one standard deviation the smaller an input's relative
    `scatter` is. The length scales share a common factor, and time, which can hide anything, has the widest prior. A
    slope's variance follows 1/length². In a swift model the kernel is there for seasons and transients, about as
    large as the inputs' own effects.
    """

    def __init__(self, priors: Priors, scatter: Array, timed: bool, swift: bool, noisy: bool, warped: bool) -> None:
        d = len(scatter) + timed
        lengths = priors.length * (np.clip(scatter, 0.03, 0.5) / 0.1) ** -0.7
        lengths = np.log(np.r_[lengths, [priors.time_length] * timed])
        shared, own = np.full(d, priors.shared_spread), np.full(d, priors.own_spread)
        if timed:
            shared[-1], own[-1] = 0.5, 1.6
        slopes = 0.3 - 2 * lengths
        if swift:
            lengths[-1], shared[-1], own[-1] = np.log(priors.swift_length), 0, 0.6
            slopes[:] = np.log(0.2)
        by_length = np.outer(shared, shared) + np.diag(own**2)
        by_excess = 2.0**2 + 1.5**2 * np.eye(d)
        tie = 0 if swift else -2
        block = np.block([[by_length, tie * by_length], [tie * by_length, tie**2 * by_length + by_excess]])
        noise_mean, noise_std = (np.log(3e-6), 3.0) if noisy else (np.log(1e-14), 0.01)
        self.mean = np.r_[lengths, slopes, 0.0, noise_mean]
        warp = priors.warp_spread**2 if warped else 1e-12
        self.factor = np.linalg.cholesky(linalg.block_diag(block, warp, noise_std**2))
        self.low = np.r_[np.full(d, -4.0), np.full(d, -40.0), -9.0, -40.0]
        self.high = np.r_[np.full(2 * d, 12.0), 9.0, np.log(priors.largest_noise**2)]

    def theta(self, z: Array) -> Array:
        """Return θ, within its bounds."""
        return np.minimum(np.maximum(self.mean + self.factor @ z, self.low), self.high)
