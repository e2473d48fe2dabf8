"""The series expansion and equivalent-plane approach of Tu and Wang."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem import EOLE, Problem, Process
from activerel.problem.arrays import Array
from activerel.problem.expansion import Series, as_expansion
from activerel.solution import Curve, Solution
from activerel.solvers.design_points.tracking import Track, Tracker
from activerel.solvers.first_order.method import DesignPointMethod
from activerel.solvers.first_order.union import compounded, multinormal
from activerel.solvers.outcome import curve_through, horizons, result_of
from activerel.solvers.truncation import ExpansionOption

_HORIZONS, _SAMPLES = 41, 200_000


@dataclass(frozen=True, kw_only=True)
class Epa(ExpansionOption, DesignPointMethod):
    """FORM at each instant, EOLE to put the planes in one space, and the probability of their union.

    Attributes:
        exact: integrate the multinormal probability of the planes, in place of the paper's compounding.
        samples: for that integral, 200,000 by default. They cost no model call.
        horizons: the number of periods that are compounded, 41 by default. The curve is linear between them.
            With 1 there is only the whole period.
    """

    name: ClassVar[str] = "epa"
    exact: bool = False
    samples: int | None = None
    horizons: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.set_option(self, "expansion", as_expansion)
        checks.set_option(self, "exact", checks.flag)
        checks.set_option(self, "samples", checks.count, 100, limits.SAMPLES)
        checks.set_option(self, "horizons", checks.count, 1, limits.TIME_NODES)
        if self.horizons if self.exact else self.samples:
            unused = "horizons has no use with" if self.exact else "samples has no use without"
            raise InputError(f"The option {unused} exact. Remove it.")

    def check(self, problem: Problem) -> None:
        super().check(problem)
        checks.count("For 'epa', the number of time nodes", len(problem.times), most=limits.DENSE_NODES)
        self.check_expansion(problem)

    def combine(self, trackers: list[Tracker], tracks: list[Track], rng: np.random.Generator) -> Solution:
        problem = trackers[0].space.problem
        times, expansion, modes = problem.times, self.expansion or EOLE(), len(tracks)
        series = {
            name: p.series(times, expansion) if isinstance(p, Process) else expansion.series(p.correlation, times)
            for name, p in problem.processes.items()
        }
        beta = np.column_stack([track.beta for track in tracks]).ravel()
        alpha = np.stack([directions(track.alpha, list(series.values())) for track in tracks], axis=1)
        alpha = alpha.reshape(len(beta), -1)
        details: dict[str, Any] = {"truncation": {name: each.describe() for name, each in series.items()}}
        if self.exact:
            unions, details["cov"] = multinormal(beta, alpha, rng, self.samples or _SAMPLES)
            curve = Curve(times, unions[modes - 1 :: modes])
        else:
            ends = horizons(self.horizons or _HORIZONS, len(times))
            pf = np.array([compounded(beta[:end], alpha[:end]) for end in (ends + 1) * modes])
            curve = curve_through(times, ends, pf)
        how = "integrated" if self.exact else "compounded"
        status = f"Converged: Pf is {how} from {len(beta):,} design points. {self.assumption}"
        return result_of(curve, True, status, **details)


def directions(alpha: Array, series: list[Series]) -> Array:
    """Return each instant's unit normal in the space of the variables and the series' terms (equations 10 and 11)."""
    first = alpha.shape[1] - len(series)
    joint = np.hstack([alpha[:, :first], *(alpha[:, [i]] * s.basis for i, s in enumerate(series, first))])
    length = np.linalg.norm(joint, axis=1, keepdims=True)
    return np.divide(joint, length, out=np.full(joint.shape, joint.shape[1] ** -0.5), where=length > 0)
