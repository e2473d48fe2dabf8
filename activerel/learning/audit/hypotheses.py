"""Hypotheses of hidden modes: failure modes that the model might have besides those that the surrogate knows.

Each lies in a random direction, is likely enough to matter, and is too steep to show near the median. If the margin
were the lesser of the surrogate and such a mode, no call could lie above it, so each call rules some of them out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from activerel.learning.audit.view import View
from activerel.learning.estimation.posterior import FLOOR
from activerel.learning.estimation.regions import FailureRegions
from activerel.problem.arrays import Array, Mask
from activerel.resampling import systematic
from activerel.sampling.region import Region

_PLANES, _TRANSIENTS, _POCKETS, _SIBLINGS = 600, 600, 300, 400
_USUAL_MASS = 1e-4


@dataclass(frozen=True)
class HiddenModes:
    """The prior of the hypotheses. Each range is that of a uniform draw, or of its logarithm where it says so.

    Attributes:
        transient_odds, pocket_odds: the weight of all hypotheses of that kind, against all planes.
        mass: the range of log10 of a hypothesis's probability over that of the known failure region.
        steepness: the range of log10 of its margin at the median, over the known margin there.
        duration: the range of a transient's length, as a share of the period.
        curl: the curvature of a pocket.
        sibling_odds: the weight of the siblings, for each kink that has been found, up to three.
        sibling_mass, sibling_steepness: as above, for a sibling.
    """

    transient_odds: float = 0.3
    pocket_odds: float = 0.35
    mass: tuple[float, float] = (-0.8, 0.7)
    steepness: tuple[float, float] = (0.2, 1.0)
    duration: tuple[float, float] = (0.04, 0.2)
    curl: float = 0.6
    sibling_odds: float = 0.5
    sibling_mass: tuple[float, float] = (-1.1, -0.3)
    sibling_steepness: tuple[float, float] = (0.0, 0.3)


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Margins steepness·(1 − (along − curl·across²)/beta + drift·(closes − t)), in units of `unit`.

    `along` and `across` are a point's standard normal distances, with and across the direction. Each exists from the
    time `opens` to `closes`. `weights` say how much each counts, and sum to `total` before any is ruled out.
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
    def surviving(
        cls, view: View, last: int, known: Region, prior: HiddenModes, rng: np.random.Generator, pockets: bool = False
    ) -> "Hypotheses":
        """Return the hypotheses that no call has ruled out."""
        hypotheses = _imagine(view, last, known, prior, rng, pockets)
        alive = (hypotheses.weights > 0) & ~hypotheses.ruled_out(*view.calls).any(axis=0)
        kept: dict[str, Any] = {key: v[alive] for key, v in vars(hypotheses).items() if isinstance(v, np.ndarray)}
        return replace(hypotheses, **kept)

    def ruled_out(self, u: Array, t: Array, values: Array) -> Mask:
        """Return, shape (points, hypotheses), whether a value there would lie clearly above the hypothesis."""
        t, seen, along = t[:, None], values[:, None] / self.unit, u @ self.directions.T
        if self.curl.any():
            along = along - self.curl * (np.sum(u * u, axis=1, keepdims=True) - along**2)
        margins = self.steepness * (1 - along / self.betas + self.drift * (self.closes - t))
        return (margins < np.where(seen > 0, 0.6, 1.4) * seen - 0.1) & (self.opens <= t) & (t <= self.closes)


def _imagine(
    view: View, last: int, known: Region, prior: HiddenModes, rng: np.random.Generator, pockets: bool = False
) -> Hypotheses:
    """Draw planes, transients if there is a time, pockets if the model is irregular, and siblings if it has kinks."""
    surrogate, problem = view.surrogate, view.problem
    start, stop = problem.times[[0, last]]
    timed, d = view.timed and stop > start, len(view.axes)
    kind = np.repeat([0, 1, 2], [_PLANES, _TRANSIENTS, _POCKETS])
    size, transient, pocket = len(kind), kind == 1, kind == 2
    weights = np.array(
        [
            1 / _PLANES,
            timed * prior.transient_odds / _TRANSIENTS,
            (pockets or not surrogate.smooth) * prior.pocket_odds / _POCKETS,
        ]
    )[kind]

    # Failure modes mostly hang on a few inputs. Each hypothesis has from a sixth to five times the known probability.
    active = rng.random((size, d)).argsort(axis=1) < rng.choice([1, 1, 2, 2, 2, 3, 4, 6], (size, 1))
    directions = rng.choice([-1, 1], (size, d)) * rng.uniform(0.3, 1, (size, d)) * active
    directions[pocket] = rng.standard_normal((_POCKETS, d))
    directions = directions @ view.axes
    mass = max(known.mass, FLOOR) * 10 ** rng.uniform(*prior.mass, size) * (1 + pocket)
    steepness = 10 ** rng.uniform(*prior.steepness, size)
    opens, closes, drift = np.full(size, start), np.full(size, stop), np.zeros(size)
    if timed:
        # Many grow worse with age. A transient is most often a known mode, or its loads, made worse for a while.
        drift = np.maximum(rng.uniform(-0.4, 0.6, size), 0) * ~transient / (stop - start)
        width, middle = (stop - start) * rng.uniform(*prior.duration, size), rng.uniform(start, stop, size)
        opens[transient], closes[transient] = np.clip([middle - width / 2, middle + width / 2], start, stop)[
            :, transient
        ]
        mass[transient] *= (stop - start) / width[transient]
        alike = transient & (rng.random(size) < 0.85 * bool(known.mass))
        directions[alike] = _known_directions(known, len(problem.variables), size, rng)[alike] * view.reaching[:-1]
    curl = prior.curl * pocket
    if known.mass and (kinks := min(view.kinks, 3)):
        drawn = (
            _siblings(known, view, rng),
            known.mass * 10 ** rng.uniform(*prior.sibling_mass, _SIBLINGS),
            10 ** rng.uniform(*prior.sibling_steepness, _SIBLINGS),
            np.full(_SIBLINGS, kinks * prior.sibling_odds / _SIBLINGS),
        )
        directions, mass, steepness, weights = map(
            np.concatenate, zip((directions, mass, steepness, weights), drawn, strict=True)
        )
        rest = opens, closes, drift, curl, transient  # as for the first planes
        opens, closes, drift, curl, transient = (np.concatenate([values, values[:_SIBLINGS]]) for values in rest)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    betas = -special.ndtri(np.minimum(mass, 0.15))

    typical = surrogate.mean(problem.from_normal(np.zeros(problem.dimension), (start + stop) / 2))[0]
    shown = view.calls[2][np.isfinite(view.calls[2])]
    scatter = min(shown.std(), 2 * np.quantile(np.abs(shown), 0.75)) if len(shown) else 0.0
    unit = max(typical, 0.5 * scatter) or 1.0
    # One whose design point fails on the surrogate too is no news, and a transient counts less the more it must add.
    worst = np.where(transient, (opens + closes) / 2, stop)
    spare = surrogate.mean(view.held(problem.from_normal(directions * betas[:, None], worst))) / unit
    weights *= (spare > 0) * np.exp(-np.maximum(spare, 0) * transient)
    figures = (unit, float(weights.sum()), float(min(betas.max(), 7.5)))
    return Hypotheses(directions, betas, steepness, curl, drift, opens, closes, weights, *figures)


def known_failure(regions: FailureRegions, half_width: float, draws: Callable[[], Array], spare: int) -> Region:
    """Return the failure region as far as it is known. A vague one has its median mass, unless that is tiny.

    Where none is known, the search goes outwards step by step with the `spare` calls beyond one for each input.
    """
    if half_width < 0.5 and regions.predicted.mass > FLOOR and spare > 0:
        return regions.predicted
    likely, pf = regions.likely, draws()
    median = likely.mass * min(np.median(pf) / (pf.mean() + 1e-300), 1)
    return replace(likely, mass=max(median, min(likely.mass, _USUAL_MASS), _USUAL_MASS * 0.4 ** max(spare, 0)))


def _known_directions(known: Region, variables: int, size: int, rng: np.random.Generator) -> Array:
    """Return the region's middle, or samples of its other parts; half of them lean on the processes."""
    mean, u = known.shares @ known.u, rng.permutation(known.u[systematic(known.shares, size, rng)])
    if mean @ mean > 0.5:
        u[u @ mean > 0.5 * mean @ mean] = mean
    u[:, :variables] *= rng.choice([0.3, 1.0], (size, 1))
    return u


