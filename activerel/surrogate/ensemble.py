"""What is believed about one output: weighted processes that differ in their hyperparameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import special

from activerel.problem.arrays import Array
from activerel.resampling import systematic
from activerel.surrogate.kriging.coordinates import Columns
from activerel.surrogate.threads import spread

_SCOUTS, _MOST_SCOUTS = 2, 4
_DECIDED = 6.0  # standard deviations
_MANY = 1500  # points, from which the scouts first sort out those that are decided
_FOR_THREADS = 4000  # points, from which threads pay


class Member(Protocol):
    """A predictor of h, an increasing function of g with the same sign. `GaussianProcess` documents the methods."""

    @property
    def noise(self) -> float: ...

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array: ...

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array: ...

    def to_g(self, h: Array, columns: Any = None) -> Array: ...

    def believer(self, points: Array) -> "Member": ...

    def inflated(self, factor: float) -> "Member": ...


def predict_at(member: Member, points: Array | Columns, std: bool = True) -> Array:
    """Return a member's prediction at rows of points: shape (1 or 2, points)."""
    columns = Columns.of(points)
    return member.predict(columns, columns[0].shape, std)[:, :, 0]


def quantiles(member: Any, columns: Sequence[Array], shape: tuple[int, int], scores: Array) -> Array:
    """Return a member's output at `scores` standard deviations above its mean: shape (scores, *shape)."""
    if hasattr(member, "quantiles"):
        return member.quantiles(columns, shape, scores)
    moments = member.predict(columns, shape, bool(scores.any()))
    return member.to_g(moments[0] + scores[:, None, None] * moments[-1], columns)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`members` with `weights` that sum to 1, and the single likeliest process, `map_model`, for long sweeps.

    `warm_start` is plain data that the trainer wants back at its next fit, and `roughness` the probability that the
    output is irregular: rough, swift, kinked or far from any plane. Where the MAP model is made of pieces, `whole`
    is the likeliest process that is not.

    Attributes:
        origin, step, phase: an output is `origin` plus what the members give, rounded to (k + `phase`)·`step`.
        exact: the range in which calls show true values. Outside it they give only a bound.
        ceiling: the greatest margin that a call can show; 0 if a safe call shows only that it is safe.
        known: where some calls give bounds or intervals, the fit before those were taken in.
    """

    map_model: Member
    members: tuple[Member, ...]
    weights: Array
    warm_start: Any = field(default=None, repr=False)
    roughness: float = 0.0
    whole: Member | None = None
    origin: float = 0.0
    step: float = 0.0
    phase: float = 0.0
    exact: tuple[float, float] = (-np.inf, np.inf)
    ceiling: float = np.inf
    known: "Ensemble | None" = field(default=None, repr=False)

    @classmethod
    def single(cls, member: Member, warm_start: Any = None) -> "Ensemble":
        """Return the ensemble of one."""
        return cls(member, (member,), np.ones(1), warm_start)

    @property
    def censored(self) -> bool:
        """Whether some calls gave only a bound."""
        return self.exact != (-np.inf, np.inf)

    @cached_property
    def scouts(self) -> tuple[Member, ...]:
        """A few members that stand for all: the MAP model, and one of each candidate model that has weight."""
        weights, first, counts = np.unique(self.weights, return_index=True, return_counts=True)
        shares = weights * counts
        picked = [first[i] for i in np.argsort(-shares, kind="stable")[:_MOST_SCOUTS] if shares[i] > 0.02]
        picked += np.linspace(len(self.members) - 1, 0, max(_SCOUTS - len(picked), 0), False, dtype=int).tolist()
        return tuple(dict.fromkeys([self.map_model, *(self.members[i] for i in picked)]))

    @cached_property
    def scale(self) -> float:
        """The scatter of the output over the calls."""
        return float(np.std(self.mean(getattr(self.unsplit, "points", None)))) or 1.0  # type: ignore[arg-type]

    @property
    def lead(self) -> Member:
        """The earlier name of `map_model`."""
        return self.map_model

    @property
    def unsplit(self) -> Member:
        """The likeliest process that is not made of pieces."""
        return self.whole or self.map_model

    def changed(self, change: Callable[[Member], Member]) -> "Ensemble":
        """Return the ensemble with `change` applied to each process."""
        members = tuple(change(member) for member in self.members)
        likeliest = members[0] if self.map_model is self.members[0] else change(self.map_model)
        return replace(self, map_model=likeliest, members=members, whole=self.whole and change(self.whole))

    def predictions(self, points: Array) -> Array:
        """Return each member's mean and standard deviation of h: shape (members, 2, points)."""
        columns = Columns.of(points)
        return np.array(spread(lambda member: predict_at(member, columns), self.members, len(points) > _FOR_THREADS))

    def probability(self, points: Array) -> Array:
        """Return the probability that the output is at most zero at each point."""
        columns = Columns.of(points)

        def one(member: Member) -> Array:
            z = np.divide(*predict_at(member, columns))
            p, unsure = (z <= 0).astype(float), np.abs(z) < _DECIDED
            p[unsure] = special.ndtr(-z[unsure])
            return p

        if len(points) < _MANY:
            return np.clip(self.weights @ np.array(spread(one, self.members, False)), 0, 1)
        known = dict(zip(self.scouts, spread(one, self.scouts, len(points) > _FOR_THREADS), strict=True))
        probability = known[self.map_model].copy()
        open_ = np.flatnonzero(np.any([p != np.rint(probability) for p in known.values()], axis=0))
        columns, others = Columns.of(points[open_]), [member for member in self.members if member not in known]
        each = {member: p[open_] for member, p in known.items()}
        each.update(zip(others, spread(one, others, len(open_) > _FOR_THREADS), strict=True))
        probability[open_] = self.weights @ np.array([each[member] for member in self.members])
        return np.clip(probability, 0, 1)

    def mean(self, points: Array) -> Array:
        """Return the MAP model's prediction of g."""
        return self.map_model.to_g(predict_at(self.map_model, points, std=False)[0], points.T) + self.origin

    def moments(self, points: Array) -> tuple[Array, Array]:
        """Return the MAP model's prediction of g, and the root mean square error of it that the members expect."""
        centre, square, columns = None, np.zeros(len(points)), points.T
        if self.members != (self.map_model,):
            centre = self.mean(points) - self.origin
        for weight, member, (mean, std) in zip(self.weights, self.members, self.predictions(points), strict=True):
            if (value := member.to_g(mean, columns)) is not mean:  # the warp is taken as straight over one deviation
                std = (member.to_g(mean + std, columns) - member.to_g(mean - std, columns)) / 2
            if centre is None:
                return value + self.origin, std
            square += weight * (std**2 + (value - centre) ** 2)
        return np.add(centre, self.origin), np.sqrt(square)  # type: ignore[arg-type]

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of g from the mixture, in random order: shape (count, points)."""
        counts = np.bincount(systematic(self.weights, count, 1 - rng.random()), minlength=len(self.weights))
        jobs = [job for job in zip(self.members, rng.spawn(len(counts)), counts.tolist(), strict=True) if job[2]]
        draws = spread(lambda job: job[0].draw(points, job[1], job[2]), jobs, len(points) ** 2 > 40 * _FOR_THREADS)
        return self._shown(np.concatenate(draws)[rng.permutation(count)])

    def sample(self, points: Array, scores: Array) -> Array:
        """Return the output at each point alone, at `scores` shared among the members: shape (scores, points)."""
        owners, columns = systematic(self.weights, len(scores)), Columns.of(points)
        parts = [quantiles(self.members[i], columns, (len(points), 1), scores[owners == i]) for i in np.unique(owners)]
        return self._shown(np.concatenate(parts)[:, :, 0])

    def _shown(self, values: Array) -> Array:
        values = self.step * (np.rint(values / self.step - self.phase) + self.phase) if self.step else values
        return values + self.origin if self.origin else values
