"""The likelihood of observed outputs under a surrogate, and what the surrogate's error in it does to Pf."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.interpolate import RBFInterpolator

from activerel import checks
from activerel.errors import InputError
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.problem.model import array_of
from activerel.problem.observed import MARGIN
from activerel.resampling import systematic
from activerel.sampling.updating.likelihood import LogLikelihood, blurred
from activerel.surrogate import Surrogate
from activerel.surrogate.ensemble import quantiles
from activerel.surrogate.kriging.coordinates import Columns

_SCORES = np.array([0.0, -1.0, 1.0])
_SCOUTED_SITES = 6
_WILDEST = 100.0  # standard errors
_ENTRIES = 2_000_000
_FLOOR = 0.04  # of the blur: a draw keeps this much, or its likelihood could fall between all the samples


class PredictedOutputs:
    """What the surrogate says of the observed outputs, and of the margin in a test."""

    def __init__(self, surrogate: Surrogate, problem: Problem) -> None:
        assert problem.observed
        self.surrogate, self.problem, self.sites = surrogate, problem, problem.observed.modelled
        self.tested, self.names = MARGIN in problem.observed.outputs, problem.observed.outputs_read(surrogate.outputs)
        given = list(dict.fromkeys(array_of(name)[0] for name in surrogate.outputs))
        for name in {*problem.observed.outputs} - {*given, MARGIN}:
            fix = checks.suggestion(name, [*problem.inputs, *given])
            raise InputError(f"An observation takes {name!r}, which is neither an input nor an output. {fix}")
        self._rest = getattr(surrogate.fitted, "rest", None)
        self._shared = [name for name in self.names if self._rest and name in self._rest.names]
        called = surrogate
        if surrogate.inputs is not None and len(surrogate.inputs) < len(surrogate.points):  # some are only believed
            called = replace(surrogate, response=surrogate.response.take(slice(len(surrogate.inputs))))
        self._own = {name: called.output(name) for name in self.names if name not in self._shared}
        self.ranges: Mapping[str, tuple[float, float]] = {k: _range(called.response.outputs[k]) for k in self.names}

    def points(self, columns: list[Array]) -> Array:
        """Return the points at which the model is observed, sample after sample."""
        shape = max(map(len, columns)), self.sites
        return np.column_stack([np.broadcast_to(column[:, : self.sites], shape).ravel() for column in columns])

    def rows(self, points: Array) -> Array:
        """Return what reaches the solver."""
        parts = self.problem.composition
        return np.column_stack(parts.inputs(list(points.T))) if parts else points

    def moments(self, columns: list[Array], most: int) -> dict[str, tuple[Array, Array]]:
        """Return each prediction and about its standard error, shape (samples, sites).

        The error is worked out at the `most` sites, and the others take that of their neighbour.
        """
        points, found = self.points(columns), dict[str, tuple[Array, Array]]()
        rows, count = self.rows(points), min(self.sites, most)
        scouted = np.linspace(0, self.sites - 1, count).round().astype(int)
        nearest = np.linspace(0, count - 1, self.sites).round().astype(int)
        inputs = Columns.of(rows.reshape(-1, self.sites, rows.shape[1])[:, scouted].reshape(-1, rows.shape[1]))
        for name, ensemble in self._own.items():
            each = np.array([quantiles(member, inputs, inputs[0].shape, _SCORES)[..., 0] for member in ensemble.scouts])
            error = np.abs(each - each[0, 0]).max(axis=(0, 1)).reshape(-1, count)[:, nearest]
            found[name] = each[0, 0] + ensemble.origin if count == self.sites else ensemble.mean(rows), error
        if self._rest and self._shared:
            at = self._rest.at(rows, True)
            for name in self._shared:
                mean, above = (at(self._rest.names.index(name), score) for score in (0.0, 1.0))
                found[name] = mean, np.abs(above - mean)
        if self.tested:
            lows = [self.surrogate.margin.only(mode).pessimistic(points, 1.0) for mode in self.surrogate.modes]
            found[MARGIN] = (mean := self.surrogate.mean(points)), np.abs(mean - self.surrogate.combine(lows))
        names = [*self.names, *[MARGIN] * self.tested]
        return {k: (found[k][0].reshape(-1, self.sites), found[k][1].reshape(-1, self.sites)) for k in names}

    def __call__(self, columns: list[Array]) -> list[dict[str, Array]]:
        found = self.moments(columns, _SCOUTED_SITES)
        turns = (-1) ** np.arange(len(found))
        patterns = [0 * turns, turns, -turns, *([abs(turns), -abs(turns)] if len(found) > 1 else [])]
        return [
            {name: mean + sign * error for (name, (mean, error)), sign in zip(found.items(), signs, strict=True)}
            for signs in patterns
        ]

    def drawn(self, points: Array, margins: Array, shown: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Return draws of the observed outputs that go with those of the `margins`, and of what calls have `shown`."""
        rows, count = self.rows(points), margins.shape[1]
        fitted = self.surrogate.fitted
        known = dict(zip(fitted.learned, shown, strict=False)) if hasattr(fitted, "composition") else {}
        draws = {k: known[k] if k in known else ensemble.draw(rows, rng, count) for k, ensemble in self._own.items()}
        if self._rest and self._shared:
            shared = self._rest.without([name for name in self._rest.names if name not in self._shared])
            draws |= shared.draws(rows, rng, count)(slice(None))
        return draws | {MARGIN: self.surrogate.combine(margins)}


