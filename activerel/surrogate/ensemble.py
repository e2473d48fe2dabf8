"""What is believed about one output: weighted processes that differ in their hyperparameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy import special

from activerel.problem.arrays import Array
from activerel.resampling import systematic
from activerel.surrogate.threads import spread


class Member(Protocol):
    """A predictor of h, an increasing function of g with the same sign. `GaussianProcess` documents the methods."""

    @property
    def h(self) -> Array: ...

    @property
    def noise(self) -> float: ...

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array: ...

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array: ...

    def to_g(self, h: Array) -> Array: ...

    def believer(self, points: Array) -> "Member": ...

    def inflated(self, factor: float) -> "Member": ...

    def leave_one_out(self) -> tuple[Array, Array]: ...


def predict_at(member: Member, points: Array, std: bool = True) -> Array:
    """Return a member's prediction at rows of points: shape (1 or 2, points)."""
    return member.predict(list(points.T[:, :, None]), (len(points), 1), std)[:, :, 0]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`members` with `weights` that sum to 1, and the single likeliest process, `map_model`, for long sweeps.

    `warm_start` is plain data that the trainer wants back at its next fit, and `roughness` the probability that the
    output is irregular: rough, swift, kinked or far from any plane. Where the MAP model is made of pieces, `whole`
    is the likeliest process that is not.
    """

    map_model: Member
    members: tuple[Member, ...]
    weights: Array
    warm_start: Any = field(default=None, repr=False)
    roughness: float = 0.0
    whole: Member | None = None

    @classmethod
    def single(cls, member: Member, warm_start: Any = None) -> "Ensemble":
        """Return the ensemble of one."""
        return cls(member, (member,), np.ones(1), warm_start)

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
        return np.array(spread(lambda member: predict_at(member, points), self.members))

    def probability(self, points: Array) -> Array:
        """Return the probability that the output is at most zero at each point."""

        def one(member: Member) -> Array:
            mean, std = predict_at(member, points)
            z = mean / std
            unsure = np.abs(z) < 8.3
            p = (z <= 0).astype(float)
            p[unsure] = special.ndtr(-z[unsure])
            return p

        return np.clip(self.weights @ np.array(spread(one, self.members)), 0, 1)

    def mean(self, points: Array) -> Array:
        """Return the MAP model's prediction of g."""
        return self.map_model.to_g(predict_at(self.map_model, points, std=False)[0])

    def moments(self, points: Array) -> tuple[Array, Array]:
        """Return the MAP model's prediction of g, and the root mean square error of it that the members expect."""
        if self.members == (self.map_model,):
            mean, std = predict_at(self.map_model, points)
            if self.map_model.to_g(mean) is mean:
                return mean, std
        centre = self.mean(points)
        square = np.zeros(len(points))
        for weight, member, (mean, std) in zip(self.weights, self.members, self.predictions(points), strict=True):
            # The warp is taken as straight over one standard deviation.
            spread_in_g = std if member.to_g(mean) is mean else (member.to_g(mean + std) - member.to_g(mean - std)) / 2
            square += weight * (spread_in_g**2 + (member.to_g(mean) - centre) ** 2)
        return centre, np.sqrt(square)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of g from the mixture, in random order: shape (count, points)."""
        counts = np.bincount(systematic(self.weights, count, 1 - rng.random()), minlength=len(self.weights))
        jobs = [job for job in zip(self.members, rng.spawn(len(counts)), counts.tolist(), strict=True) if job[2]]
        draws = spread(lambda job: job[0].draw(points, job[1], job[2]), jobs)
        return np.concatenate(draws)[rng.permutation(count)]
