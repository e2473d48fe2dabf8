"""Weighted guesses at a latent function whose sign says on which side of an edge a point lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from activerel.problem.arrays import Array, Mask
from activerel.resampling import systematic
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.priors import NO_WARP, SMOOTH, Candidate
from activerel.surrogate.censored.members import Classifier
from activerel.surrogate.ensemble import Ensemble, Member, predict_at
from activerel.surrogate.kriging.gp import GaussianProcess, Hyperparameters
from activerel.surrogate.kriging.intervals import within
from activerel.surrogate.piecewise.member import Piecewise

_BANK = 36
_ROUGH_EVERY, _ROUGH_ODDS = 4, 0.3
_MEMBERS = 12
_TILTS = np.geomspace(0.08, 0.5, 8)  # the share of a guided gradient that is not the guide's
_SPAN = 5.0  # standard deviations, over which the calls are taken to spread
_AT_CENTRE = 1.5, 3.0  # mean and standard deviation of the latent at the medians, in units of its gradient
_UNSEEN = 1e12  # the slack of a call that tells nothing


@dataclass(frozen=True, eq=False)
class Guess:
    """One member, and the logarithm of its prior weight times the probability that it gives the sides seen."""

    log_weight: float
    member: Member


def resampled(guesses: Sequence[Guess], rng: np.random.Generator) -> Ensemble:
    """Return an ensemble of a few of the guesses. Its MAP model is the likeliest."""
    weights = special.softmax([guess.log_weight for guess in guesses])
    order = np.argsort(weights, kind="stable")
    picks, counts = np.unique(order[systematic(weights[order], 4 * _MEMBERS, rng)], return_counts=True)
    return Ensemble(guesses[order[-1]].member, tuple(guesses[i].member for i in picks), counts / counts.sum())


def by_sides(
    catalogue: Catalogue, points: Array, above: Mask, slope: float, guides: Sequence[Member] = ()
) -> tuple[list[Guess], float]:
    """Return classifiers: processes that know only the sides, each under hyperparameters drawn from their prior.

    Their gradient is about `slope`. For half of their weight it is mostly that of one of the `guides`, since an edge
    often lies near a level of a known quantity. Also return the probability that the edge is rough.
    """
    centre = points[:1].copy()
    centre[0, : len(catalogue.space)] = catalogue.space.physical.centre
    both, (mean, std) = np.vstack([points, centre]), slope * np.array(_AT_CENTRE)
    rng, straight, rough = np.random.default_rng(0), np.linspace(-1.5, 2, _BANK), np.arange(_BANK) % _ROUGH_EVERY == 0
    priors = [_drawn_prior(catalogue, rough[i], i % 3 > 0, straight[i], rng) for i in range(_BANK)]
    odds, shares = np.where(rough, _ROUGH_ODDS, 1.0), np.ones(_BANK)
    leads: list[tuple[Member | None, float]] = [(None, 0.0)] * _BANK
    odds, offsets = odds / odds.sum(), np.zeros((_BANK + len(guides) * len(_TILTS), len(both)))
    for k, guide in enumerate(guides):
        values = predict_at(guide, both, std=False)[0]
        factor = np.sign(np.cov(values[:-1], above)[0, 1]) * _SPAN * slope / (np.ptp(values) or np.inf)
        priors += [_drawn_prior(catalogue, False, True, rng.uniform(0, 2), rng) for _ in _TILTS]
        odds, shares = np.r_[odds, np.full(len(_TILTS), 1 / len(_TILTS) / len(guides))], np.r_[shares, _TILTS]
        leads += [(guide, factor)] * len(_TILTS)
        offsets[_BANK + k * len(_TILTS) :] = factor * values
    variances = (slope * shares) ** 2 / [prior.steepness for prior in priors]
    matrices = np.array([prior.covariance(both) for prior in priors]) * variances[:, None, None]
    matrices = matrices[:, :-1] - matrices[:, -1:]
    matrices = matrices[:, :, :-1] - matrices[:, :, -1:] + std**2
    log_weights, precisions, soft = within(mean + offsets[:, :-1] - offsets[:, -1:], matrices, *_bounds(above))
    log_weights += np.log(odds / odds.sum())
    guesses = []
    for i in np.flatnonzero(log_weights > log_weights.max() - 6).tolist():
        slack = np.r_[1 / np.maximum(precisions[i] * variances[i], 1 / _UNSEEN), std**2 / variances[i]]
        process = GaussianProcess(priors[i], both, np.r_[soft[i], mean] - offsets[i], variances[i], slack=slack)
        guesses.append(Guess(log_weights[i], Classifier(process, np.where(above, 1.0, -1.0), *leads[i])))
    return guesses, float(special.softmax(log_weights)[:_BANK][rough].sum())


def by_level(known: Ensemble, points: Array, above: Mask, level: float, rng: np.random.Generator) -> list[Guess]:
    """Return guesses by which the `known` quantity goes on smoothly beyond `level`. Each is that less the level."""
    jobs: list[tuple[float, Any, float, list[Any]]] = []
    for weight, member in zip(known.weights, known.members, strict=True):
        if isinstance(member, Piecewise) and level == 0:
            jobs.append((weight, member, 0.0, _shared_out(member, points, above)))
        elif isinstance(member, GaussianProcess):
            member = member.inflated(float(np.sqrt(member.freedom / rng.chisquare(member.freedom))))
            jobs.append((weight, member, member.prior.warped(np.full(1, level), points[:1])[0][0], [(member, True)]))
    flat = [(process, *_bounds(above, at, bound)) for _, _, at, parts in jobs for process, bound in parts]
    conditioned, guesses = iter(_conditioned(flat, points)), []
    for weight, member, at, parts in jobs:
        log_probabilities, processes = zip(*(next(conditioned) for _ in parts), strict=True)
        if isinstance(member, Piecewise):
            latent: Member = replace(member, pieces=tuple(GaussianProcess(*given) for given in processes))
        else:
            prior, where, h, *rest = processes[0]
            latent = GaussianProcess(replace(prior, bend=0.0, divisor=-1) if at else prior, where, h - at, *rest)
        guesses.append(Guess(np.log(weight / 2) + sum(log_probabilities), latent))
    return guesses


def by_intervals(known: Ensemble, points: Array, values: Array, step: float) -> Ensemble:
    """Return the ensemble in which each process passes through the intervals that round to `values`.

    `known` took the rounding for noise, which would average out over many calls at the edge of one step.
    """
    processes = [m for m in dict.fromkeys((known.map_model, *known.members)) if isinstance(m, GaussianProcess)]
    if not processes:
        return known
    priors = [replace(process.prior, nugget=1e-4 * process.prior.nugget + 1e-12) for process in processes]
    variances = np.array([process.variance for process in processes])
    low, high = (np.array([p.warped(values + side * step / 2, points)[0] for p in priors]) for side in (-1, 1))
    matrices = np.array([prior.covariance(points) for prior in priors]) * variances[:, None, None]
    means, wide = (low + high).mean(axis=1, keepdims=True) / 2, 25 * np.ptp(high, axis=1) ** 2
    _, precisions, soft = within(means + 0 * low, matrices + wide[:, None, None], low, high)
    slacks = 1 / np.maximum(precisions * variances[:, None], 1 / _UNSEEN)
    changed = {
        process: GaussianProcess(prior, points, h, process.variance, process.device, slack)
        for process, prior, h, slack in zip(processes, priors, soft, slacks, strict=True)
    }
    return known.changed(lambda member: changed.get(member, member))  # type: ignore[call-overload]


def _drawn_prior(
    catalogue: Catalogue, rough: bool, logarithmic: bool, straight: float, rng: np.random.Generator
) -> Hyperparameters:
    kind = Candidate("matern52" if rough else SMOOTH, max(catalogue.systems) and logarithmic, warp=NO_WARP)
    prior = catalogue.prior(kind)
    theta = prior.theta(0.7 * rng.standard_normal(len(prior.mean)))
    theta[: len(catalogue.space)] += straight - rough
    return replace(catalogue.likelihood(kind).hyperparameters(theta), nugget=1e-12, bend=0.0)


def _bounds(above: Mask, level: float = 0.0, bound: Mask | bool = True) -> tuple[Array, Array]:
    return np.where(above & bound, level, -np.inf), np.where(~above & bound, level, np.inf)


def _shared_out(member: Piecewise, points: Array, above: Mask) -> list[tuple[GaussianProcess, Mask]]:
    """Return the pieces with the points that bind each: all on the outer side, and on the inner the nearest piece."""
    scores = np.array(
        [np.divide(*piece.predict(list(points.T[:, :, None]), (len(points), 1)))[:, 0] for piece in member.pieces]
    )
    nearest, outer = np.argmin(member.sign * scores, axis=0), above == (member.sign > 0)
    return [(piece, outer | (nearest == k)) for k, piece in enumerate(member.pieces)]


def _conditioned(jobs: Sequence[tuple[GaussianProcess, Array, Array]], points: Array) -> list[tuple[float, tuple]]:
    """Return for each process the log probability of its bounds at `points`, and the arguments of one that has them."""
    if not jobs:
        return []
    processes, low, high = zip(*jobs, strict=True)
    means, covariances = map(np.array, zip(*(process.joint(points) for process in processes), strict=True))
    covariances += np.array([process.noise**2 for process in processes])[:, None, None] * np.eye(len(points))
    log_probabilities, precisions, soft = within(means, covariances, np.array(low), np.array(high))
    results = []
    for process, log_probability, precision, values in zip(processes, log_probabilities, precisions, soft, strict=True):
        used = precision > 0
        where, h = np.vstack([process.points, points[used]]), np.r_[process.h, values[used]]
        slack = np.r_[process.slack, 1 / (precision[used] * process.variance)]
        results.append((log_probability, (process.prior, where, h, process.variance, process.device, slack)))
    return results
