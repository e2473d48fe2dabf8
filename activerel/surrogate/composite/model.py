"""Draws of the learned outputs, passed through the exact margin.

Astudillo and Frazier, Bayesian optimization of composite functions.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from activerel.evaluation import Response
from activerel.problem import Margin
from activerel.problem.arrays import Array
from activerel.problem.margin import difference
from activerel.surrogate.composite.shared import SharedKriging
from activerel.surrogate.direct import combine
from activerel.surrogate.ensemble import Ensemble, Member, quantiles
from activerel.surrogate.kriging.coordinates import Columns

COLLAPSE = "(collapse)"
_ENTRIES = 4_000_000  # of all outputs together, at a time
_SAMPLES = 40
_FAR = 3.7  # standard deviations
_FAINT = 0.003  # the probability of an outcome that is within reach but that no sample shows


class Sides:
    """The composition of a model that returns a `Margin`: every input reaches it, and g is a difference."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = self.reaching = tuple(names)

    def inputs(self, columns: Sequence[Array]) -> list[Array]:
        """Return the columns that the model takes."""
        return list(columns[: len(self.names)])

    def margin(self, outputs: Mapping[str, Array], columns: Sequence[Array]) -> Margin:
        """Return the two sides."""
        return Margin(outputs["resistance"], outputs["load"])


