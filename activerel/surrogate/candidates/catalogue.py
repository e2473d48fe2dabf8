"""Fits candidate models to the calls."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from activerel.problem.arrays import Array
from activerel.surrogate.candidates.laplace import LaplaceFit
from activerel.surrogate.candidates.priors import Candidate, Hyperprior, Priors
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.kernels import KERNELS
from activerel.surrogate.kriging.likelihood import Likelihood
from activerel.surrogate.kriging.space import Space
from activerel.surrogate.kriging.warp import WarpFamily, divided

_hyperprior = lru_cache(maxsize=64)(Hyperprior)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The candidate models of the `values` at `points`. `step` is that to which the values were rounded, or 0."""

    space: Space
    priors: Priors
    points: Array
    values: Array
    step: float = 0.0

    def part(self, calls: np.ndarray) -> "Catalogue":
        """Return the catalogue of some of the calls."""
        return replace(self, points=self.points[calls], values=self.values[calls])

    @cached_property
    def systems(self) -> dict[bool, Coordinates]:
        """The coordinates, by whether they are logarithmic. Those are there only if an input keeps its sign."""
        physical, logarithmic = self.space.physical, self.space.logarithmic
        return {False: physical, True: logarithmic} if logarithmic.knee.any() else {False: physical}

    @cached_property
    def scatter(self) -> tuple[float, ...]:
        """The relative scatter of each input but time."""
        physical = self.space.physical
        scatter = physical.scale / (np.abs(physical.centre) + 1e-3 * physical.scale)
        return tuple(scatter[: len(scatter) - (self.space.times is not None)].tolist())

    def log_odds(self, candidate: Candidate) -> float:
        """Return the logarithm of a candidate model's prior odds."""
        return self.priors.log_odds(candidate, self.space.times, self.space.zero is None)

    def family(self, candidate: Candidate) -> WarpFamily:
        """Return the warps that a candidate model may have."""
        kind, choice, divisor = candidate.warp
        if kind != "ratio":
            return WarpFamily(None, choice, spacings=kind == "strong")
        if divisor >= 0:
            reference = abs(float(self.space.physical.centre[divisor]))
            return WarpFamily(choice / reference, 0, divisor, reference)
        return WarpFamily(-1 / self.space.zero if self.space.zero else choice)

    @cached_property
    def ratios(self) -> list[tuple[str, float, int]]:
        """The warps with a known limit that no value has passed: 1 or −1, an input, or the output's own zero."""
        if self.space.zero is None:
            divisors = [-1, *np.flatnonzero(self.space.logarithmic.knee).tolist()]
            offered = [("ratio", side, divisor) for divisor in divisors for side in (-1.0, 1.0)]
        else:
            offered = [("ratio", 1.0, -1)] * bool(self.space.zero)

        def apt(family: WarpFamily) -> bool:
            reached = (family.bend or 0) * self.values * divided(self.points.T, family.divisor, family.reference)
            return bool(reached.min() > -1 - 1e-9 and (self.space.zero or np.abs(reached).max() > 0.2))

        return [warp for warp in offered if apt(self.family(Candidate(warp=warp)))]

    def prior(self, candidate: Candidate) -> Hyperprior:
        """Return the prior of a candidate model's hyperparameters."""
        clocks = (self.space.times is not None) + bool(candidate.resets)
        rounding = (
            round(float(np.log(self.step**2 / 12 / (self.values.var() + self.step**2 / 4) + 1e-14)), 1)
            if self.step
            else None
        )
        traits = candidate.swift, candidate.noisy, candidate.warp[0], candidate.ridge
        return _hyperprior(self.priors, self.scatter, clocks, *traits, rounding)

    def likelihood(self, candidate: Candidate) -> Likelihood:
        """Return a candidate model's likelihood."""
        coordinates = replace(self.systems[candidate.logarithmic], rates=candidate.rates, resets=candidate.resets)
        kernel, family = KERNELS[candidate.kernel], self.family(candidate)
        return Likelihood(kernel, coordinates, self.points, self.values, True, family)

    def fit(self, candidate: Candidate, *starts: Array, climb: bool = True) -> LaplaceFit:
        """Climb from `starts`, or without any from the prior's mode."""
        prior = self.prior(candidate)
        starts = starts or (np.zeros(len(prior.mean)),)
        return LaplaceFit(self.likelihood(candidate), prior, list(starts), climb)
