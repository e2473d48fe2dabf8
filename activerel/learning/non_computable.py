"""Where the model gives no value, as far as its failed calls show.

Solvers tend to give up beyond some limit of a few inputs, so failed calls are first explained by half-spaces in
standard normal space that hold no successful call. Those that no half-space explains, such as a lost licence or a
pocket, keep a ball around them that reaches part of the way to the nearest success.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.sampling import PathSampler

_DIRECTIONS = 3000
_PLANES = 96
_MOST_REGIONS = 4
_BALL = 0.6
_NEAR = 0.3


def _position(problem: Problem, points: Array) -> Array:
    """Return the standard normal values, and the time scaled to run from −2 to 2 where the model takes one."""
    u = np.clip(problem.to_normal(points), -9, 9)
    if not problem.takes_time:
        return u
    return np.column_stack([u, np.interp(points[:, -1], problem.times[[0, -1]], [-2, 2])])


@dataclass(frozen=True, eq=False)
class NonComputable:
    """Posterior draws of the regions direction·position > offset, shape (regions, draws, ...), and the balls."""

    problem: Problem
    directions: Array
    offsets: Array
    centres: Array
    radii: Array
    used: Array

    @classmethod
    def of(
        cls, problem: Problem, good: Array, failed: Array, rng: np.random.Generator, reaching: Mask | None = None
    ) -> "NonComputable":
        """Explain the `failed` points by the columns that are `reaching` the solver, or by all."""
        fine, left = _position(problem, good), _position(problem, failed)
        axes = np.eye(fine.shape[1])[slice(None) if reaching is None else reaching[: fine.shape[1]]]
        fine, left = fine @ axes.T, left @ axes.T
        regions: list[tuple[Array, Array]] = []
        while len(left) and len(regions) < _MOST_REGIONS:
            directions, offsets = _half_spaces(fine, left, rng)
            explained = np.mean(left @ directions.T > offsets, axis=1) > 0.5
            if not explained.any():
                break
            regions.append((directions, offsets))
            left = left[~explained]
        directions = np.reshape([r[0] for r in regions], (-1, _PLANES, fine.shape[1])) @ axes
        offsets = np.reshape([r[1] for r in regions], (-1, _PLANES))
        return cls(problem, directions, offsets, left @ axes, _BALL * cdist(left, fine).min(axis=1), axes.sum(axis=0))

    def _in_planes(self, x: Array) -> Mask:
        return np.any(self.directions @ x.T > self.offsets[:, :, None], axis=0)

    def _in_balls(self, x: Array) -> Mask:
        return np.any(cdist(x * self.used, self.centres) < self.radii, axis=1)

    def probability(self, points: Array) -> Array:
        """Return the probability that the model gives no value at each point."""
        x = _position(self.problem, points)
        return np.maximum(self._in_planes(x).mean(axis=0), self._in_balls(x))

    def _tails(self) -> tuple[Array, Array, Array]:
        """Return each plane's unit direction in the inputs, its probability at the worst instant, and that instant."""
        d = self.problem.dimension
        drift = self.directions[:, :, d:].sum(axis=2)
        norms = np.maximum(np.linalg.norm(self.directions[:, :, :d], axis=2), 1e-9)
        tails = special.ndtr((2 * np.abs(drift) - self.offsets) / norms)
        return self.directions[:, :, :d] / norms[:, :, None], tails, self.problem.times[np.where(drift > 0, -1, 0)]

    def _instant_masses(self) -> Array:
        return np.minimum(self._tails()[1].sum(axis=0), 1)

    def masses(self, sampler: PathSampler, safe: Callable[[Array], Mask], rng: np.random.Generator) -> Array:
        """Return, for each draw, the probability that a path enters the region, though it is `safe` throughout."""
        instants = np.unique(np.linspace(0, len(sampler.grid) - 1, 60).astype(int))
        entered, size = np.zeros(_PLANES), 20_000 // len(instants)
        rounds = 4 if len(instants) == 1 else 12
        for _ in range(rounds):
            points = (
                sampler.draw(rng, size).points(np.arange(size)[:, None], instants).reshape(size * len(instants), -1)
            )
            x = _position(self.problem, points)
            inside = (self._in_planes(x) | self._in_balls(x)).reshape(_PLANES, size, -1).any(axis=2)
            entered += np.sum(inside & safe(points).reshape(size, -1).all(axis=1), axis=1)

        # A region too rare for plain paths is sampled directly, at its worst instant.
        directions, tails, times = (v[:, :, None] for v in self._tails())
        u = rng.standard_normal((*tails.shape[:2], 50, self.problem.dimension))
        beyond = -special.ndtri(np.maximum(tails * rng.random(u.shape[:3]), 1e-16))
        u += directions * (beyond - np.sum(u * directions, axis=3))[..., None]
        points = self.problem.from_normal(u.reshape(-1, u.shape[3]), np.broadcast_to(times, beyond.shape).ravel())
        rare = np.sum(tails * safe(points).reshape(beyond.shape), axis=(0, 2)) / 50 if len(points) else 0.0
        counted = entered / (rounds * size)
        return np.where(entered > 200, counted, np.maximum(counted, rare))

    def probes(self, negligible: float, rng: np.random.Generator) -> Array:
        """Return points whose outcome would narrow the region's probability, or none if that is narrow already."""
        low, high = np.quantile(self._instant_masses(), [0.05, 0.95])
        apart = cdist(self.centres, self.centres) + np.diag(np.full(len(self.centres), np.inf))
        lonely = (self.radii > _NEAR) & (apart.min(axis=1, initial=np.inf) > 2 * _NEAR)
        if lonely.any():  # a call next to a lonely failure tells a pocket from an accident
            x = self.centres[lonely]
            step = rng.standard_normal(x.shape)
            x = x + _NEAR * step / np.linalg.norm(step, axis=1, keepdims=True)
        elif high > max(1.35 * low, negligible):
            real = np.isfinite(self.offsets)
            picks = rng.integers(real.sum(), size=400)
            directions, offsets = self.directions[real][picks], self.offsets[real][picks]
            x = rng.standard_normal(directions.shape) * rng.choice([0.0, 0.7], (400, 1))
            x += directions * (offsets - np.sum(x * directions, axis=1))[:, None]
            # The best call splits the draws into a half with large masses and a half with small ones.
            inside, size = self._in_planes(x), self._instant_masses().argsort().argsort()
            x = x[np.argsort(-np.abs((size - size.mean()) @ inside), kind="stable")[:10]]
        else:
            return np.empty((0, len(self.problem.columns)))
        times = self.problem.times
        t = np.interp(x[:, -1], [-2, 2], times[[0, -1]]) if self.problem.takes_time else times[0]
        return self.problem.from_normal(x[:, : self.problem.dimension], t)


