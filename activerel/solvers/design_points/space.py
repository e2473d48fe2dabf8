"""The model as the local methods see it: a function of standard normal values and time."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from activerel.evaluation import Evaluator, ModelEvaluator
from activerel.evaluation.external import check_fields
from activerel.problem.arrays import Array
from activerel.solution import Progress, Step
from activerel.solvers.design_points.search import Plane, Search

STEPS = (1e-3, 1e-2, 1e-1)
_NOISE_OFFSETS = np.array([0, 0.9, 2.1, 3.2, 4.6])


class Space:
    """Calls the evaluator once for each distinct point. A `mode` of None stands for g as a whole."""

    def __init__(self, evaluator: Evaluator, progress: Progress) -> None:
        self.evaluator, self.problem, self.progress = evaluator, evaluator.problem, progress
        self.origin = np.zeros(self.problem.dimension)
        self.modes: list[str] = []
        self.failed_calls, self._noisy = 0, False
        self._known: dict[bytes, dict[str | None, float]] = {}

    def values(self, u: Array, t: ArrayLike, mode: str | None = None) -> Array:
        """Return g, or one of its modes, at the rows of `u` and the instants `t`."""
        points = self.problem.from_normal(u, t)
        keys = [row.tobytes() for row in points]
        new = {key: i for i, key in enumerate(keys) if key not in self._known}
        if new:
            response = self.evaluator.respond(points[list(new.values())])
            self.modes = list(dict.fromkeys([*self.modes, *response.modes]))
            self.failed_calls += int(np.isnan(response.values).sum())
            rows = np.column_stack([response.values, *response.modes.values()]).tolist()
            for key, row in zip(new, rows, strict=True):
                self._known[key] = dict(zip([None, *response.modes], row, strict=True))
            self.progress(Step(self.evaluator.calls, math.nan, phase="searching"))
        return np.array([self._known[key].get(mode, math.nan) for key in keys])

    def known(self, u: Array, t: ArrayLike, mode: str | None) -> Array:
        """Return what `values` has returned before, with NaN elsewhere, and call nothing."""
        rows = self.problem.from_normal(u, t)
        return np.array([self._known.get(row.tobytes(), {}).get(mode, math.nan) for row in rows])

    def run(self, searches: Sequence[Search], times: ArrayLike, mode: str | None) -> list[Plane]:
        """Run one search for each of `times` side by side, with one batch of calls a round."""
        asked = {i: next(search) for i, search in enumerate(searches)}
        planes = {}
        while asked:
            sizes = [len(points) for points in asked.values()]
            values = self.values(np.vstack(list(asked.values())), np.repeat(np.take(times, list(asked)), sizes), mode)
            for i, part in zip(list(asked), np.split(values, np.cumsum(sizes)[:-1]), strict=True):
                try:
                    asked[i] = searches[i].send(part)
                except StopIteration as end:
                    planes[i] = end.value
                    del asked[i]
        return [planes[i] for i in range(len(searches))]

    def difference_step(self, t: float) -> float:
        """Return the smallest of `STEPS` at which rounding in the model's output does not spoil a gradient.

        The rounding shows as the scatter of five neighbouring values about a parabola. An input that a template
        rounds may not change among them at all, so the step is also ten times that rounding or more.
        """
        size = len(self.origin)
        line = np.outer(_NOISE_OFFSETS, np.sqrt(np.arange(1, size + 1) * 2 / (size * (size + 1))))
        source = getattr(self.evaluator, "source", self.evaluator)  # what makes the runs of a model of histories
        rounding = check_fields(source.problem) if isinstance(source, ModelEvaluator) else 0.0
        steps, errors = [step for step in STEPS if step >= min(10 * rounding, STEPS[-1])], {}
        for step in steps:
            values = self.values(step * np.vstack([line, np.eye(size)]), t)
            if not np.isfinite(values).all():
                break
            on_line, forward = np.split(values - values[0], [len(line)])
            if forward.any() and not 0 < np.count_nonzero(np.diff(on_line)) < len(line) - 1:
                parabola = np.polyval(np.polyfit(_NOISE_OFFSETS, on_line, 2), _NOISE_OFFSETS)
                errors[step] = np.linalg.norm(on_line - parabola) / np.linalg.norm(forward)
                if errors[step] < step / 5:
                    return step
        self._noisy = min(errors, key=errors.__getitem__, default=0) == STEPS[-1] and bool(errors[STEPS[-1]] < 0.2)
        return STEPS[-1] if self._noisy else steps[0]

    @property
    def warnings(self) -> list[str]:
        """Say that calls failed, or that the output is too rough for good gradients."""
        failed = (
            f"The model gave no value at {self.failed_calls:,} of the points. A local method cannot tell how much "
            "probability mass is unknown; 'importance' and 'mcs' measure it."
        )
        noisy = (
            "The model's output is so coarse or noisy that even the longest difference step gives rough gradients. "
            "Print more digits, or check Pf with 'importance' or 'auto'."
        )
        return [failed] * bool(self.failed_calls) + [noisy] * self._noisy
