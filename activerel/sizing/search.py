"""The cheapest design that a surrogate finds enough: a look at all candidates, then local searches from the best."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from activerel.problem.arrays import Array
from activerel.sizing.quantile import Optimism, Sample
from activerel.sizing.space import DesignSpace

_PENALTY = 20.0  # ranges of the cost, for each unit by which a condition is missed
_START_PENALTIES = (_PENALTY, 0.5, 0.1)
_APART, _STEP = 0.1, 1e-4  # shares of the range
_MET, _SPARE = 2e-3, 0.02  # of the excess
_THINNING, _MOST_MOVES, _LOOKS = 4, 50, 7


@dataclass(frozen=True, eq=False)
class Found:
    """A design with its cost, and with the `excess` of its reliability for each target."""

    design: Array
    cost: float
    excess: Array

    @property
    def shortfall(self) -> float:
        """By how much it misses the worst of its targets."""
        return float(-self.excess.min()) if self.excess.min() < -_MET else 0.0

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: first the shortfall, then the cost."""
        return round(self.shortfall, 3), self.cost

    def like(self, other: "Found") -> bool:
        """Return whether the two differ too little to matter, in the cost and in the worst excess."""
        return (
            abs(self.cost - other.cost) <= 1e-4 * abs(self.cost) and abs(self.excess.min() - other.excess.min()) < _MET
        )


class _SettledError(Exception):
    """SLSQP would go on with steps that are smaller than the sampling error."""


@dataclass(frozen=True, eq=False)
class Search:
    """Each of `samples` must have no more than its Pf in `aims`, with the margins raised by `optimism`."""

    space: DesignSpace
    samples: Sequence[Sample]
    aims: Array
    optimism: Optimism | None = None

    def excess(self, designs: Array, thinning: int = 1) -> Array:
        """Return it for each design and target."""
        samples = [sample.thinned(thinning) if thinning > 1 else sample for sample in self.samples]
        each = (s.excess(s.margins(designs, self.optimism), pf) for s, pf in zip(samples, self.aims, strict=True))
        return np.column_stack(list(each))

    def at(self, designs: Array) -> list[Found]:
        """Return the designs as they are."""
        return [Found(d, self.space.cost(d), e) for d, e in zip(designs, self.excess(designs), strict=True)]

    def best(self, known: Array | None = None, below: float = np.inf) -> Found:
        """Search from a `known` design, and from the candidates that cost less than `below`."""
        space, starts = self.space, [] if known is None else [known]
        designs, costs = space.candidates[space.costs < below], space.costs[space.costs < below] / space.cost_range
        if len(designs):
            shortfalls = np.maximum(-self.excess(designs, _THINNING).min(axis=1), 0)
            for penalty in _START_PENALTIES:
                merits = costs + penalty * shortfalls
                for start in starts if space.continuous.any() else ():
                    merits[space.distances(designs, start) < _APART] = np.inf
                starts += [designs[merits.argmin()]] * bool(np.isfinite(merits.min()))
        return min(map(self.near, np.unique(starts, axis=0)), key=lambda found: found.rank)

    def near(self, design: Array) -> Found:
        """Return the local optimum. Sizes change step by step, and nothing is ever evaluated between them."""
        space, best = self.space, self._continuous(design)
        for _ in range(_MOST_MOVES):
            others = space.neighbours(best.design, pairs=not space.continuous.any())
            if not len(others):
                break
            found = [self._continuous(other) for other in others] if space.continuous.any() else self.at(others)
            if (better := self._least([best, *found])) is best:
                break
            best = better
        return best

    def _continuous(self, design: Array) -> Found:
        """Return the best that SLSQP reaches from a design, with its sizes held."""
        space, seen = self.space, self.at(design[None])
        if not space.continuous.any():
            return seen[0]
        with suppress(_SettledError):
            self._descend(seen)
        # SLSQP may stall, as on a margin with steps. The edge is then sought on a line.
        best, cheapest = self._least(seen), space.candidates[space.costs.argmin()]
        if seen[-1].shortfall and not best.shortfall and seen[-1].cost < best.cost:
            return self._on_a_line(best, space.shares(seen[-1].design))
        return self._on_a_line(best, space.shares(cheapest)) if best.excess.min() > _SPARE else best

    def _descend(self, seen: list[Found]) -> None:
        """Minimise the cost plus a penalty on the shortfall, which is the last unknown. Each design joins `seen`."""
        space, first = self.space, seen[0]

        @lru_cache(maxsize=2)
        def linearised(shares: tuple[float, ...]) -> tuple[Array, Array]:
            x = np.clip(shares, 0, 1)
            steps = np.where(x > 0.5, -_STEP, _STEP)
            designs = np.array([space.moved(first.design, each) for each in (x, *(x + np.diag(steps)))])
            costs, excess = np.array([space.cost(each) for each in designs]), self.excess(designs)
            seen.append(Found(designs[0], float(costs[0]), excess[0]))
            if len(seen) > 2 and seen[-1].like(seen[-2]) and space.allowed(designs[:1])[0]:
                raise _SettledError
            conditions = np.reshape([space.conditions(each) - 1e-7 for each in designs], (len(designs), -1))
            values = np.column_stack([costs / space.cost_range, conditions, excess])
            return values[0], ((values[1:] - values[0]) / steps[:, None]).T

        eased = np.r_[_PENALTY, 0 * space.conditions(first.design), np.ones(len(self.samples))]

        def values(x: Array) -> Array:
            return linearised(tuple(x[:-1]))[0] + eased * x[-1]

        def slopes(x: Array) -> Array:
            return np.ascontiguousarray(np.column_stack([linearised(tuple(x[:-1]))[1], eased]))  # as SLSQP assumes

        start = np.r_[space.shares(first.design), first.shortfall]
        optimize.minimize(
            lambda x: (values(x)[0], slopes(x)[0]),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * (len(start) - 1) + [(0, None)],
            constraints={"type": "ineq", "fun": lambda x: values(x)[1:], "jac": lambda x: slopes(x)[1:]},
            options={"maxiter": 15 + 5 * len(start), "ftol": 1e-7},
        )

    def _on_a_line(self, start: Found, end: Array) -> Found:
        """Return the best design on the way from `start` to the shares `end`, by three ever finer looks."""
        space, best = self.space, start
        step = (end - space.shares(start.design)) / _LOOKS
        for _ in range(3):
            shares = np.clip(space.shares(best.design) + np.outer(np.arange(1, _LOOKS + 1), step), 0, 1)
            best, step = (
                self._least([best, *self.at(np.array([space.moved(best.design, x) for x in shares]))]),
                step / _LOOKS,
            )
        return best

    def _least(self, found: list[Found]) -> Found:
        """Return the best of those that keep the side conditions, or the first if none does."""
        allowed = [each for each in found if self.space.allowed(each.design[None])[0]]
        return min(allowed or found[:1], key=lambda each: each.rank)
