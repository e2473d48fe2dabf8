"""The one interface through which every value of g comes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel.errors import InputError, ModelError
from activerel.problem import Margin, Problem
from activerel.problem.arrays import Array
from activerel.problem.model import IF_HISTORY
from activerel.problem.runs import Runs, least
from activerel.problem.steps import padded


@dataclass(frozen=True, eq=False)
class Response:
    """The model's answers at n points. NaN in `values` marks a call that failed; +inf is safe, and -inf has failed.

    `sides` holds "resistance" and "load" where the model returned a `Margin`, and `modes` each named failure mode.
    `outputs` holds what the solver of a `Model` gave, with NaN where that is unknown. A history has one row a point.
    """

    values: Array
    sides: Mapping[str, Array] = field(default_factory=dict)
    modes: Mapping[str, Array] = field(default_factory=dict)
    outputs: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, output: Any, size: int, system: str | None) -> "Response":
        """Read what a model returned for `size` points."""
        if isinstance(output, Mapping):
            if not system or not output:
                raise ModelError(
                    "The model returned a dict of failure modes. Give at least one mode, and give the problem "
                    "system='series' or system='parallel'. If they are a solver's outputs, say what failure is: "
                    "Model(solver, margin=...), or in a file an expression."
                )
            modes = {str(name): cls.of(margin, size, None).values for name, margin in output.items()}
            combine = np.min if system == "series" else np.max
            return cls(combine(list(modes.values()), axis=0), modes=modes)
        if system:
            raise ModelError(f"With system={system!r} the model must return a dict of named margins.")
        if isinstance(output, Margin):
            sides = {
                name: _column(np.full(size, side) if np.isscalar(side) else side, size)
                for name, side in (("resistance", output.resistance), ("load", output.load))
            }
            with np.errstate(invalid="ignore"):
                return cls(sides["resistance"] - sides["load"], sides=sides)
        return cls(_column(output, size))

    @classmethod
    def of_outputs(cls, problem: Problem, outputs: Mapping[str, Array], points: Array) -> "Response":
        """Put the solver's `outputs` at `points` through the margin. It has no value where one that it reads is NaN."""
        composition, size = problem.composition, len(points)
        assert composition
        if isinstance(problem, Runs):
            return cls(least(problem.margin(outputs, points)), outputs=outputs)
        read, failed = composition.outputs_read(outputs), cls(np.full(size, np.nan), outputs=outputs)
        if not (known := composition.complete(outputs, size)).any():
            return failed
        rows = slice(None) if known.all() else known
        margin = composition.margin({name: outputs[name][rows] for name in read or outputs}, list(points[rows].T))
        if isinstance(margin, np.ndarray) and np.isnan(margin).all():
            return failed
        found = cls.of(margin, int(known.sum()), problem.system)
        found = found if known.all() else cls.placed([found], [np.flatnonzero(known)], size)
        return cls(found.values, found.sides, found.modes, outputs)

    @classmethod
    def join(cls, parts: Sequence["Response"]) -> "Response":
        """Put responses end to end; a side, mode or output that one of them lacks is NaN there."""

        def joined(kind: str) -> dict[str, Array]:
            names = dict.fromkeys(name for part in parts for name in getattr(part, kind))
            each = [(getattr(part, kind), np.full(len(part.values), np.nan)) for part in parts] if names else []
            return {name: _stacked([own.get(name, blank) for own, blank in each]) for name in names}

        values = np.concatenate([np.empty(0), *(part.values for part in parts)])
        return cls(values, joined("sides"), joined("modes"), joined("outputs"))

    @classmethod
    def placed(cls, parts: Sequence["Response"], rows: Sequence[Any], size: int) -> "Response":
        """Return `size` answers with each of `parts` at its `rows`, and NaN elsewhere."""
        whole, order = cls.join([*parts, cls(np.full(1, np.nan))]), np.full(size, -1)
        order[np.concatenate([order[:0], *(np.asarray(each, dtype=np.intp) for each in rows)])] = np.arange(
            len(whole.values) - 1
        )
        return whole.take(order)

    def take(self, rows: Any) -> "Response":
        """Return the answers at some of the points."""
        parts = ({name: v[rows] for name, v in part.items()} for part in (self.sides, self.modes, self.outputs))
        return Response(self.values[rows], *parts)


def _stacked(parts: Sequence[Array]) -> Array:
    """Put columns end to end, or histories under each other."""
    width = max((part.shape[1] for part in parts if part.ndim > 1), default=0)
    return np.concatenate([padded(part, width) for part in parts] if width else parts)


def _column(output: Any, size: int) -> Array:
    values = np.asarray(output)
    if values.dtype.kind == "c":  # a root of a negative number: no margin there
        values = np.where(values.imag == 0, values.real, np.nan)
    if values.dtype.kind not in "fiu":
        hint = " Return the margin itself, not whether it fails." if values.dtype.kind == "b" else ""
        raise ModelError(f"The model must return a number, a Margin or a dict of margins, not {output!r:.80}.{hint}")
    if values.shape not in ((size,), (size, 1)) and not (size == 1 and values.size == 1):
        raise ModelError(
            f"The model returned shape {values.shape} for {size} point{'s' * (size != 1)}, and must return one value "
            f"for each. A model that takes one point a call needs vectorized=False. {IF_HISTORY}"
        )
    return values.astype(float).reshape(size)


class Evaluator(ABC):
    """Physical points in, values of g out, true-model calls counted. The model and its surrogate both are one."""

    problem: Problem
    calls: int = 0
    """The number of points at which the true model has been called through this evaluator."""

    @abstractmethod
    def respond(self, points: Array) -> Response:
        """Return the whole response at `points`, shape (n, len(problem.columns))."""

    def rely(self, points: Array, **weights: Array) -> None:  # noqa: B027
        """Hear which values of g a solver's answer rests on, which matters to a surrogate. Give one of the first two:

        - `shares`: only signs count, and each point adds this part of Pf when it fails.
        - `slopes`: about ∂ ln Pf / ∂g at the points. With several rows, each is a separate source of error.
        - `load_slopes`: the same for the load of a `Margin`, at a fixed g.
        """

    def __call__(self, points: ArrayLike) -> Array:
        """Return g at `points`, with NaN where a call failed."""
        rows = np.atleast_2d(np.asarray(points, dtype=float))
        if rows.ndim != 2 or rows.shape[1] != len(self.problem.columns):
            raise InputError(f"Points need one column each for {', '.join(self.problem.columns)}; got {rows.shape}.")
        return self.respond(rows).values
