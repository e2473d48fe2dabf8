"""Without a process, failure up to an instant is a problem without a time. This finds the smoothest way to state it.

Peaks may move and oscillations may drift in phase, but their heights change smoothly with the inputs.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.evaluation import Response
from activerel.problem import Problem, steps
from activerel.problem.arrays import Array
from activerel.problem.composition import Composition
from activerel.problem.runs import Runs, least
from activerel.surrogate.histories.lives import lives, runs_away

_SIDES = ("min", "max")
_STRETCHES = (1.4, 1.0, 2.0)
_RESOLVED = 0.15  # the greatest curvature of a peak, per step², over the range of its history
_SAME = 1e-6  # of the margins' size

Corners = tuple[tuple[tuple[str, int], ...], ...]
"""Each corner has for every output 0 for its least value, or 1 for its greatest."""


@dataclass(frozen=True)
class Reduction:
    """What is learned of each run up to the grid index `last`.

    Attributes:
        kind: "extremes" of the outputs, which go through the exact margin; the logarithm of the "life" over the time
            up to `last`; or the least "margin" itself, over all variables.
        corners: for extremes, those at which the margin can be least.
        system: "series" if the modes are kept apart.
    """

    last: int
    kind: str
    corners: Corners = ()
    system: str | None = None

    @classmethod
    def of(cls, runs: Runs, points: Array, outputs: Mapping[str, Array], last: int) -> "Reduction":
        """Choose by what the runs show. Extremes serve while they give the least margin, also of larger runs."""
        margins, series = runs.margin(outputs, points), runs.system if runs.system == "series" else None
        if last and runs_away(margins):
            return cls(last, "life")
        margins, names = margins[:, : last + 1], runs.composition.outputs_read(outputs)
        whole = ~np.isnan(margins).any(axis=1)
        if whole.any() and runs.parts.model.margin and set(runs.parts.reaching) - {"t"}:
            outputs, points, margins = {k: v[whole] for k, v in outputs.items()}, points[whole], margins[whole]
            usual = tuple((name, _usual_side(outputs, name, runs.grid, margins)) for name in names)
            opposite = tuple((name, 1 - side) for name, side in usual)
            trials = [(points, outputs), *(_stretched(runs, points, outputs, names, k) for k in range(len(_STRETCHES)))]
            for corners in ((usual,), tuple(sorted([usual, opposite]))):
                reduction = cls(last, "extremes", corners, series)
                if all(reduction._gives_the_least(runs, *trial) for trial in trials):
                    return reduction
        stopped = np.isnan(margins).any(axis=1) & np.any(margins <= 0, axis=1)
        return cls(last, "margin", (), None if stopped.any() else series)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Reduction":
        """Read the stored form."""
        corners = tuple(tuple((name, side) for name, side in corner) for corner in data["corners"])
        return cls(data["last"], data["kind"], corners, data["system"])

    def problem(self, runs: Runs) -> Problem:
        """Return the problem without a time."""
        problem = runs.of_variables(system=self.system)
        problem.composition = _Extremes(self, runs, problem) if self.corners else None
        return problem

    def response(self, runs: Runs, points: Array, outputs: Mapping[str, Array]) -> Response:
        """Return what the runs show of that problem. One that stopped after it had failed gives only that bound."""
        margin = runs.margin(outputs, points)
        if self.kind == "life":
            names = runs.composition.outputs_read(outputs)
            life = lives(margin, steps.on_grid(outputs, names[0], runs.grid) if len(names) == 1 else None)
            life[np.isnan(life) & np.all(margin[:, : self.last + 1] > 0, axis=1)] = np.inf
            with np.errstate(divide="ignore"):
                return Response(np.log(life / self.last))
        margins, extremes = runs.margins(outputs, points), self._extremes(runs, outputs)
        margin, on_grid = margin[:, : self.last + 1], not steps.own_steps(outputs, steps.without_steps(outputs)).size
        whole = ~np.isnan(margin).any(axis=1)
        for name, side in {pair for corner in self.corners for pair in corner}:
            sign, key = 2 * side - 1, _named(name, side)
            evened = extremes[key] + on_grid * sign * ripple(sign * steps.on_grid(outputs, name, runs.grid), self.last)
            extremes[key] = np.where(whole, evened, np.nan)
        if self.corners:
            modes = _least_at(self.corners, extremes, runs, [*points.T, runs.grid[self.last]])
        else:
            modes = {k: g[:, : self.last + 1].min(axis=1) - on_grid * ripple(-g, self.last) for k, g in margins.items()}
        values = np.where(whole, np.min(list(modes.values()), axis=0), np.where(least(margin) <= 0, -np.inf, np.nan))
        return Response(values, modes=modes if self.system and whole.any() else {}, outputs=extremes)

    def _gives_the_least(self, runs: Runs, points: Array, outputs: Mapping[str, Array]) -> bool:
        found = _least_at(self.corners, self._extremes(runs, outputs), runs, [*points.T, runs.grid[self.last]])
        margins = runs.margin(outputs, points)[:, : self.last + 1]
        true, size = margins.min(axis=1), np.abs(margins[np.isfinite(margins)])
        same = np.isclose(
            np.min(list(found.values()), axis=0), true, _SAME, _SAME * np.median(size) if len(size) else 0
        )
        return bool(np.all(same | np.isnan(true)))

    def _extremes(self, runs: Runs, outputs: Mapping[str, Array]) -> dict[str, Array]:
        wanted = dict.fromkeys(pair for corner in self.corners for pair in corner)
        both = {name: steps.extremes(outputs, name, runs.grid, self.last) for name in dict(list(wanted))}
        return {_named(name, side): both[name][side] for name, side in wanted}


def _stretched(
    runs: Runs, points: Array, outputs: Mapping[str, Array], names: Sequence[str], trial: int
) -> tuple[Array, dict[str, Array]]:
    """Return made-up runs that go further than the true ones, each with the inputs of another."""
    histories = {name: np.clip(steps.on_grid(outputs, name, runs.grid), -1e100, 1e100) for name in names}
    stretched = {name: y[:, :1] + _STRETCHES[trial] * (y - y[:, :1]) for name, y in histories.items()}
    return np.roll(points, trial, axis=0), stretched


def ripple(histories: Array, last: int) -> Array:
    """Return what must be added to each run's peak so that the grid cuts off its average share.

    The grid cuts c·φ²/2 off a peak of curvature c that lies φ steps from an instant, and c/24 on average. Where peaks
    move over several steps, that ripple is too fine to learn, and a few runs could all lie on its crests.
    """
    y, rows = np.nan_to_num(histories, nan=0, posinf=0, neginf=0), np.arange(len(histories))[:, None]
    peaks = y[:, : last + 1].argmax(axis=1)
    around = y[rows, np.clip(peaks[:, None] + np.arange(-2, 3), 0, y.shape[1] - 1)]
    before, curvature, after = -np.diff(around, 2, axis=1).T
    inner = (peaks > 1) & (peaks < min(last, y.shape[1] - 2))
    smooth = inner & (np.minimum(before, after) > curvature / 2) & (curvature < _RESOLVED * np.ptp(y, axis=1))
    if smooth.sum() < max(0.8 * inner.sum(), 3) or np.std(peaks[smooth]) < 1:
        return np.zeros(len(y))
    offsets = (around[:, 3] - around[:, 1]) / (2 * np.where(smooth, curvature, 1))
    return np.where(smooth, curvature * (offsets**2 / 2 - 1 / 24), 0)


def _named(output: str, side: int) -> str:
    return f"{_SIDES[side]}({output})"


def _usual_side(outputs: Mapping[str, Array], name: str, grid: Array, margins: Array) -> int:
    """Return whether the output is mostly nearer to its greatest value than to its least when the margin is least."""
    values = np.clip(steps.on_grid(outputs, name, grid)[:, : margins.shape[1]], -1e300, 1e300)
    critical = values[np.arange(len(values)), margins.argmin(axis=1)]
    return int(np.mean(2 * critical >= values.min(axis=1) + values.max(axis=1)) >= 0.5)


def _least_at(corners: Corners, extremes: Mapping[str, Any], runs: Runs, columns: Sequence[Any]) -> dict[str, Array]:
    each = [runs.modes({name: extremes[_named(name, side)] for name, side in corner}, columns) for corner in corners]
    return {mode: functools.reduce(np.minimum, (modes[mode] for modes in each)) for mode in each[0]}


class _Extremes(Composition):
    """The whole problem's composition at one instant, with the extremes of the outputs as its outputs."""

    def __init__(self, reduction: Reduction, runs: Runs, problem: Problem) -> None:
        parts = runs.parts
        vars(self).update(
            {k: v for k, v in vars(parts).items() if k != "_preimage"}, _problem=problem, takes_time=False
        )
        self.history = False
        self._corners, self._runs, self._t = reduction.corners, runs, runs.grid[reduction.last]
        self._wanted = list(dict.fromkeys(_named(*pair) for corner in self._corners for pair in corner))
        self.reaching, self.names = (tuple(n for n in names if n != "t") for names in (parts.reaching, parts.names))
        self.names = self.reaching if runs.timed.intersection(self.names) else self.names

    def outputs_read(self, available: Iterable[str]) -> list[str]:
        return [name for name in available if name in self._wanted]

    def lacking(self, available: Iterable[str]) -> list[str]:
        return sorted(set(self._wanted) - set(available))

    def margin(self, outputs: Mapping[str, Any], columns: Sequence[Any]) -> Any:
        modes = _least_at(self._corners, outputs, self._runs, [*columns, self._t])
        return modes if self._runs.system == "series" else modes["g"]

    def _values(self, names: Iterable[str], columns: Any, one_by_one: bool = False) -> dict[str, Any]:
        return self._runs.parts._values(names, [*columns, self._t], one_by_one)
