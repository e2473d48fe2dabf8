"""Fits candidate models to the calls."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.candidates.laplace import LaplaceFit
from activerel.surrogate.candidates.priors import Candidate, Hyperprior, Priors
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.kernels import KERNELS
from activerel.surrogate.kriging.likelihood import Likelihood


class Catalogue:
    """The candidate models of one problem. `systems` has logarithmic coordinates only if an input keeps its sign."""

    def __init__(self, problem: Problem, priors: Priors) -> None:
        physical, logarithmic = Coordinates.of(problem), Coordinates.of(problem, logarithmic=True)
        self.systems = {False: physical, True: logarithmic} if logarithmic.knee.any() else {False: physical}
        self.scatter = (physical.scale / (np.abs(physical.centre) + 1e-3 * physical.scale))[: problem.dimension]
        self.priors, self.timed, self.features = priors, problem.takes_time, len(physical)
        self._prior = cache(partial(Hyperprior, priors, self.scatter, self.timed))

    def parts(
        self, candidate: Candidate, points: Array, values: Array, warped: bool = True
    ) -> tuple[Likelihood, Hyperprior]:
        """Return the likelihood and the prior of a candidate."""
        coordinates = replace(self.systems[candidate.logarithmic], rates=candidate.rates)
        likelihood = Likelihood(KERNELS[candidate.kernel], coordinates, points, values, full=True)
        return likelihood, self._prior(candidate.swift, candidate.noisy, warped)

    def ageing(self, candidate: Candidate, points: Array, values: Array) -> Candidate:
        """Return the likeliest of the candidates that have one rate more or less, by a few fixed hyperparameters."""

        def promise(other: Candidate) -> float:
            likelihood, prior = self.parts(other, points, values)
            straighter = np.r_[np.ones(self.features), np.zeros(self.features + 2)]
            return self.priors.log_odds(other) + max(likelihood(prior.mean + by * straighter) for by in (-0.5, 1.5))

        others = [candidate._replace(rates=tuple(sorted({*candidate.rates} ^ {i}))) for i in range(len(self.scatter))]
        return max(others, key=promise)

    def fit(
        self, candidate: Candidate, points: Array, values: Array, modes: Mapping[Candidate, Array], warped: bool = True
    ) -> LaplaceFit:
        """Climb from the candidate's earlier mode if it has one, and now and then from the prior's."""
        likelihood, prior = self.parts(candidate, points, values, warped)
        starts = [modes[candidate]] if candidate in modes else []
        if not starts or len(values) % 3 == 0:
            starts.append(np.zeros(len(prior.mean)))
        return LaplaceFit(likelihood, prior, starts)
