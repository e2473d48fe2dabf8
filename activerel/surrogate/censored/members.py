"""Members of an ensemble for an edge, and for an output that jumps there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel.problem.arrays import Array
from activerel.surrogate.ensemble import Member, predict_at, quantiles


@dataclass(frozen=True, eq=False)
class Guided:
    """A latent that is `factor` times the mean of a `guide`, plus a `process` of its own."""

    guide: Member
    factor: float
    process: Member
    noise = 0.0

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        """Return the mean and, if asked, the standard deviation."""
        moments = self.process.predict(columns, shape, std)
        moments[0] += self.factor * self.guide.predict(columns, shape, False)[0]
        return moments

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws, shape (count, points)."""
        return self.process.draw(points, rng, count) + self.factor * predict_at(self.guide, points, False)[0]

    def to_g(self, h: Array, columns: Any = None) -> Array:
        """Return `h`: a latent has no warp."""
        return h

    def believer(self, points: Array) -> "Guided":
        """Return the Kriging believer."""
        return replace(self, process=self.process.believer(points))

    def inflated(self, factor: float) -> "Guided":
        """Return the member with its standard deviation multiplied by `factor`."""
        return replace(self, process=self.process.inflated(factor))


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
