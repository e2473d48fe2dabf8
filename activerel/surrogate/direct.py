"""A margin that is learned as it is: one ensemble for each failure mode."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from activerel.evaluation import Response
from activerel.problem.arrays import Array
from activerel.surrogate.censored.fitting import Fitting
from activerel.surrogate.ensemble import Ensemble, Member, predict_at
from activerel.surrogate.kriging.coordinates import Columns


def combine(margins: Sequence[Array] | Array, system: str | None) -> Array:
    """Return a system's margin from those of its modes, which come first."""
    if len(margins) == 1:
        return margins[0]
    return np.max(margins, axis=0) if system == "parallel" else np.min(margins, axis=0)


@dataclass(frozen=True, eq=False)
class Direct:
    """`Composite` has the same methods. Arrays over the modes have them on their first axis.

    Attributes:
        learned: the ensemble of each mode; a model with one margin has the one mode "g".
        sides: those of resistance and load, where a solver needs them.
    """

    learned: Mapping[str, Ensemble]
    system: str | None
    sides: Mapping[str, Ensemble] = field(default_factory=dict)

    @property
    def modes(self) -> Mapping[str, Ensemble]:
        """The model of each mode's margin."""
        return self.learned

    def rows(self, points: Array) -> Array:
        """Return what the ensembles take for these points."""
        return points

    def observed(self, response: Response) -> Mapping[str, Array]:
        """Return what each ensemble learns from these calls."""
        return response.modes or {"g": response.values}

    def only(self, mode: str) -> "Direct":
        """Return the model of one mode."""
        return Direct({mode: self.learned[mode]}, self.system)

    def changed(self, change: Callable[[Member], Member]) -> "Direct":
        """Return the model with `change` applied to every member."""
        learned, sides = ({name: e.changed(change) for name, e in part.items()} for part in (self.learned, self.sides))
        return replace(self, learned=learned, sides=sides)

    def sweep(self, columns: Sequence[Array], shape: tuple[int, int], std: bool) -> list[Array]:
        """Return for each mode the MAP model's mean and, if asked, deviation of a function with the sign of g."""
        return [mode.map_model.predict(columns, shape, std) for mode in self.learned.values()]

    def respond(self, points: Array) -> Response:
        """Return the MAP model's answers."""
        modes = {name: mode.mean(points) for name, mode in self.learned.items()}
        values, sides = combine(list(modes.values()), self.system), {}
        if "load" in self.sides:  # g is learned best, so the resistance follows from it and agrees with its sign
            load = self.sides["load"].mean(points)
            sides = {"resistance": load + values, "load": load}
        return Response(values, sides, modes if self.system else {})

    def moments(self, points: Array) -> Array:
        """Return each mode's predicted margin and its standard deviation, shape (modes, 2, points)."""
        return np.array([mode.moments(points) for mode in self.learned.values()])

    def as_called(self, values: Array, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the moments of the margin; but where the calls' `values` are mere verdicts, those of the verdict."""
        levels = np.unique(values)
        if len(levels) > 2 or not np.isfinite(levels).all() or any(e.exact != (0, 0) for e in self.learned.values()):
            return mean, std
        doubt = np.sqrt(special.ndtr(mean / std) * special.ndtr(-mean / std)) * (np.ptp(levels) or abs(levels[0]))
        return np.where(mean > 0, levels[-1], levels[0]), doubt + 1e-300

    def pessimistic(self, points: Array, deviations: float) -> Array:
        """Return a margin that is at most zero where some of the members find failure plausible."""
        margins, columns = [], Columns.of(points)
        for mode in self.learned.values():
            bounds = [m.to_g(np.dot([1, -deviations], predict_at(m, columns)), points.T) for m in mode.scouts]
            margins.append(np.min(bounds, axis=0) / (mode.scale if len(self.learned) > 1 else 1))
        return combine(margins, self.system)

    def probability(self, points: Array) -> Array:
        """Return the probability of failure at each point, with the modes' errors independent."""
        each = np.array([mode.probability(points) for mode in self.learned.values()])
        return np.prod(each, axis=0) if len(each) == 1 or self.system == "parallel" else 1 - np.prod(1 - each, axis=0)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Return joint draws of each mode's margin, and of what a call would show; each (…, count, points)."""
        margins = np.array([mode.draw(points, rng, count) for mode in self.learned.values()])
        shown = [
            draws if mode.ceiling else np.sign(draws)
            for mode, draws in zip(self.learned.values(), margins, strict=True)
        ]
        return margins, np.array(shown) if any(mode.censored for mode in self.learned.values()) else margins

    def draw_loads(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of the load side."""
        return self.sides["load"].draw(points, rng, count)


def fit_margins(
    fitting: Fitting, system: str | None, points: Array, response: Response, earlier: Mapping[str, Ensemble]
) -> Direct:
    """Fit each mode. A call that failed as a whole has failed in every mode."""
    margins = {name: np.where(np.isnan(values), response.values, values) for name, values in response.modes.items()}
    margins = margins or {"g": response.values}
    return Direct({name: fitting.margin(points, v, earlier.get(name)) for name, v in margins.items()}, system)