@dataclass(frozen=True, eq=False)
class Composite:
    """It has the methods of `Direct`.

    Attributes:
        learned: an ensemble for each output that matters, the most important first; and under `COLLAPSE` one for a
            latent that fails where the solver does.
        rest: the other outputs that the margin reads.
        composition: that of the problem; None in a loaded surrogate, until it meets its problem again.
        names: what reaches the solver.
        scale: the typical change of g over one standard deviation, for the latent of collapse.
        sided: whether the margin is a `Margin`.
        mode: the one mode to which it is reduced, if any.
        constants: those that reached the solver.
    """

    learned: Mapping[str, Ensemble]
    system: str | None
    rest: SharedKriging | None
    composition: Any
    names: tuple[str, ...]
    mode_names: tuple[str, ...]
    scale: float = 1.0
    sided: bool = False
    mode: str | None = None
    constants: Mapping[str, float] = field(default_factory=dict)

    @property
    def modes(self) -> Mapping[str, "Mode"]:
        """The model of each mode's margin."""
        return {name: Mode(self.only(name)) for name in ([self.mode] if self.mode else self.mode_names)}

    @property
    def sides(self) -> Mapping[str, Ensemble]:
        """The ensembles of resistance and load, where those are the outputs."""
        return {name: self.learned[name] for name in ("resistance", "load") if name in self.learned}

    def rows(self, points: Array) -> Array:
        """Return what reaches the solver at these points."""
        return np.column_stack(self.composition.inputs(list(points.T)))

    def observed(self, response: Response) -> Mapping[str, Array]:
        """Return what each ensemble learns from these calls; NaN where that is not known."""
        given = {**response.sides, **response.outputs}
        unknown = np.full(np.shape(response.values), np.nan)
        stood = ~np.isnan(given.get(next(iter(self.learned)), unknown))
        given[COLLAPSE] = np.where(stood, np.inf, np.where(response.values < 0, -np.inf, np.nan))
        return {name: given.get(name, unknown) for name in self.learned}

    def only(self, mode: str) -> "Composite":
        """Return the model of one mode."""
        return replace(self, mode=mode)

    def changed(self, change: Callable[[Member], Member]) -> "Composite":
        """Return the model with `change` applied to every member."""
        learned = {name: ensemble.changed(change) for name, ensemble in self.learned.items()}
        return replace(self, learned=learned, rest=self.rest and self.rest.changed(change))

    # From outputs to margins

    def margins(self, outputs: Mapping[str, Array], columns: Sequence[Array], shape: tuple[int, ...]) -> Array:
        """Return each mode's margin. Where the formula has no value, the drawn output is taken to be a failure."""
        given = self.composition.margin({k: v for k, v in outputs.items() if k != COLLAPSE}, columns)
        if isinstance(given, Mapping):
            given = [given[name] for name in ([self.mode] if self.mode else self.mode_names)]
        else:
            given = [difference(given)]
        margins = np.array([np.broadcast_to(margin, shape) for margin in given], dtype=float)
        if not np.isfinite(margins).all():
            np.nan_to_num(margins, False, -self.scale, 1e3 * self.scale, -1e3 * self.scale)
        return np.minimum(margins, self.scale * outputs[COLLAPSE]) if COLLAPSE in outputs else margins

    @cached_property
    def _patterns(self) -> Array:
        """Signs with which the outputs are moved together, a row for each try. With up to two, all corners."""
        count = len(self.learned) + len(self.rest.names if self.rest else ())
        signs = np.array([np.ones(count), (-1) ** np.arange(count), (-1) ** (np.arange(count) // 2)])[: min(count, 3)]
        return np.vstack([signs, -signs])

    def _blocks(self, size: int, width: int = 1) -> Iterator[slice]:
        step = max(_ENTRIES // (self._patterns.shape[1] * width), 1)
        return (slice(start, start + step) for start in range(0, size, step))

    def _moved(self, columns: Sequence[Array], shape: tuple[int, int], deviations: float, members: str) -> Array:
        """Return margins with the outputs as predicted, and then for each pattern: shape (tries, modes, *shape).

        Each output moves by `deviations`, to the farthest that "map_model", "scouts" or "members" would have it.
        """
        inputs = Columns(self.composition.inputs(columns))
        own: Any = np.broadcast_shapes((1, 1), *(np.shape(column) for column in inputs))
        scores = np.array([0.0, -deviations, deviations][: 3 if deviations else 1])
        ranges = {}
        for name, ensemble in self.learned.items():
            each = dict.fromkeys([ensemble.map_model, *(() if members == "map_model" else getattr(ensemble, members))])
            values = np.array([quantiles(member, inputs, own, scores) for member in each]) + ensemble.origin
            ranges[name] = values[0, 0], values.min(axis=(0, 1)), values.max(axis=(0, 1))
        if self.rest:
            rest = self.rest.at(np.column_stack([np.broadcast_to(x, own).ravel() for x in inputs]), bool(deviations))
        tries = []
        for signs in [0 * self._patterns[0], *(self._patterns if deviations else ())]:
            outputs = {
                name: three[{0: 0, -1: 1, 1: 2}[sign]]
                for (name, three), sign in zip(ranges.items(), signs, strict=False)
            }
            for k, name in enumerate(self.rest.names if self.rest else ()):
                outputs[name] = rest(k, signs[len(ranges) + k] * deviations).reshape(own)
            tries.append(self.margins(outputs, columns, shape))
        return np.array(tries)

    def _at(self, points: Array, deviations: float, members: str = "map_model") -> Array:
        parts = [points[block] for block in self._blocks(len(points))] or [points]
        moved = [self._moved(list(part.T[:, :, None]), (len(part), 1), deviations, members)[..., 0] for part in parts]
        return np.concatenate(moved, axis=-1)

    # The methods of `Direct`

    def sweep(self, columns: Sequence[Array], shape: tuple[int, int], std: bool) -> list[Array]:
        """Return for each mode the MAP model's margin and, if asked, its standard deviation."""
        parts = []
        for block in self._blocks(*shape):
            part = [column[block] if np.ndim(column) == 2 and len(column) > 1 else column for column in columns]
            tries = self._moved(part, (len(range(shape[0])[block]), shape[1]), 2.0 * std, "map_model")
            parts.append(np.stack([tries[0], _spread(tries, 2)], axis=1) if std else tries[0][:, None])
        return list(np.concatenate(parts, axis=2))

    def outputs(self, points: Array) -> dict[str, Array]:
        """Return the MAP model's outputs."""
        rows = self.rows(points)
        outputs = {name: ensemble.mean(rows) for name, ensemble in self.learned.items()}
        if self.rest:
            rest = self.rest.at(rows, False)
            outputs |= {name: rest(k, 0.0) for k, name in enumerate(self.rest.names)}
        return outputs

    def respond(self, points: Array) -> Response:
        """Return the MAP model's answers."""
        parts = []
        for part in [points[block] for block in self._blocks(len(points))] or [points]:
            outputs, columns = self.outputs(part), list(part.T)
            margins = self.margins(outputs, columns, (len(part),))
            values, sides = combine(margins, self.system), {}
            if self.sided:
                load = np.broadcast_to(self._load(outputs, columns), values.shape)
                sides = {"resistance": load + values, "load": load}
            parts.append(Response(values, sides, dict(zip(self.modes, margins, strict=True)) if self.system else {}))
        return Response.join(parts) if len(parts) > 1 else parts[0]

    def _load(self, outputs: Mapping[str, Array], columns: Sequence[Array]) -> Array:
        return self.composition.margin({k: v for k, v in outputs.items() if k != COLLAPSE}, columns).load

    def moments(self, points: Array) -> Array:
        """Return each mode's predicted margin and its standard deviation, shape (modes, 2, points)."""
        centre = self._at(points, 0)[0]
        errors = self._sampled(points) - centre[:, None]
        return np.stack([centre, np.sqrt(np.mean(errors**2, axis=1)) + 1e-300], axis=1)

    def pessimistic(self, points: Array, deviations: float) -> Array:
        """Return a margin that is at most zero where some of the members find failure plausible."""
        return combine(self._at(points, deviations, "scouts").min(axis=0), self.system)

    def probability(self, points: Array) -> Array:
        """Return the probability of failure at each point, by sampling those where the outputs' range can reach it."""
        fails = combine(self._at(points, _FAR, "scouts").swapaxes(0, 1), self.system) <= 0
        probability, open_ = 1.0 * fails[0], np.flatnonzero(np.any(fails != fails[0], axis=0))
        sampled = np.mean(combine(self._sampled(points[open_]), self.system) <= 0, axis=0)
        probability[open_] = np.clip(sampled, _FAINT, 1 - _FAINT)
        return probability

    def _sampled(self, points: Array) -> Array:
        """Return margins for a Latin hypercube of the outputs at each point alone, shape (modes, samples, points)."""
        scores, parts = special.ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES), []
        for block in self._blocks(len(points), _SAMPLES):
            rng, rows = np.random.default_rng(0), self.rows(points[block])
            outputs = {
                name: e.sample(rows, rng.permutation(scores))[rng.permutation(_SAMPLES)]
                for name, e in self.learned.items()
            }
            if self.rest:
                rest = self.rest.at(rows, True)
                mixed = np.column_stack([rng.permutation(scores) for _ in self.rest.loadings]) @ self.rest.loadings
                outputs |= {name: rest(k, mixed[:, k, None]) for k, name in enumerate(self.rest.names)}
            parts.append(self.margins(outputs, list(points[block].T), (_SAMPLES, len(rows))))
        return np.concatenate(parts, axis=-1) if parts else np.empty((len(self.modes), _SAMPLES, 0))

    def _drawn(
        self, points: Array, rng: np.random.Generator, count: int
    ) -> tuple[dict[str, Array], Iterator[dict[str, Array]]]:
        rows = self.rows(points)
        own = {name: ensemble.draw(rows, rng, count) for name, ensemble in self.learned.items()}
        rest = self.rest.draws(rows, rng, count) if self.rest else lambda block: {}
        return own, (
            {name: v[block] for name, v in own.items()} | rest(block) for block in self._blocks(count, len(rows))
        )

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Return joint draws of each mode's margin, and of what a call would show; each (…, count, points)."""
        own, blocks = self._drawn(points, rng, count)
        parts = [self.margins(outputs, list(points.T), next(iter(outputs.values())).shape) for outputs in blocks]
        margins = np.concatenate(parts, axis=1)
        shown = [np.sign(draws) if name == COLLAPSE else draws for name, draws in own.items()]
        return margins, np.array(shown + [combine(margins, self.system)] * bool(self.rest))

    def draw_loads(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of the load side."""
        blocks = self._drawn(points, rng, count)[1]
        return np.concatenate([self._load(o, list(points.T)) + 0 * next(iter(o.values())) for o in blocks])


def _spread(tries: Array, deviations: float) -> Array:
    return np.maximum(np.abs(tries[1:] - tries[0]).max(axis=0) / deviations, 1e-12 * np.abs(tries[0]) + 1e-100)


@dataclass(frozen=True, eq=False)
class Mode:
    """One mode of a composite margin, with the methods of an `Ensemble` that do not need its members."""

    model: Composite

    def mean(self, points: Array) -> Array:
        """Return the MAP model's margin."""
        return self.model.respond(points).values

    def moments(self, points: Array) -> Array:
        """Return that, and its standard deviation."""
        return self.model.moments(points)[0]

    def probability(self, points: Array) -> Array:
        """Return the probability that the mode fails."""
        return self.model.probability(points)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of the margin, shape (count, points)."""
        return self.model.draw(points, rng, count)[0][0]
