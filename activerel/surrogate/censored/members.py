"""Members of an ensemble for an edge, and for an output that jumps there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel.problem.arrays import Array
from activerel.surrogate.ensemble import Member, predict_at, quantiles
from activerel.surrogate.kriging.gp import GaussianProcess

_TRIES = 6  # draws for each one that is kept
_WIDER = 1.6  # makes up for the tails that are cut off


@dataclass(frozen=True, eq=False)
class Classifier:
    """A latent of which only the `sides`, 1 or −1, are known at the first points of its `process`.

    It is that process, plus `factor` times the mean of a `guide` if there is one.
    """

    process: GaussianProcess
    sides: Array
    guide: Member | None = None
    factor: float = 0.0
    noise = 0.0

    @property
    def points(self) -> Array:
        """The calls."""
        return self.process.points[: len(self.sides)]

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        """Return the mean and, if asked, the standard deviation."""
        moments = self.process.predict(columns, shape, std)
        if self.guide:
            moments[0] += self.factor * self.guide.predict(columns, shape, False)[0]
        return moments

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws, shape (count, points). Those that are truest to the known sides are kept."""
        mean, std = predict_at(self, self.points)
        near = self.sides * mean < 4 * _WIDER * std
        rows, sides = np.vstack([self.points[near], points]), self.sides[near]
        centre, factor = self.process.factored(rows)
        if self.guide:
            centre += self.factor * predict_at(self.guide, rows, False)[0]
        noise = _WIDER * rng.standard_normal((_TRIES * count, factor.shape[1]))
        wrong = -sides * (centre[: len(sides)] + noise @ factor[: len(sides)].T) / std[near]
        kept = np.argsort(wrong.max(axis=1, initial=0), kind="stable")[:count]
        return centre[len(sides) :] + noise[rng.permutation(kept)] @ factor[len(sides) :].T

    def to_g(self, h: Array, columns: Any = None) -> Array:
        """Return `h`: a latent has no warp."""
        return h

    def believer(self, points: Array) -> "Classifier":
        """Return the Kriging believer."""
        return replace(self, process=self.process.believer(points))

    def inflated(self, factor: float) -> "Classifier":
        """Return a slightly wider member. It has no scale that could be wrong, and must still keep to the sides."""
        return replace(self, process=self.process.inflated(factor**0.3))


@dataclass(frozen=True, eq=False)
class Gated:
    """The output is that of `above` where the `gate` is positive, and else that of `below`. A number is a plateau."""

    gate: Member
    above: Member | float
    below: Member | float
    noise = 0.0

    def quantiles(self, columns: Sequence[Array], shape: tuple[int, int], scores: Array) -> Array:
        """Return the output where the gate and both sides are `scores` standard deviations above their means."""
        gate, above, below = self._each(lambda part: quantiles(part, columns, shape, scores))
        return np.where(gate > 0, above, below)

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        """Return the likelier side's value, and a standard deviation that takes in the jump where that is near."""
        values = self.quantiles(columns, shape, np.array([0.0, -2, 2][: 1 + 2 * std]))
        return np.array([values[0], np.abs(values - values[0]).max(axis=0) / 2 + 1e-300])[: 1 + std]

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws, shape (count, points)."""
        gate, above, below = self._each(lambda part: part.draw(points, rng, count))
        return np.where(gate > 0, above, below)

    def to_g(self, h: Array, columns: Any = None) -> Array:
        """Return `h`: each part undoes its own warp."""
        return h

    def believer(self, points: Array) -> "Gated":
        """Return the Kriging believer."""
        return Gated(*self._each(lambda part: part.believer(points)))

    def inflated(self, factor: float) -> "Gated":
        """Return the member with its standard deviations multiplied by `factor`."""
        return Gated(*self._each(lambda part: part.inflated(factor)))

    def _each(self, function: Any) -> list[Any]:
        return [part if isinstance(part, float) else function(part) for part in (self.gate, self.above, self.below)]
