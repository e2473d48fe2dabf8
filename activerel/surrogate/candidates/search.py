"""A local search for the candidate models that have weight: from the last fit's, one trait at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from activerel.problem.arrays import Array
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.laplace import LaplaceFit
from activerel.surrogate.candidates.priors import MILD, SMOOTH, Candidate
from activerel.surrogate.kriging.gp import GaussianProcess

_ROUNDS = 3
_TURNS = 3
_POWERS = (0.0, -1.0, -2.0)
_LOG_RATIOS = (-16.0, -10.0, -6.0, -4.0, -2.5, 2.5, 4.0, 6.0, 10.0, 16.0)
_MOST_RESETS = 8

Move = Iterator[tuple[Candidate, float | Array | None]]
"""Neighbours of a candidate model, each perhaps with the warp's parameter or the ridge to start from."""


class Search:
    """`fits` has every candidate model that was fitted. `modes` are those of earlier fits, to start from."""

    def __init__(self, catalogue: Catalogue, modes: Mapping[Candidate, Array], suspicion: float) -> None:
        self.catalogue, self.modes, self.suspicion = catalogue, modes, suspicion
        self.fits: dict[Candidate, LaplaceFit] = {}

    def log_odds(self, candidate: Candidate) -> float:
        """Return the logarithm of the prior odds."""
        return self.catalogue.log_odds(candidate) + (0 if candidate.regular else np.log(self.suspicion))

    @property
    def best(self) -> Candidate:
        """The candidate to move on from. Its prior counts half, since a second move may redeem the first."""
        return max(self.fits, key=self._merit)

    def run(self, kept: Sequence[Candidate], thorough: bool) -> None:
        """Fit the `kept` candidates again. Then try the neighbours of the best: all, or those whose turn it is."""
        catalogue = self.catalogue
        kept = [c for c in kept if c.warp[0] != "ratio" or c.warp in catalogue.ratios]
        for candidate in kept or [Candidate(logarithmic=logarithmic) for logarithmic in catalogue.systems]:
            self._fit(candidate, None, None)
        turns: list[list[Callable[[Candidate], Move]]] = [
            [self._warps, self._coordinates],
            [self._ageing, self._kernels, self._resets],
            [self._swift, self._noise, self._ridge],
        ]
        for _ in range(_ROUNDS):
            first = self.best
            for turn, moves in enumerate(turns):
                for move in moves if thorough or turn == len(catalogue.values) % _TURNS else ():
                    for candidate, hint in list(move(best := self.best)):
                        self._fit(candidate, best, hint)
            if self.best == first and not first.ridge and (thorough or first.noisy or not first.regular):
                self._follow_the_ridge()
            if self.best == first or self.best in kept[:1]:
                break
            thorough = self.fits[self.best].evidence > self.fits[first].evidence + 2

    def _follow_the_ridge(self) -> None:
        """Move on from a ridge that has lost. A resonance pays only with its own warp and kernel as well."""
        for move in (self._warps, self._kernels, self._warps):
            if ridges := [candidate for candidate in self.fits if candidate.ridge]:
                for candidate, hint in list(move(best := max(ridges, key=self._merit))):
                    self._fit(candidate, best, hint)

    def _merit(self, candidate: Candidate) -> float:
        return self.log_odds(candidate) / 2 + self.fits[candidate].evidence

    def _fit(self, candidate: Candidate, neighbour: Candidate | None, hint: float | Array | None) -> None:
        if candidate in self.fits and hint is None:
            return
        prior = self.catalogue.prior(candidate)
        start, starts = np.zeros(len(prior.mean)), [self.modes[candidate]] if candidate in self.modes else []
        if neighbour:
            near = self.fits[neighbour].mode
            start[-2] = near[-2] * (neighbour.warp == candidate.warp)
            if neighbour.swift == candidate.swift and len(near) == len(start):
                starts.append(np.r_[near[:-2], start[-2], 0])
        if isinstance(hint, np.ndarray):
            starts += [np.r_[start[: -2 - len(w)], w / self.catalogue.priors.ridge_spread, start[-2:]] for w in hint]
        elif hint is not None:
            starts = [np.r_[z[:-2], hint / prior.factor[-2, -2], z[-1]] for z in (*starts[-1:], start)]
        elif neighbour or len(self.catalogue.values) % 4 == 0:
            starts += [start] * (not (candidate.ridge and starts))
        if len(starts) > 1:
            likelihood = self.catalogue.likelihood(candidate)
            starts.sort(key=lambda z: z @ z / 2 - likelihood(prior.theta(z)))
        # Now and then the leading model climbs from the prior's mode too, to get out of a local one.
        fit = self.catalogue.fit(candidate, *starts[: 1 if self.fits else 2])
        if candidate not in self.fits or fit.evidence > self.fits[candidate].evidence:
            self.fits[candidate] = fit

    # The moves

    def _coordinates(self, best: Candidate) -> Move:
        yield from ((best._replace(logarithmic=logarithmic), None) for logarithmic in self.catalogue.systems)

    def _kernels(self, best: Candidate) -> Move:
        for kernel in ["matern52"] if best.kernel == SMOOTH else [SMOOTH, "matern52", "matern32"]:
            yield best._replace(kernel=kernel, noisy=False), None

    def _noise(self, best: Candidate) -> Move:
        if len(self.catalogue.values) > len(self.catalogue.space) + 2:
            yield from ((best._replace(kernel=SMOOTH, noisy=noisy), None) for noisy in (False, True))

    def _swift(self, best: Candidate) -> Move:
        if self.catalogue.space.times is not None:
            yield best._replace(kernel=SMOOTH, swift=not best.swift, rates=(), resets=(), ridge=False), None

    def _ridge(self, best: Candidate) -> Move:
        """Offer the directions in which the best model's gradient is largest, and changes most."""
        catalogue, fit = self.catalogue, self.fits[best]
        if best.ridge:
            yield best._replace(ridge=False), None
            return
        if fit.likelihood.d < 2 or len(catalogue.values) < fit.likelihood.d + 6 or best.swift or best.resets:
            return
        slopes = GaussianProcess.fit(fit.hyperparameters(fit.mode), catalogue.points, catalogue.values).gradients()
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) ** 0.5 + 1e-300
        axes = [np.linalg.svd(each, full_matrices=False)[2][0] for each in (slopes, slopes - slopes.mean(axis=0))]
        yield (
            best._replace(kernel=SMOOTH, noisy=False, ridge=True),
            np.vstack([np.multiply(axes, size) for size in (0.15, 0.5)]),
        )

    def _plain(self, candidate: Candidate, straighter: float) -> Array:
        """Return the prior's central hyperparameters, with the length scales longer by exp(`straighter`)."""
        theta = self.catalogue.prior(candidate).mean.copy()
        theta[: (len(theta) - 2) // (2 + candidate.ridge)] += straighter
        return theta

    def _promise(self, candidate: Candidate, best: Candidate) -> float:
        """Score a candidate quickly, at a few fixed hyperparameters and the warp of the best."""
        likelihood, fit = self.catalogue.likelihood(candidate), self.fits[best]
        thetas = [self._plain(candidate, straighter) for straighter in (-0.5, 1.5)]
        for theta in thetas:
            theta[-2] = fit.prior.theta(fit.mode)[-2]
        return self.log_odds(candidate) + max(map(likelihood, thetas))

    def _ageing(self, best: Candidate) -> Move:
        if self.catalogue.space.times is not None and self.catalogue.scatter:
            base, inputs = best._replace(kernel=SMOOTH, swift=False, noisy=False), range(len(self.catalogue.scatter))
            others = [base._replace(rates=tuple(sorted({*best.rates} ^ {i}))) for i in inputs]
            yield max(others, key=lambda other: self._promise(other, best)), None

    def _warps(self, best: Candidate) -> Move:
        """Offer the warp that does best at fixed hyperparameters, which takes one factorisation for all."""
        catalogue, fit = self.catalogue, self.fits[best]
        if best.warp != MILD:
            yield best._replace(warp=MILD), None
        offers: list[Any] = [(("strong", power, -1), _LOG_RATIOS) for power in _POWERS] * (len(catalogue.values) > 5)
        offers += [(warp, (0.0, -2.0, -1.0, 0.4)) for warp in catalogue.ratios]
        plain = Candidate(logarithmic=max(catalogue.systems), rates=best.rates, resets=best.resets)
        mild = [(MILD, (-1.5, -0.7, 0.0, 0.7, 1.5))]
        scored = []
        for base, theta in ((best, fit.prior.theta(fit.mode)), (plain, self._plain(plain, 0.5))):
            likelihood = fit.likelihood if base is best else catalogue.likelihood(base)
            options = [(base._replace(warp=warp), values) for warp, values in offers + mild]
            table = likelihood.by_warp(theta, [(catalogue.family(c), values) for c, values in options])
            for (candidate, values), row in zip(options, table, strict=True):
                row = row - (np.array(values) / catalogue.priors.warp_spread(candidate.warp[0])) ** 2 / 2
                gain = row.max() + self.log_odds(candidate) - self.log_odds(base) - table[-1].max()
                scored += [(gain, base is best, candidate, values[row.argmax()])] * (candidate.warp != MILD)
        for own in (True, False):
            gain, _, candidate, start = max((s for s in scored if s[1] == own), default=(-np.inf, own, best, 0))
            if gain > (-3 if own else 2) and (candidate not in self.fits or candidate.warp[0] == "strong"):
                yield candidate, start

    def _resets(self, best: Candidate) -> Move:
        """Offer instants at which the age starts anew: a regular series, or one more, less or moved."""
        times, catalogue = self.catalogue.space.times, self.catalogue
        if times is None or len(times) < 8 or len(catalogue.values) < len(catalogue.space) + 5:
            return
        if best.regular and not (best.noisy or best.ridge):
            return
        base, inner = best._replace(kernel=SMOOTH, swift=False, noisy=False, ridge=False), times[1:-1]
        places = inner[:: max(1, len(inner) // 25)].tolist()
        options = [(*best.resets, t) for t in places] * (len(best.resets) < _MOST_RESETS)
        options += [best.resets[:i] + best.resets[i + 1 :] for i in range(len(best.resets))]
        periods = range(max(len(times) // _MOST_RESETS, 2), len(times) // 2 + 1)
        options += [tuple(times[period::period].tolist()) for period in periods[:: max(1, len(periods) // 60)]]

        def likeliest(sets: Sequence[tuple[float, ...]]) -> Candidate:
            others = {base._replace(resets=tuple(sorted(set(resets)))) for resets in sets if resets}
            return max(sorted(others), key=lambda other: self._promise(other, best))

        found = likeliest([*options, best.resets])
        for _ in range(_ROUNDS):
            found = likeliest([found.resets, *nudged(found.resets, times)])
        yield found, None
        if best.resets:
            yield best._replace(resets=()), None


def nudged(resets: tuple[float, ...], times: Array) -> list[tuple[float, ...]]:
    """Return the sets of instants in which one, or the period of all, has moved by a step or a few of the grid."""
    at, last = np.searchsorted(times, resets), len(times) - 1
    moves = [step * np.eye(len(at), dtype=int) for step in (-3, -1, 1, 3)]
    moved = at + np.vstack([*moves, np.outer([-1, 1], np.arange(1, len(at) + 1))])
    return [tuple(times[row].tolist()) for row in moved if all(a < b for a, b in pairwise([0, *row, last + 1]))]