def _range(values: Array) -> tuple[float, float]:
    """Return twice the range of the calls' values, but not beyond 0 if they keep their sign."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    return max(1.5 * low - high / 2, 0 if low >= 0 else -np.inf), min(1.5 * high - low / 2, 0 if high <= 0 else np.inf)


@dataclass(frozen=True, eq=False)
class LikelihoodDraws:
    """Joint draws at the doubtful points followed by some `points` where the model was observed.

    Attributes:
        factors: on each draw of Pf, shape (draws, windows).
        evidence: each draw's logarithm of a factor on the evidence.
    """

    points: Array
    margins: Array
    shown: Array
    factors: Array
    evidence: Array


@dataclass(frozen=True, eq=False)
class LikelihoodError:
    """Paths are weighed by the blurred `likelihood`, whose posterior has the equally likely samples `z`.

    A draw of the outputs has a likelihood of its own, ρ times the blurred one. It multiplies Pf by the mean of ρ over
    the paths that fail, divided by its mean over all.
    """

    outputs: PredictedOutputs
    likelihood: LogLikelihood
    z: Array

    def draw(
        self, surrogate: Surrogate, doubtful: Array, z: Array, parts: Array, rng: np.random.Generator, *sizes: int
    ) -> LikelihoodDraws:
        """Draw at the `doubtful` points, for paths with `z` and with these `parts` in Pf, one column a window.

        `sizes` are about how many points are drawn jointly, and how often.
        """
        (size, count), outputs = sizes, self.outputs
        half = max(min(5 * size, 30 * size // outputs.sites), 200) // 2
        chance = np.sum(parts / (parts.sum(axis=0) + 1e-300), axis=1) + 1e-300
        rows = systematic(chance, half, rng)
        z, parts = np.vstack([z[rows], rng.choice(self.z, half)]), parts[rows] / chance[rows, None]
        columns = self.likelihood.space.columns(z)
        points = outputs.points(columns)
        pivots, spread = self._interpolation(points, size // 3, rng)
        margins, shown = surrogate.margin.draw(np.vstack([doubtful, points[pivots]]), rng, count)
        drawn = outputs.drawn(points[pivots], margins[..., len(doubtful) :], shown[..., len(doubtful) :], rng)
        logs = self._log_ratios(z, columns, drawn, pivots, spread)
        top = np.maximum(logs.max(axis=1, keepdims=True), -1e300)
        # Each draw takes a random half of the samples, so that their own error is in the interval too.
        taken = rng.random(logs.shape) < 0.5
        ratios = np.exp(logs - top) * taken
        whole = (ratios[:, half:].sum(axis=1, keepdims=True) + 1e-30) / taken[:, half:].sum(axis=1, keepdims=True)
        failing = (ratios[:, :half] @ parts + 1e-300) / (taken[:, :half] @ parts + 1e-300)
        evidence = special.logsumexp(logs[:, half:], axis=1) - np.log(half)
        return LikelihoodDraws(points[pivots], margins, shown, failing / whole, evidence)

    def _interpolation(self, points: Array, count: int, rng: np.random.Generator) -> tuple[Indices, Array]:
        """Return a few of the points, and the matrix that carries a smooth error from those to all."""
        x = np.hstack([self.outputs.rows(points), points[:, : points.shape[1] * self.outputs.tested]])
        x = np.nan_to_num(x[:, np.ptp(x, axis=0) > 0])
        x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
        order = rng.permutation(len(x))
        pivots = order[np.sort(np.unique(x[order] @ rng.standard_normal(x.shape[1]), return_index=True)[1])[:count]]
        if len(pivots) == 1:
            return pivots, np.ones((1, len(x)))
        _, sizes, axes = np.linalg.svd(x[pivots] - x[pivots].mean(axis=0), full_matrices=False)
        x = x @ axes[sizes > 1e-4 * sizes[0]].T
        degree = int(len(pivots) > 2 * x.shape[1])
        return pivots, RBFInterpolator(x[pivots], np.eye(len(pivots)), kernel="linear", degree=degree)(x).T

    def _log_ratios(
        self, z: Array, columns: list[Array], drawn: Mapping[str, Array], pivots: Indices, spread: Array
    ) -> Array:
        """Return ln ρ, shape (draws, samples). Errors are interpolated in standard errors, which vary by decades."""
        moments = self.outputs.moments(columns, self.outputs.sites)
        moments = {name: (mean, error + 1e-13 * np.abs(mean) + 1e-100) for name, (mean, error) in moments.items()}
        scores = {k: (drawn[k] - mean.ravel()[pivots]) / error.ravel()[pivots] for k, (mean, error) in moments.items()}
        usual = [each for each in self.likelihood.values(z) if each[0].outputs]
        count, step = len(drawn[MARGIN]), max(_ENTRIES // (spread.shape[1] * len(moments)), 1)
        logs = np.zeros((count, len(z)))
        for block in (slice(start, start + step) for start in range(0, count, step)):
            outputs = {
                name: mean + error * (scores[name][block].clip(-_WILDEST, _WILDEST) @ spread).reshape(-1, *mean.shape)
                for name, (mean, error) in moments.items()
            }
            for quantity, _, _, blur in usual:
                logs[block] += blurred(quantity, self.likelihood.value(quantity, columns, outputs), [], _FLOOR * blur)
        reference = sum(blurred(*each) for each in usual)
        return np.where(np.isfinite(reference), logs - np.nan_to_num(reference), 0)