def _siblings(known: Region, view: View, rng: np.random.Generator) -> Array:
    """Return directions like the known ones, as of one more mechanism: some inputs are dropped, and others come in."""
    u = rng.permutation(known.u[systematic(known.shares, _SIBLINGS, rng)]) * view.reaching[: known.u.shape[1]]
    u = np.sign(u) * np.maximum(np.abs(u) - 0.7, 0)  # without the scatter across the direction
    sizes, usual = np.abs(u).max(axis=1, keepdims=True) + 0.5, u.mean(axis=0)
    signs = np.where(rng.random(u.shape) < special.expit(20 * usual), 1, -1)
    added = rng.random(u.shape).argsort(axis=1) < rng.choice([1, 1, 2], (_SIBLINGS, 1))
    fresh = signs * sizes * rng.uniform(0.4, 1.2, u.shape) * view.reaching[: u.shape[1]]
    return np.where(added, fresh, u * (rng.random(u.shape) < 0.65))


def bound_without_failure(view: View, known: Region, prior: HiddenModes) -> float:
    """Return the least probability at which the calls rule out 95% of the hidden modes, narrow ones included.

    Where they do not reach that at any level, it is the bound of as many random calls without failure, 3/n.
    """
    bound, last = min(3 / len(view.surrogate.points), 1.0), len(view.problem.times) - 1
    for mass in 10.0 ** np.arange(-2, -12.5, -1):
        left = Hypotheses.surviving(view, last, replace(known, mass=mass), prior, np.random.default_rng(0), True)
        if left.weights.sum() > 0.05 * left.total:
            break
        bound = min(bound, mass * 10 ** prior.mass[1])
    return bound
