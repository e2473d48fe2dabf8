"""What one surrogate says of the design: the best, and any cheaper one that may yet prove to be enough."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from activerel.learning.proposals import explained_variance
from activerel.problem.arrays import Array, Mask
from activerel.sampling import Centres
from activerel.sampling.centres import mixture
from activerel.sizing.quantile import Sample, aim
from activerel.sizing.search import Found, Search
from activerel.sizing.space import DesignSpace
from activerel.sizing.targets import Target
from activerel.surrogate import Surrogate

_ROUNDS, _SETTLED = 5, 0.03
_OPTIMISM, _CAUTION = 2.0, 0.5  # standard deviations
_STRICTER = 1.05  # on Pf, so that a design on the very edge is not tried for ever
_WORTH = 0.005  # of the cost
_POINTS, _DRAWS = 150, 400


@dataclass(frozen=True, eq=False)
class Plan:
    """The `best` design by the `search`."""

    search: Search
    best: Found

    @classmethod
    def of(
        cls,
        space: DesignSpace,
        targets: tuple[Target, ...],
        aims: Array,
        surrogate: Surrogate,
        rng: np.random.Generator,
    ) -> "Plan":
        """Aim the samples at a design and search with them, in turns, until the design stays where it is.

        The samples go on covering the earlier designs, whose ways to fail may differ.
        """
        design, each = space.middle, [target.of(surrogate) for target in targets]
        centres: list[list[Centres]] = [[] for _ in targets]
        for turn in range(_ROUNDS):
            problem, samples = space.problem(design), []
            for own, pf, earlier in zip(each, aims, centres, strict=True):
                earlier.append(latest := aim(own, problem, pf, rng))
                samples.append(
                    Sample.of(space, own, problem, mixture([*earlier, *[latest] * turn]), int(rng.integers(2**62)))
                )
            search = Search(space, samples, aims)
            design, before = (best := search.best(design)).design, design
            if space.distances(design, before) < _SETTLED:
                break
        return cls(search, best)

    def aimed(self, aims: Array) -> "Plan":
        """Return the plan for slightly other probabilities."""
        search = replace(self.search, aims=aims)
        return Plan(search, search.near(self.best.design))

    def saving(self, cost: float) -> float:
        """Return by what share `cost` is below that of the best design."""
        return (self.best.cost - cost) / max(abs(self.best.cost), 0.01 * self.search.space.cost_range)

    def challenge(self, allowed: Callable[[Array], Mask], rng: np.random.Generator) -> Array | None:
        """Return points that would decide on the cheapest design that may be enough, the best first.

        None come back unless that design would save enough to be worth a call. There is no hope where calls are not
        `allowed`.
        """
        if not (boldest := self._rival(_OPTIMISM, allowed)):
            return None
        # The boldest is often a corner of the bounds, where the model behaves wildly. A likelier rival goes first.
        rival = self._rival(_CAUTION, allowed) or boldest
        weakest = int(np.argmin(self.search.excess(rival.design[None])[0]))
        sample = self.search.samples[weakest]
        points, weights = sample.lowest(rival.design, self.search.aims[weakest])
        rows = np.argsort(-weights)[:_POINTS]
        margins, shown = sample.surrogate.margin.draw(points[rows], rng, _DRAWS)
        ranks = np.argsort(np.argsort(sample.surrogate.combine(margins) @ weights[rows]))
        return points[rows[np.argsort(-explained_variance(1 + ranks / _DRAWS, shown))]]

    def _rival(self, optimism: float, allowed: Callable[[Array], Mask]) -> Found | None:
        """Return the cheapest design that is enough with margins raised by `optimism`, if it saves enough."""
        hopeful = replace(
            self.search, aims=self.search.aims / _STRICTER, optimism=lambda x: np.where(allowed(x), optimism, 0.0)
        )
        rival = hopeful.best(self.best.design, np.inf if self.best.shortfall else self.best.cost)
        return rival if not rival.shortfall and (self.best.shortfall or self.saving(rival.cost) > _WORTH) else None
