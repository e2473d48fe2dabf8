"""The candidate models of an output, and the priors of them and of their hyperparameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from activerel.problem.arrays import Array

SMOOTH = "squared-exponential"
MILD, NO_WARP = ("mild", 0.0, -1), ("none", 0.0, -1)


class Candidate(NamedTuple):
    """A candidate model.

    Attributes:
        kernel, logarithmic: the kernel, and whether it sees the logarithms of the inputs that keep their sign.
        noisy: whether the values have noise.
        swift: whether the output changes swiftly with time, as in seasons and transients.
        rates: the inputs that act in proportion to the age, as corrosion does.
        resets: the instants at which the age starts anew, as after a repair.
        warp: its kind, its power or side, and the input that divides the margin, or −1. A "mild" or "strong" warp has
            a free limit; a "ratio" has a known limit and a free power.
        ridge: whether the output bends mainly along one direction, as with a resonance or a pole, which depend on one
            dimensionless group of the inputs.
    """

    kernel: str = SMOOTH
    logarithmic: bool = False
    noisy: bool = False
    swift: bool = False
    rates: tuple[int, ...] = ()
    resets: tuple[float, ...] = ()
    warp: tuple[str, float, int] = MILD
    ridge: bool = False

    @property
    def regular(self) -> bool:
        """Whether it is smooth and slow."""
        return self.kernel == SMOOTH and not self.swift and not self.resets


@dataclass(frozen=True)
class Priors:
    """The settings of the averaged surrogate. Odds are against the plainest candidate model.

    Attributes:
        matern52, matern32, noisy, swift, strong, ridge: the prior odds of each trait.
        ratio, quotient, power_law: those of a margin that is a ratio less one, of one with an input as its resistance
            or load, and of an output that is learned by a power of itself.
        reset: those of a reset, or of a regular series of them, anywhere in the period.
        rate, piece: the prior odds of each input that acts as a rate, and of each further smooth piece.
        greatest: the odds that the output is the greatest of its pieces, against the least.
        unordered: the factor on the odds of irregular models, once no plane explains the order of the values.
        length, time_length, swift_length: the typical length scale in standard deviations: of an input with a scatter
            of 10%, of time (whose standard deviation is a quarter of the period), and of time in a swift model.
        shared_spread, own_spread: the standard deviations of the common and the own part of ln(length scale).
        mild_spread, strong_spread: the standard deviation of ln(ratio of the distances to the warp's limit).
        power_spread: that of the warp's power, where its limit is known.
        ridge_spread: that of each input's part in a ridge, in inverse standard deviations.
        largest_noise: the noise's standard deviation over that of the values. More would hide a kink as noise.
        rough_inflation: the factor on the standard deviation of a rough kernel, since roughness is mostly local.
        negligible: the posterior probability below which a candidate model gets no member.

    >>> import activerel as ar
    >>> from activerel.surrogate import Averaged
    >>> ar.ActiveLearning(kernel=Averaged(priors=Priors(swift=1))).parts.trainer.priors.swift
    1
    """

    matern52: float = 0.03
    matern32: float = 0.002
    noisy: float = 0.05
    swift: float = 0.1
    strong: float = 0.1
    ridge: float = 0.05
    ratio: float = 0.3
    quotient: float = 0.1
    power_law: float = 2.0
    reset: float = 0.1
    rate: float = 0.1
    piece: float = 0.15
    greatest: float = 0.3
    unordered: float = 4.0
    length: float = 20.0
    time_length: float = 8.0
    swift_length: float = 0.35
    shared_spread: float = 0.85
    own_spread: float = 1.0
    mild_spread: float = 1.1
    strong_spread: float = 6.0
    power_spread: float = 0.6
    ridge_spread: float = 0.4
    largest_noise: float = 0.03
    rough_inflation: float = 1.2
    negligible: float = 0.005

    def log_odds(self, candidate: Candidate, times: Array | None, margin: bool) -> float:
        """Return the logarithm of the prior odds of a candidate model of a `margin` or of an output."""
        (kind, _, divisor), resets = candidate.warp, candidate.resets
        odds = getattr(self, candidate.kernel, 1.0) * self.swift**candidate.swift * self.rate ** len(candidate.rates)
        odds *= self.ridge**candidate.ridge * self.noisy**candidate.noisy
        ratio = self.quotient if divisor >= 0 else self.ratio if margin else self.power_law
        odds *= {"strong": self.strong, "ratio": ratio}.get(kind, 1)
        if resets and times is not None:
            spans = np.diff([times[0], *resets])
            series = np.ptp(spans) < 1e-6 * spans[0] and times[-1] - resets[-1] < spans[0]
            odds *= (self.reset / len(times)) ** (1 if series else len(resets))
        return float(np.log(odds))

    def warp_spread(self, kind: str) -> float:
        """Return the prior's standard deviation of the free parameter of a kind of warp."""
        return {"mild": self.mild_spread, "strong": self.strong_spread, "ratio": self.power_spread}.get(kind, 1e-6)


class Hyperprior:
    """The Gaussian prior of θ, as θ = mean + factor @ z with z standard normal.

    Margins are mostly near power laws, which bend less over one standard deviation the smaller an input's relative
    `scatter` is. The length scales share a common factor, and time, which can hide anything, has the widest prior. A
    slope's variance follows 1/length². In a swift model the kernel is there for seasons and transients, about as
    large as the inputs' own effects. `clocks` counts time and age, and `rounding` is ln of the variance share that
    rounding adds.
    """

    def __init__(
        self,
        priors: Priors,
        scatter: tuple[float, ...],
        clocks: int,
        swift: bool,
        noisy: bool,
        warp: str,
        ridge: bool,
        rounding: float | None,
    ) -> None:
        d = len(scatter) + clocks
        lengths = priors.length * (np.clip(scatter, 0.03, 0.5) / 0.1) ** -0.7
        lengths = np.log(np.r_[lengths, [priors.time_length] * clocks])
        shared, own = np.full(d, priors.shared_spread), np.full(d, priors.own_spread)
        shared[len(scatter) :], own[len(scatter) :] = 0.5, 1.6
        slopes = 0.3 - 2 * lengths
        if swift:
            lengths[-1], shared[-1], own[-1] = np.log(priors.swift_length), 0, 0.6
            slopes[:] = np.log(0.2)
        by_length = np.outer(shared, shared) + np.diag(own**2)
        by_excess = 2.0**2 + 1.5**2 * np.eye(d)
        tie = 0 if swift else -2
        block = np.block([[by_length, tie * by_length], [tie * by_length, tie**2 * by_length + by_excess]])
        noise_mean, noise_std, most = (np.log(1e-14), 0.01, 0) if rounding is None else (rounding, 0.4, 0)
        if noisy:
            noise_mean, noise_std, most = np.log(3e-6), 3.0, 2 * np.log(priors.largest_noise)
        self.mean = np.r_[lengths, slopes, np.zeros(d * ridge), 0.0, noise_mean]
        widest = {"strong": 20.0, "ratio": 2.5}.get(warp, 9.0)
        self.factor = np.linalg.cholesky(
            linalg.block_diag(
                block, priors.ridge_spread**2 * np.eye(d * ridge), priors.warp_spread(warp) ** 2, noise_std**2
            )
        )
        self.low = np.r_[np.full(d, -4.0), np.full(d + d * ridge, -40.0), -widest, -40.0]
        self.high = np.r_[np.full(2 * d + d * ridge, 12.0), widest, most]

    def theta(self, z: Array) -> Array:
        """Return θ, within its bounds."""
        return np.minimum(np.maximum(self.mean + self.factor @ z, self.low), self.high)
