"""The classical methods on a model that gives whole histories. They count runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from activerel import limits
from activerel.errors import InputError
from activerel.evaluation import Evaluator, Response
from activerel.problem.arrays import Array
from activerel.problem.runs import Runs, least
from activerel.sampling import Paths, PathSampler
from activerel.sampling.latent import as_runs, gradients
from activerel.solution import Curve, Progress, Solution
from activerel.solvers.first_order.form import Form
from activerel.solvers.simulation.importance import Importance
from activerel.solvers.simulation.monte_carlo import MonteCarlo
from activerel.solvers.simulation.subset import Subset

_LONGER_STEPS = (0.03, 0.1)
_INSTEAD = "Use 'auto', 'mcs', 'importance', 'subset' or 'form'."


def check(method: Any, runs: Runs, on_surrogate: bool = False) -> None:
    """Refuse a method that needs single instants where those cannot be had."""
    if hasattr(method, "check"):
        method.check(runs.whole)
    if runs.processes and not isinstance(method, MonteCarlo | Importance | Subset | Form):
        raise InputError(
            f"{method.name!r} needs g from the inputs at one instant. With history=True, g depends on the whole past "
            f"of {', '.join(runs.processes)}. {_INSTEAD}"
        )
    by_least = isinstance(method, MonteCarlo | Importance | Subset | Form) and getattr(method, "t", None) is None
    if on_surrogate and not runs.processes and not by_least:
        raise InputError(
            f"{method.name!r} needs g at single instants here, and this surrogate has learned the least margin of a "
            f"run. Run it on the model, or without t. {_INSTEAD}"
        )


def solve(method: Any, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
    """Run `method` on an evaluator of runs."""
    if not isinstance(method, Form):
        return method.solve(Instants(evaluator), rng, progress)
    margin = LeastMargin(evaluator, method.t)
    # The least of many instants has small kinks, over which only a longer step sees the trend.
    for step in [method.difference_step] if method.difference_step else [None, *_LONGER_STEPS]:
        result = replace(method, t=None, difference_step=step).solve(margin, rng, progress)
        if np.isfinite(result.pf):
            break
    return margin.for_the_period(result, method.t)


class _FromRuns(Evaluator):
    def __init__(self, source: Evaluator) -> None:
        self.source, self.runs = source, Runs.of(source.problem)

    @property
    def calls(self) -> int:  # type: ignore[override]
        return self.source.calls

    def _margins(self, points: Array) -> dict[str, Array]:
        """Return each mode at each instant. A run that counts as a failure has failed from where it stopped."""
        response = self.source.respond(points)
        margins = self.runs.margins(response.outputs, points)
        collapsed = (response.values <= 0) & ~np.any([g <= 0 for g in margins.values()], axis=(0, 2))
        return {
            name: np.where(np.isnan(g) & collapsed[:, None], response.values[:, None], g) for name, g in margins.items()
        }

    def _at(self, margins: Array, t: Array) -> Array:
        """Interpolate each run's margin at its own time."""
        grid, rows = self.runs.grid, np.arange(len(margins))
        before = np.clip(np.searchsorted(grid, t, "right") - 1, 0, len(grid) - 2)
        along, (early, late) = (t - grid[before]) / np.diff(grid)[before], margins[rows, [before, before + 1]]
        with np.errstate(invalid="ignore"):
            return np.select([along == 0, along == 1], [early, late], (1 - along) * early + along * late)

    def _response(self, modes: dict[str, Array]) -> Response:
        values = least(np.column_stack(list(modes.values())))
        return Response(values, modes=modes if self.runs.system == "series" and list(modes) != ["g"] else {})


