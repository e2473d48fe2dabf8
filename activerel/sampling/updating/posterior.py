"""The posterior of the observed standard normals: found by tempering, and then weighed exactly.

Del Moral, Doucet and Jasra, Sequential Monte Carlo samplers. The particles only show where the posterior lies. Its
normalising constant comes from importance sampling with a mixture that is fitted to them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel.problem.arrays import Array
from activerel.resampling import systematic
from activerel.sampling.updating.likelihood import LogLikelihood
from activerel.sampling.updating.mixture import Mixture
from activerel.sampling.updating.ridge import Ridge

_PARTICLES, _FOR_EACH_DIMENSION = 1500, 40
_MOST_STAGES, _MOST_MOVES, _REFITS = 300, 8, 3
_MOST_VALUES = 4e6  # of the readings, for the evidence
_KEPT = 3000
_EFFICIENT = 0.25
_FARTHEST = 37.0


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior over `v`, which is `z` with its ridge made straight."""

    likelihood: LogLikelihood
    ridge: Ridge | None

    def __call__(self, v: Array) -> tuple[Array, Array, Array]:
        """Return `z`, the logarithm of its prior density, and ln L."""
        z = v + self.ridge.shift(v) if self.ridge else v
        prior = -0.5 * np.sum(z * z, axis=1) - z.shape[1] / 2 * np.log(2 * np.pi)
        z = np.clip(z, -_FARTHEST, _FARTHEST)
        return z, prior, self.likelihood(z)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A `mixture` close to the posterior, and equally likely samples of it, as `v` and as `z`.

    Attributes:
        overall: the one component that has the posterior's moments.
        log_evidence: the logarithm of the mean likelihood under the prior; −inf if none above zero was found.
        error: the coefficient of variation of the evidence.
        efficiency: what one sample of the mixture is worth.
    """

    target: Target
    mixture: Mixture
    overall: Mixture
    v: Array
    z: Array
    log_evidence: float
    error: float
    efficiency: float = 0.0

    @classmethod
    def of(cls, likelihood: LogLikelihood, error: float, rng: np.random.Generator) -> "Posterior":
        """Find the posterior, and sample until the evidence has about the coefficient of variation `error`."""
        size = likelihood.space.size
        ridge = Ridge.of(likelihood.residuals, size, rng) if likelihood.measurements and size > 1 else None
        found = [cls._of(Target(likelihood, ridge), error, rng)]
        if ridge and found[0].efficiency < _EFFICIENT:  # a ridge that folds back is better left as it is
            found.append(cls._of(Target(likelihood, None), error, rng))
        return max(found, key=lambda posterior: posterior.efficiency)

    @classmethod
    def _of(cls, target: Target, error: float, rng: np.random.Generator) -> "Posterior":
        likelihood, size = target.likelihood, target.likelihood.space.size
        count = max(_PARTICLES, _FOR_EACH_DIMENSION * size)
        if not likelihood.quantities or (particles := _tempered(target, count, rng)) is None:
            z, prior = rng.standard_normal((_KEPT, size)), Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
            return cls(Target(likelihood, None), prior, prior, z, z, -np.inf if likelihood.quantities else 0.0, 0.0)
        mixture, most = _refined(target, particles, rng), _MOST_VALUES / max(len(likelihood.space.observed.times), 8)
        batches: list[tuple[Array, Array, Array]] = []
        wanted, done = 2.0 * count, 0
        while done < 0.9 * wanted:
            batches.append(_weighed(target, mixture, int(min(wanted - done, 2**15)), rng))
            logs = np.concatenate([batch[2] for batch in batches])
            if not np.isfinite(logs.max()):
                return cls(target, mixture, mixture, particles, target(particles)[0], -np.inf, 0.0)
            done, weights = len(logs), special.softmax(logs)
            variance = max(weights @ weights - 1 / done, 0)
            wanted = min(done * variance / error**2, most)
        (v, z), kept = (np.vstack([batch[i] for batch in batches]) for i in (0, 1)), systematic(weights, _KEPT, rng)
        overall = Mixture.normal(v, weights)
        mixture = overall if len(mixture.shares) == 1 and variance < 1e-3 else mixture
        log_evidence = float(special.logsumexp(logs) - np.log(done))
        return cls(
            target,
            mixture,
            overall,
            v[kept],
            z[kept],
            log_evidence,
            float(np.sqrt(variance)),
            1 / (1 + done * variance),
        )

    @property
    def possible(self) -> bool:
        """Whether anything was found that has a likelihood, and that keeps the inequalities within their blur."""
        hard = [
            (values, blur) for q, values, _, blur in self.target.likelihood.values(self.z) if q.observation.inequality
        ]
        return bool(np.isfinite(self.log_evidence)) and all(np.mean(v > -3 * blur) > 0.5 for v, blur in hard)

    def at(self, v: Array) -> tuple[Array, Array]:
        """Return `z` and the logarithm of the posterior density. Without any evidence, that is the prior's."""
        z, prior, like = self.target(v)
        return z, prior + like - self.log_evidence if np.isfinite(self.log_evidence) else prior


