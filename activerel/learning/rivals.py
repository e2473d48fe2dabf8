"""Rivals: failure modes that the model might have besides those that the surrogate knows.

Each lies in a random direction, is likely enough to matter, and is too steep to show near the median. If the margin
were the lesser of the surrogate and a rival, no call could lie above that rival, so each call rules some of them out.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from activerel.learning.estimate import FLOOR
from activerel.problem.arrays import Array, Mask
from activerel.sampling.centres import systematic
from activerel.sampling.region import Region

if TYPE_CHECKING:
    from activerel.learning.state import State

_PLANES, _SPELLS, _POCKETS = 600, 600, 300
_SPELL_ODDS, _POCKET_ODDS = 0.3, 0.35  # of all of that kind, against all planes
_USUAL_MASS = 1e-4


@dataclass(frozen=True, eq=False)
class Rivals:
    """Margins steepness·(1 − (along − curl·across²)/beta + drift·(closes − t)), in units of `unit`.

    `along` and `across` are a point's standard normal distances, with and across the direction. A rival exists from
    the time `opens` to `closes`. `weights` say how much each counts, and sum to `total` before any is ruled out.
    `reach` is the largest beta.
    """

    directions: Array
    betas: Array
    steepness: Array
    curl: Array
    drift: Array
    opens: Array
    closes: Array
    weights: Array
    unit: float
    total: float
    reach: float

    @classmethod
    def surviving(cls, state: "State") -> "Rivals":
        """Return the rivals that no call has ruled out."""
        problem, surrogate, rivals = state.problem, state.surrogate, _imagine(state)
        calls = (problem.to_normal(surrogate.points), problem.instants(surrogate.points), surrogate.response.values)
        alive = (rivals.weights > 0) & ~rivals.ruled_out(*calls).any(axis=0)
        kept: dict[str, Any] = {key: v[alive] for key, v in vars(rivals).items() if isinstance(v, np.ndarray)}
        return replace(rivals, **kept)

    def ruled_out(self, u: Array, t: Array, values: Array) -> Mask:
        """Return, shape (points, rivals), whether a value there would lie clearly above the rival."""
        t, seen, along = t[:, None], values[:, None] / self.unit, u @ self.directions.T
        if self.curl.any():
            along = along - self.curl * (np.sum(u * u, axis=1, keepdims=True) - along**2)
        margins = self.steepness * (1 - along / self.betas + self.drift * (self.closes - t))
        return (margins < seen - 0.1 - 0.4 * np.abs(seen)) & (self.opens <= t) & (t <= self.closes)


def _imagine(state: "State") -> Rivals:
    """Draw planes, spells if there is a time, and pockets if the model has proved irregular."""
    problem, known, rng = state.problem, _known_failure(state), np.random.default_rng([state.seed, 1])
    start, stop = problem.times[[0, state.targets[-1]]]
    timed, d = problem.takes_time and stop > start, problem.dimension
    kind = np.repeat([0, 1, 2], [_PLANES, _SPELLS, _POCKETS])
    size, spell, pocket = len(kind), kind == 1, kind == 2
    weights = np.array(
        [1 / _PLANES, timed * _SPELL_ODDS / _SPELLS, (not state.surrogate.smooth) * _POCKET_ODDS / _POCKETS]
    )[kind]

    # Failure modes mostly hang on a few inputs. Each rival has from a sixth to five times the known probability.
    active = rng.random((size, d)).argsort(axis=1) < rng.choice([1, 1, 2, 2, 2, 3, 4, 6], (size, 1))
    directions = rng.choice([-1, 1], (size, d)) * rng.uniform(0.3, 1, (size, d)) * active
    directions[pocket] = rng.standard_normal((_POCKETS, d))
    mass = max(known.mass, FLOOR) * 10 ** rng.uniform(-0.8, 0.7, size) * (1 + pocket)
    steepness = 10 ** rng.uniform(0.2, 1.0, size)
    opens, closes, drift = np.full(size, start), np.full(size, stop), np.zeros(size)
    if timed:
        # Many grow worse with age. A spell is most often a known mode, or its loads, made worse for a while.
        drift = np.maximum(rng.uniform(-0.4, 0.6, size), 0) * ~spell / (stop - start)
        width, middle = (stop - start) * rng.uniform(0.04, 0.2, size), rng.uniform(start, stop, size)
        opens[spell], closes[spell] = np.clip([middle - width / 2, middle + width / 2], start, stop)[:, spell]
        mass[spell] *= (stop - start) / width[spell]
        alike = spell & (rng.random(size) < 0.85 * bool(known.mass))
        directions[alike] = _known_directions(known, len(problem.variables), size, rng)[alike]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    betas = -special.ndtri(np.minimum(mass, 0.15))

    typical = state.predicted(problem.from_normal(np.zeros((1, d)), (start + stop) / 2))[0]
    unit = max(typical, 0.5 * state.surrogate.response.values.std()) or 1.0
    # A rival whose design point fails on the surrogate too is no news, and a spell counts less the more it must add.
    worst = np.where(spell, (opens + closes) / 2, stop)
    spare = state.predicted(problem.from_normal(directions * betas[:, None], worst)) / unit
    weights *= (spare > 0) * np.exp(-np.maximum(spare, 0) * spell)
    figures = (unit, float(weights.sum()), float(min(betas.max(), 7.5)))
    return Rivals(directions, betas, steepness, 0.6 * pocket, drift, opens, closes, weights, *figures)


def _known_failure(state: "State") -> Region:
    """Return the failure region as far as it is known. A vague one has its median mass, unless that is tiny."""
    if state.half_width() < 0.5:
        return state.cores[state.aim]
    likely, pf = state.likely[state.aim], state.belief.pf[:, np.searchsorted(state.belief.ends, state.targets[-1])]
    median = likely.mass * min(np.median(pf) / (pf.mean() + 1e-300), 1)
    return replace(likely, mass=max(median, min(likely.mass, _USUAL_MASS)))


def _known_directions(known: Region, variables: int, size: int, rng: np.random.Generator) -> Array:
    """Return the region's middle, or samples of its other parts; half of them lean on the processes."""
    mean, u = known.shares @ known.u, rng.permutation(known.u[systematic(known.shares, size, rng)])
    if mean @ mean > 0.5:
        u[u @ mean > 0.5 * mean @ mean] = mean
    u[:, :variables] *= rng.choice([0.3, 1.0], (size, 1))
    return u
