"""Fits a recurrence, with weights that are polynomials of the variables, and tests it on whole runs left out."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from activerel.problem.arrays import Array
from activerel.surrogate.histories.recurrence import Recurrence, Structure, signals_of

MOST_WEIGHTS = 64
_MOST_UNKNOWNS, _MOST_POWERS = 800, 36
_RANK = 1e-7
_STEP = 1e-6
_REFINEMENTS = 2


class Form(NamedTuple):
    """A structure, and how it is fitted.

    Attributes:
        power: that of the output which is modelled, with 0 for its logarithm. A negative one tames runaway growth.
        log_variables: whether the variables that are positive enter by their logarithms.
        decay: the prior size of a term of the polynomials, over that of the degree below.
        ridge: a factor on the penalty.
        refined: whether the error of the whole run is minimised, and not only that of one step.
    """

    structure: Structure
    power: float = 1.0
    log_variables: bool = True
    decay: float = 0.3
    ridge: float = 0.1
    refined: bool = False

    @classmethod
    def of(cls, fields: Sequence[Any]) -> "Form":
        """Read the stored form."""
        return cls(Structure(*fields[0]), *fields[1:])

    def size(self, loads: int) -> int:
        """Return the number of weights in one run."""
        return sum(each.last + 1 - each.first for each in signals_of(self.structure, loads))


@dataclass(frozen=True, eq=False)
class Records:
    """Variables `x` (runs, variables), `loads` (loads, runs, instants) and output `y` (runs, instants), NaN if unknown.

    `central` is the run at the medians, if there is one.
    """

    x: Array
    loads: Array
    y: Array
    central: int | None = None

    def thinned(self, most: int) -> "Records":
        """Return about `most` runs: the central one, a few of the first, and the last."""
        rows = np.arange(len(self.y))
        rows = rows[(rows < most // 4) | (rows >= len(rows) - most * 3 // 4) | (rows == self.central)]
        central = None if self.central is None else int(np.searchsorted(rows, self.central))
        return Records(self.x[rows], self.loads[:, rows], self.y[rows], central)


@dataclass(frozen=True, eq=False)
class Scales:
    """The centres and the scatter of the variables, the loads and the output. `floors` are 0 where no log is taken."""

    floors: Array
    x: Array
    loads: Array
    y: Array
    power: float

    @classmethod
    def of(cls, records: Records, form: Form) -> "Scales":
        """Take them from the runs. The output counts from its start, so that the filters begin at rest."""
        floors = np.maximum(0.02 * records.x.min(axis=0), 0) * form.log_variables
        x, y = _logs(records.x, floors), _raised(records.y, form.power)
        loads = records.loads.reshape(len(records.loads), records.y.size).T
        of_x, of_loads = (
            np.array([v.mean(axis=0), np.where(np.ptp(v, axis=0) > 0, v.std(axis=0), np.inf)]) for v in (x, loads)
        )
        return cls(floors, of_x, of_loads, np.array([y[:, 0].mean(), np.nanstd(y) or 1.0]), form.power)

    def of_x(self, x: Array) -> Array:
        """Return the variables in their own units."""
        return np.clip((_logs(x, self.floors) - self.x[0]) / self.x[1], -6, 6)

    def of_loads(self, loads: Array) -> Array:
        """Return the loads in their own units."""
        return (loads - self.loads[0, :, None, None]) / self.loads[1, :, None, None]

    def of_y(self, y: Array) -> Array:
        """Return the output in its own units."""
        return (_raised(y, self.power) - self.y[0]) / self.y[1]

    def to_y(self, scaled: Array) -> Array:
        """Invert `of_y`."""
        y = self.y[0] + self.y[1] * scaled
        if self.power == 1:
            return y
        return np.maximum(y, 1e-30) ** (1 / self.power) if self.power else np.exp(np.minimum(y, 300))


def _raised(y: Array, power: float) -> Array:
    return y**power if power else np.log(y)


def _logs(x: Array, floors: Array) -> Array:
    return np.where(floors > 0, np.log(np.maximum(x, floors + (floors == 0))), x)


@dataclass(frozen=True, eq=False)
class Identified:
    """A fitted recurrence. Its weights are `coefficients` times the products of the variables' `powers`.

    `left_out` is each run's output as predicted by a fit to other runs.
    """

    form: Form
    scales: Scales
    recurrence: Recurrence
    powers: np.ndarray
    coefficients: Array
    left_out: Array

    def __call__(self, x: Array, loads: Array) -> Array:
        """Return the output, shape (runs, instants)."""
        weights = self.coefficients.T @ _monomials(self.scales.of_x(x), self.powers).T
        return self.scales.to_y(self.recurrence.run(self.scales.of_loads(loads), weights))

    @classmethod
    def of(cls, records: Records, form: Form, folds: int) -> "Identified":
        """Fit to all runs, and to all but each of `folds` groups of them."""
        scales = Scales.of(records, form)
        x, loads, y = scales.of_x(records.x), scales.of_loads(records.loads), scales.of_y(records.y)
        known, y = ~np.isnan(y), np.nan_to_num(y)
        rates = np.diff(y, axis=1) * known[:, 1:]
        sizes = np.r_[np.abs(loads).max(axis=(1, 2)), np.abs(y).max(), np.abs(rates).max()]
        recurrence = Recurrence(form.structure, y[records.central or 0], sizes)
        fit = _Regression(x, recurrence.features(loads, y) * known[..., None], y, form)
        for _ in range(_REFINEMENTS * (form.refined and form.structure.feedback)):
            fit = _refined(fit, recurrence, loads, y, known)
        groups, weights = np.arange(len(x)) % folds, np.empty((len(x), fit.design.shape[-1]))
        for group in np.unique(groups):
            weights[groups == group] = fit.basis[groups == group] @ fit.solved(groups != group)
        left_out = scales.to_y(recurrence.run(loads, weights.T))
        return cls(form, scales, recurrence, fit.powers[0], fit.coefficients, left_out)


@dataclass(frozen=True, eq=False)
class _Regression:
    """Ridge regression of `target` on `design` (runs, instants, weights), for weights about `offset`.

    The weights are first turned so that each acts alike on the target. Their mean is free. Their change with the
    variables has the prior of a Gaussian process with a squared exponential kernel, in its Taylor series.
    """

    x: Array
    design: Array
    target: Array
    form: Form
    offset: Array | float = 0.0

    @cached_property
    def _sums(self) -> tuple[Array, Array, Array, Array, float]:
        """Return the turn, the pooled weights, each run's normal equations for what those leave, and the penalty."""
        runs, instants, count = self.design.shape
        blocks: Any = np.linalg.qr(np.concatenate([self.design, self.target[..., None]], axis=-1), mode="r")
        design, target = blocks[..., :-1] / np.sqrt(instants), blocks[..., -1] / np.sqrt(instants)
        norms = np.linalg.norm(design.reshape(-1, count), axis=0)
        norms[norms <= 1e-12 * norms.max()] = np.inf
        _, sizes, axes = np.linalg.svd(design.reshape(-1, count) / norms, full_matrices=False)
        kept = sizes > _RANK * sizes[0]
        turn = (axes[kept] / norms).T * (np.sqrt(runs) / sizes[kept])
        design = design @ turn
        pooled = np.einsum("rik,ri->k", design, target) / runs
        left = target - design @ pooled
        own = np.mean(target[:, -1] ** 2) * instants / max(instants - count, 1) if instants > count else np.inf
        penalty = np.clip(own / (np.mean(np.sum(left**2, axis=1)) + 1e-300), 1e-8, 1) * self.form.ridge
        return turn, pooled, design.transpose(0, 2, 1) @ design, np.einsum("rik,ri->rk", design, left), penalty

    @cached_property
    def powers(self) -> tuple[np.ndarray, Array]:
        """The exponents of the terms that matter most, with their prior sizes. A linear fit shows which those are."""
        count, everything = self.x.shape[1], np.ones(len(self.x), dtype=bool)
        most = min(_MOST_POWERS, _MOST_UNKNOWNS // self._sums[0].shape[1], 2 * len(self.x))
        slopes = self._solved(np.column_stack([10 * everything, self.x]), everything)[1:] if 1 < count < most else 1.0
        effects = np.linalg.norm(np.broadcast_to(slopes, (count, np.size(slopes) // max(count, 1) or 1)), axis=1)
        effects = np.maximum(effects / (effects.max(initial=0) + 1e-300), 0.02) ** 0.7
        terms, sizes = zip(
            *(term for term, _ in zip(_terms(effects, self.form.decay), range(most), strict=False)), strict=True
        )
        return np.array(terms, dtype=int).reshape(len(terms), count), np.array(sizes)

    @cached_property
    def basis(self) -> Array:
        """The terms at each run."""
        return _monomials(self.x, self.powers[0])

    def _solved(self, basis: Array, rows: np.ndarray) -> Array:
        _, _, grams, sides, penalty = self._sums
        basis, (terms, count) = basis[rows], (basis.shape[1], sides.shape[1])
        outer = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        matrix = (outer.T @ grams[rows].reshape(len(basis), -1)).reshape(terms, terms, count, count)
        matrix = matrix.transpose(0, 2, 1, 3).reshape(terms * count, -1)
        matrix[np.diag_indices_from(matrix)] += max(penalty, 1e-13 * matrix.diagonal().max())
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        return linalg.cho_solve(factor, (basis.T @ sides[rows]).ravel(), check_finite=False).reshape(terms, count)

    def solved(self, rows: np.ndarray) -> Array:
        """Return the coefficients from some of the runs, shape (terms, weights)."""
        turn, pooled, *_ = self._sums
        sizes = self.powers[1]
        turned = sizes[:, None] * self._solved(self.basis * sizes, rows)
        turned[0] += pooled
        coefficients = turned @ turn.T
        coefficients[0] += self.offset
        return coefficients

    @cached_property
    def coefficients(self) -> Array:
        """Those from all runs."""
        return self.solved(np.ones(len(self.x), dtype=bool))


def _refined(fit: _Regression, recurrence: Recurrence, loads: Array, y: Array, known: np.ndarray) -> _Regression:
    """Make one step of Gauss and Newton on the error of whole runs."""
    weights = fit.basis @ fit.coefficients
    count = weights.shape[1]
    nudged = weights[:, None] + _STEP * np.eye(count + 1, count, -1)
    outputs = recurrence.run(loads.repeat(count + 1, axis=1), nudged.reshape(-1, count).T).reshape(
        len(y), count + 1, -1
    )
    slopes = (outputs[:, 1:] - outputs[:, :1]).transpose(0, 2, 1) / _STEP * known[..., None]
    mean = weights.mean(axis=0)
    target = (y - outputs[:, 0]) * known + np.einsum("rik,rk->ri", slopes, weights - mean)
    return replace(fit, design=slopes, target=target, offset=mean)


def _terms(effects: Array, decay: float) -> Iterator[tuple[tuple[int, ...], float]]:
    """Give exponents with their prior sizes, the largest first."""
    zero = (0,) * len(effects)
    queue, seen = [(-10.0, zero)], {zero}
    while queue:
        size, powers = heapq.heappop(queue)
        yield powers, -size
        for i in range(len(effects)):
            if (higher := (*powers[:i], powers[i] + 1, *powers[i + 1 :])) not in seen:
                seen.add(higher)
                product = math.prod(
                    e**k / math.sqrt(math.factorial(k)) for e, k in zip(effects, higher, strict=True) if k
                )
                heapq.heappush(queue, (-product * decay ** (sum(higher) - 1), higher))


def _monomials(x: Array, powers: np.ndarray) -> Array:
    """Return the products of powers, shape (runs, terms)."""
    products = np.ones((len(powers), len(x)))
    for term, i in zip(*np.nonzero(powers), strict=True):
        for _ in range(powers[term, i]):
            products[term] *= x[:, i]
    return products.T