def _weighed(target: Target, mixture: Mixture, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    z, prior, like = target(v := mixture.draw(rng, size))
    return v, z, prior + like - mixture.log_density(v)


def _tempered(target: Target, count: int, rng: np.random.Generator) -> Array | None:
    """Move particles from the prior to the posterior, through prior·L^power. None if L is 0 at all of them."""
    for width in (1, 2, 2, 3, 3, 5):
        z = width * rng.standard_normal((count, target.likelihood.space.size))
        v = z - target.ridge.shift(z) if target.ridge else z
        _, prior, like = target(v)
        if np.isfinite(like).any():
            break
    else:
        return None
    power, step = 0.0, 0.7
    mixture = Mixture(np.ones(1), 0 * v[:1], np.eye(v.shape[1])[None])
    for _ in range(_MOST_STAGES):
        rise = _rise(like, 1 - power)
        weights, power = special.softmax(rise * like), 1.0 if rise == 1 - power else power + rise
        if (effective := 1 / (weights @ weights)) > count / 10:
            simple = step > 0.4 and len(mixture.shares) == 1
            mixture = Mixture.normal(v, weights) if simple else Mixture.fit(v, weights, effective / 2, rng)
        rows = systematic(weights, count, rng)
        v, prior, like, travelled = v[rows], prior[rows], like[rows], 0.0
        level = mixture.log_density(v)
        for _ in range(_MOST_MOVES * (1 if effective > count / 10 else 5)):
            new = mixture.moved(v, step * rng.choice([1, 1, 0.3], (count, 1)), rng)
            (_, new_prior, new_like), new_level = target(new), mixture.log_density(new)
            taken = np.log(rng.random(count)) < new_prior - prior + power * (new_like - like) + level - new_level
            for old, fresh in ((v, new), (prior, new_prior), (like, new_like), (level, new_level)):
                old[taken] = fresh[taken]
            share = float(taken.mean())
            travelled, step = travelled + share * step, min(step * np.exp(2 * (share - 0.45)), 1.0)
            if travelled > (1.2 if effective > count / 10 else 4):
                break
        if power == 1:
            break
    return v


def _rise(like: Array, most: float) -> float:
    """Return the rise of the power that leaves half of the particles effective, by bisection of its logarithm."""
    like = like[np.isfinite(like)]
    like = like - like.max()

    def gentle(rise: float) -> bool:
        weights = np.exp(np.maximum(rise * like, -300))
        return bool(weights.sum() ** 2 >= 0.5 * len(like) * (weights @ weights))

    if gentle(most):
        return most
    low, high = -80.0, np.log(most)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if gentle(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _refined(target: Target, particles: Array, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to the particles, and again to its own weighted samples for as long as that helps.

    If the particles have found several parts, a little of the first fit stays, so that none is lost.
    """
    count = len(particles)
    first = mixture = best = Mixture.fit(particles, np.full(count, 1 / count), count / 2, rng)
    most = 0.0
    for _ in range(_REFITS):
        v, _, logs = _weighed(target, mixture, 3 * count, rng)
        if not np.isfinite(logs.max()):
            break
        weights = special.softmax(logs)
        if (effective := 1 / (weights @ weights)) > most:
            best, most = mixture, effective
        if effective > 0.6 * len(v):
            break
        weights = np.minimum(weights, 1 / np.sqrt(len(v)))
        mixture = Mixture.fit(v, weights / weights.sum(), effective, rng)
        mixture = Mixture.joined([(0.15, first), (0.85, mixture)]) if len(first.shares) > 1 else mixture
    return best