class Instants(_FromRuns):
    """The whole problem's evaluator. It answers for whole paths, and without a process for single instants too."""

    def __init__(self, source: Evaluator) -> None:
        super().__init__(source)
        self.problem = self.runs.whole

    def respond(self, points: Array) -> Response:
        if self.runs.processes:
            raise InputError(f"With history=True and a process, g at one instant has no value of its own. {_INSTEAD}")
        margins = self._margins(np.ascontiguousarray(points[:, :-1]))
        return self._response({name: self._at(g, points[:, -1]) for name, g in margins.items()})

    def along(self, paths: Paths) -> Array:
        """Return g of each path at each of its instants, from one run each."""
        margins = self._margins(as_runs(self.runs, paths))
        return least(np.stack(list(margins.values()), axis=-1))[:, paths.grid]


class LeastMargin(_FromRuns):
    """A problem without a time, over the variables and the processes' terms: the least margin, or that at `t`.

    With a process, each instant has a design point of its own. One gradient then picks the worst instant as `t`.
    """

    def __init__(self, source: Evaluator, t: float | None) -> None:
        super().__init__(source)
        runs, self.t = self.runs, t
        self.sampler = PathSampler(runs.whole)
        counts = zip(runs.processes, self.sampler.generators, strict=True)
        self._terms = {f"{name}[{i}]": name for name, generator in counts for i in range(generator.terms)}
        if len(self._terms) + len(runs.inputs) > limits.INPUTS:
            raise InputError(
                f"The method would need {len(self._terms):,} runs for each gradient, one for each term of a process. "
                "Give them an expansion, such as KL(0.99), or use 'auto'."
            )
        self.problem = runs.of_variables(list(self._terms), runs.system)
        if runs.processes and t is None:
            origin, along = np.zeros(self.sampler.dimension), Instants(source).along
            g, slopes = gradients(lambda u: along(self.sampler.from_normal(u)), origin, self.sampler.grid, self.sampler)
            beta = np.nan_to_num(g, nan=np.inf) / (np.linalg.norm(slopes, axis=1) + 1e-100)
            self.t = float(runs.grid[::-1][beta[::-1].argmin()])

    def _points(self, points: Array) -> Array:
        first = len(self.runs.variables)
        paths = self.sampler.from_normal(np.hstack([self.problem.to_normal(points)[:, :first], points[:, first:]]))
        return as_runs(self.runs, replace(paths, x=points[:, :first]))

    def respond(self, points: Array) -> Response:
        margins, t = self._margins(self._points(points)), self.t
        return self._response(
            {k: least(g) if t is None else self._at(g, np.full(len(g), t)) for k, g in margins.items()}
        )

    def for_the_period(self, result: Solution, asked: float | None) -> Solution:
        """Return the result in the terms of the whole problem, or of the instant that was `asked` for."""
        runs, details = self.runs, dict(result.details)
        result = replace(result, curve=Curve(runs.grid[-1:] if asked is None else np.array([asked]), result.curve.pf))
        if "design_point" not in details:
            return result
        point = self._points(np.array([list(details["design_point"].values())]))
        t = self.t
        if t is None:
            t = runs.grid[np.nan_to_num(list(self._margins(point).values()), nan=np.inf).min(axis=0).argmin()]
        columns = (np.interp(t, runs.grid, np.broadcast_to(v[0], len(runs.grid))) for v in runs.split(point))
        details["design_point"] = dict(zip(runs.whole.columns, map(float, columns), strict=True))
        details["importance"] = self._by_input(details["importance"])
        lengths = self._by_input({name: alpha**2 for name, alpha in details["alpha"].items()})
        details["alpha"] = {name: details["alpha"].get(name, square**0.5) for name, square in lengths.items()}
        if not runs.processes or asked is not None:
            return replace(result, details=details)
        warning = (
            "The method sees only the worst instant, so this Pf is a lower bound for the period, and with a random "
            "process it is far too low. Use 'auto', 'importance' or 'subset'."
        )
        return replace(result, details=details | {"bound": "lower"}, warnings=(warning, *result.warnings))

    def _by_input(self, shares: dict[str, float]) -> dict[str, float]:
        summed = dict.fromkeys(self.runs.whole.names, 0.0)
        for name, share in shares.items():
            summed[self._terms.get(name, name)] += share
        return summed
