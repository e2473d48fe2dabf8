"""Fits a margin or an output to calls of which some give only a bound.

The calls with true values are fitted as usual. The others lie beyond an edge, of which two things may be true: it is a
level of the same function, or it is a function of its own, known only by its sign. Both are weighed by their evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel.problem.arrays import Array, Mask
from activerel.resampling import systematic
from activerel.surrogate.averaged import Averaged, surprised
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.priors import Priors
from activerel.surrogate.censored import reading
from activerel.surrogate.censored.jumps import largest_jump
from activerel.surrogate.censored.latent import Guess, by_intervals, by_level, by_sides, resampled
from activerel.surrogate.censored.members import Gated
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.space import Space
from activerel.surrogate.piecewise.member import Extreme

_HUGE = 1e30  # stands for an infinite output
_SIGNS = "signs"
_SUSPECT_GAP, _PLAIN_GAP = 3.0, 10.0


@dataclass(frozen=True, eq=False)
class Fitting:
    """Fits by `trainer` over `space`. Only `Averaged` reads bounds from the values; any other gets infinite ones."""

    trainer: Any
    source: Any
    rng: np.random.Generator
    device: str

    @property
    def space(self) -> Space:
        """The inputs of the fit. `source` is that or the problem, as the trainer is to get it."""
        return Space.of(self.source)

    @property
    def _reads(self) -> bool:
        return isinstance(self.trainer, Averaged)

    def margin(self, points: Array, values: Array, previous: Ensemble | None) -> Ensemble:
        """Return the ensemble of a latent margin, which has the sign of each value and equals those that are true."""
        if self._reads and (step := reading.rounding_step(values)):
            values = values - (step / 2 - (-values[np.isfinite(values)][0] + 1e-6 * step) % step)  # the edge is at 0
        else:
            step = 0.0
        top, bottom = reading.plateaus(values, points, step) if self._reads else (np.isinf(values),) * 2
        safe, bound = values > 0, top | bottom
        if self._reads and not step and not (bound & ~safe).any():
            jumps = _is_jump(reading.gap_at(values[~bound], 0), previous, points, values)
            bound = bound | (~safe & jumps)
        if not bound.any() and not (previous and previous.warm_start == _SIGNS):
            fitted = self._exact(points, values, previous, step)
            if not (self._reads and largest_jump(fitted, crossing=True)):
                return replace(fitted, step=step, phase=0.5) if step else fitted
        if not bound.any() or (previous and previous.warm_start == _SIGNS):
            return replace(self._classified(points, safe), warm_start=_SIGNS)
        if len(np.unique(values[~bound])) < 2:
            return self._classified(points, safe)

        known = self._exact(points[~bound], values[~bound], previous, step)
        guesses = by_level(known, points[bound], safe[bound], 0.0, self.rng)
        tied = np.logaddexp.reduce([guess.log_weight for guess in guesses] or [-np.inf])
        own: list[Guess] = []
        if tied < -1.5:  # else the bounds are no surprise, and a second function could not earn its prior
            own = self._own_modes(known, points, safe, bound, float(np.quantile(np.abs(values[~bound]), 0.8)) / 3)
        mixed, exact = resampled(guesses + own, self.rng), values[~bound]
        ceiling = values[bound & safe].min(initial=np.inf) if safe[~bound].any() else 0.0
        return replace(
            mixed,
            warm_start=known.warm_start,
            roughness=known.roughness,
            whole=known.unsplit,
            ceiling=float(ceiling),
            known=known,
            exact=(exact.min(), np.inf if not (bound & safe).any() else exact.max()),
        )

    def output(self, points: Array, values: Array, previous: Ensemble | None) -> Ensemble:
        """Return the ensemble of an output, learned as its distance from its median."""
        if not self._reads:
            return self._exact(points, np.clip(values, -_HUGE, _HUGE), previous, 0.0)
        finite = values[np.isfinite(values)]
        origin = float(np.sort(finite)[len(finite) // 2]) if len(finite) else 0.0
        keeps_sign = len(finite) and (finite.min() >= 0 or finite.max() <= 0)
        if previous:
            previous = replace(previous, origin=previous.origin - origin)
        shifted = replace(self, source=replace(self.space, zero=-origin if keeps_sign else 0.0))
        return replace(shifted._in_parts(points, values - origin, previous), origin=origin)

    def edge(self, points: Array, inside: Mask, guides: Sequence[Ensemble]) -> Ensemble:
        """Return a latent that is positive `inside`. The `guides` are known there."""
        return replace(resampled(self._classifiers(points, inside, 1.0, guides)[0], self.rng), exact=(0, 0))

    def _in_parts(self, points: Array, values: Array, previous: Ensemble | None) -> Ensemble:
        step = reading.rounding_step(values)
        top, bottom = reading.plateaus(values, points, step)
        levels = np.unique(values)
        if len(levels) == 1:
            flat = self._classified(points, np.ones(len(values), dtype=bool))
            return flat.changed(lambda gate: Gated(gate, *[float(np.clip(levels[0], -_HUGE, _HUGE))] * 2))
        if top.any() or bottom.any():
            above = values == levels[-1] if top.any() else values > levels[0]
        else:
            widest = max(levels[:-1], key=lambda level: reading.gap_at(values, level))
            if step or not _is_jump(reading.gap_at(values, widest), previous, points, values):
                return replace(self._exact(points, values, previous, step), step=step)
            above = values > widest
        earlier = previous.warm_start if previous and isinstance(previous.warm_start, dict) else {}
        sides: dict[str, Ensemble | float] = {}
        guesses = []
        for name, own in (("above", above), ("below", ~above)):
            if len(np.unique(values[own])) == 1:
                sides[name] = float(np.clip(values[own][0], -_HUGE, _HUGE))
                continue
            start = previous and replace(previous, warm_start=earlier.get(name))
            sides[name] = side = self._in_parts(points[own], values[own], start if start and start.warm_start else None)
            level = values[~own][0] if np.ptp(np.clip(values[~own], -_HUGE, _HUGE)) == 0 else np.inf
            guesses += by_level(side, points[~own], above[~own], level, self.rng) if np.isfinite(level) else []
        parts = [side for side in sides.values() if isinstance(side, Ensemble)]
        gate = resampled(guesses + self._classifiers(points, above, 1.0, parts)[0], self.rng)
        drawn = (self._partners(side, len(gate.members)) for side in sides.values())
        return Ensemble(
            Gated(gate.map_model, *(side if isinstance(side, float) else side.map_model for side in sides.values())),
            tuple(Gated(*each) for each in zip(gate.members, *drawn, strict=True)),
            gate.weights,
            {name: side.warm_start for name, side in sides.items() if isinstance(side, Ensemble)},
            max((part.roughness for part in parts), default=0.0),
            exact=(0, 0),
        )

    def _exact(self, points: Array, values: Array, previous: Ensemble | None, step: float) -> Ensemble:
        if previous and previous.censored and self._reads:
            previous = previous.known or (previous if isinstance(previous.warm_start, list) else None)
        if not step:
            return self.trainer.fit(self.source, points, values, self.rng, previous, self.device)
        noisy = self.trainer.fit(self.source, points, values, self.rng, previous, self.device, step)
        return replace(by_intervals(noisy, points, values, step), known=noisy)

    def _classifiers(
        self, points: Array, above: Mask, slope: float, guides: Sequence[Ensemble] = ()
    ) -> tuple[list[Guess], float]:
        catalogue = Catalogue(self.space, getattr(self.trainer, "priors", Priors()), points, above.astype(float))
        return by_sides(catalogue, points, above, slope, [guide.map_model for guide in guides])

    def _classified(self, points: Array, safe: Mask) -> Ensemble:
        guesses, roughness = self._classifiers(points, safe, 1.0)
        mixed: Any = resampled(guesses, self.rng)
        return replace(mixed, roughness=roughness, ceiling=0.0, exact=(0, 0), whole=mixed.map_model.process)

    def _own_modes(self, known: Ensemble, points: Array, safe: Mask, bound: Mask, slope: float) -> list[Guess]:
        """Return guesses by which the bounds come from a failure mode, or a reason for safety, of their own."""
        if (bound & safe).any() and (bound & ~safe).any():  # the safe bounds are taken to hold for `known` too
            tied = resampled(by_level(known, points[bound & safe], safe[bound & safe], 0.0, self.rng), self.rng)
            return self._own_modes(tied, points, safe, bound & ~safe, slope)
        sign = -1 if safe[bound].any() else 1
        telling = bound | (safe == (sign > 0))
        gates = self._classifiers(points[telling], safe[telling], slope or 1.0, [known])[0]
        partners = self._partners(known, len(gates))
        partners[int(np.argmax([gate.log_weight for gate in gates]))] = known.map_model
        return [Guess(g.log_weight, Extreme(sign, (m, g.member))) for g, m in zip(gates, partners, strict=True)]

    def _partners(self, side: Ensemble | float, count: int) -> list[Any]:
        if isinstance(side, float):
            return [side] * count
        return [side.members[i] for i in self.rng.permutation(systematic(side.weights, count, self.rng))]


def _is_jump(gap: float, previous: Ensemble | None, points: Array, values: Array) -> bool:
    """Return whether a gap in the values shows a jump.

    Calls may avoid a range by chance. So it takes a wider gap, unless the last fit had a jump or missed the last call.
    """
    if previous is None or not _SUSPECT_GAP < gap < _PLAIN_GAP:
        return gap >= _PLAIN_GAP
    return previous.censored or surprised(previous, points[-1:], values[-1])