def _half_spaces(fine: Array, failed: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw planes with no success beyond them. Failures short of a plane count as accidents; inf is no plane."""
    d = fine.shape[1]
    active = rng.choice([1, 1, 1, 2, 2, 3, d], _DIRECTIONS)
    directions = rng.standard_normal((_DIRECTIONS, d)) * (
        rng.random((_DIRECTIONS, d)).argsort(axis=1) < active[:, None]
    )
    # In many dimensions no random direction is near the right one, so some start from the failures themselves.
    towards = failed[rng.integers(len(failed), size=_DIRECTIONS // 6)] + 2 * failed.mean(axis=0)
    directions[: len(towards)] = towards + rng.standard_normal(towards.shape) * rng.uniform(0, 3, (len(towards), 1))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    last_success = (directions @ fine.T).max(axis=1, keepdims=True)
    accidents = np.arange(len(failed) + 1)
    edges = np.hstack([last_success, np.maximum(np.sort(directions @ failed.T, axis=1), last_success)])
    chance = np.exp(special.betaln(accidents + 0.2, len(fine) + 2) - special.betaln(0.2, len(fine) + 2))
    odds = np.diff(edges, axis=1) * chance[:-1] / (5 * _DIRECTIONS)
    odds = np.r_[odds.ravel(), 0.3 * chance[-1]] + 1e-300
    picks = rng.choice(len(odds), _PLANES, p=odds / odds.sum())
    rows, gaps = np.divmod(np.minimum(picks, len(odds) - 2), len(failed))
    offsets = rng.uniform(edges[rows, gaps], edges[rows, gaps + 1])
    return directions[rows], np.where(picks == len(odds) - 1, np.inf, offsets)
