"""The loop for a model under random processes: fit a recurrence, run paths near failure, and judge by the forecasts."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from activerel.errors import InputError
from activerel.learning.convergence import endings
from activerel.learning.convergence.goal import Goal
from activerel.learning.estimation.posterior import relative_half_width
from activerel.learning.histories.base import RunLearner
from activerel.learning.histories.counting import DEEP, Counted, Predicted, counted, first_failures
from activerel.learning.histories.errors import FORECASTS, Errors
from activerel.learning.loop import Memory
from activerel.learning.parts import Parts
from activerel.learning.proposals import VarianceReduction
from activerel.learning.stopping import Interval
from activerel.problem.arrays import Array
from activerel.problem.runs import Runs
from activerel.sampling import PathSampler
from activerel.sampling.latent import Failures, as_runs
from activerel.solution import Curve, Solution, Step, plain
from activerel.surrogate import Averaged
from activerel.surrogate.histories.dynamics import Dynamics
from activerel.surrogate.histories.identification import Form
from activerel.surrogate.histories.surrogate import HistorySurrogate, as_text, from_text
from activerel.surrogate.threads import single_threaded_libraries

_WIDER = 1.4  # the scatter of the first runs and of the audit's loads, over that of the inputs
_THOROUGH = (10, 15, 22, 30, 45, 70, 100)  # numbers of runs at which every family of forms is tried again
_KEPT_FORECASTS = 40
_CHOICES = 4
_INWARDS = 0.93  # failing samples are drawn in by up to this factor, so that some runs are safe
_PATIENCE = 30  # runs, before it ends for want of a form or of a failure
_CLEAR = 0.1  # of a typical margin: with a larger error, to find no failure says nothing
_ROUGH = 0.5  # the 95% sampling error of ln Pf at each step
_UNTESTED = 0.4  # of the tolerance: the share of Pf that may come from deep failures that no run has shown
_ROOM = 0.85  # of the tolerance, for the surrogate's error

NO_FORM = endings.Ending(
    False,
    "Not converged: no form of the surrogate follows how the outputs depend on the past of the loads, and more runs "
    "would not mend that. Return the response itself as an output, and leave abs, max and limits to the margin. If "
    "that is so already, use 'subset' or 'importance' on the model.",
)
_STOPPED = endings.Ending(
    False,
    "Not converged: a run stopped before its margin had failed, and counts as a failure. Under a random process the "
    "surrogate cannot learn where that happens. Give the margin a limit that is reached before the solver stops, or "
    "use 'subset' on the model.",
)
_FEW_PATHS = endings.Ending(
    False, "Not converged: the surrogate is good enough, but too few of its paths fail. Raise tolerance."
)


@dataclass(frozen=True, eq=False)
class Fit:
    """A recurrence, with its `failures` and its `errors` up to each target."""

    predicted: Predicted
    failures: list[Failures]
    errors: list[Errors]

    @property
    def surprised(self) -> bool:
        """Whether some run came much nearer to failure than the others suggest."""
        return any(len(errors.surprises) for errors in self.errors)

    @property
    def half_width(self) -> float:
        """The largest 95% error of ln Pf that is owed to the surrogate."""
        return max(errors.half_width for errors in self.errors)


class WithProcesses(RunLearner):
    """Its next step follows from the calls, the forms and the forecasts."""

    fitted: Fit | None

    def __init__(
        self, parts: Parts, sampler: PathSampler, goal: Goal, seed: int, budget: int, initial: int | None
    ) -> None:
        usual = isinstance(parts.trainer, Averaged) and isinstance(parts.learning, VarianceReduction)
        if not (usual and isinstance(parts.stopping, Interval)):
            raise InputError(
                "This learning method needs g from the inputs at one instant. With history=True and a process, g "
                "depends on the whole past. Use 'auto', with its own kernel, learning function and stopping rule."
            )
        super().__init__(parts, Runs.of(sampler.problem), goal, seed, budget)
        self.sampler, self.tolerance = sampler, parts.stopping.tolerance
        self._reaching = np.flatnonzero(np.isin(list(self.problem.variables), self.problem.parts.reaching))
        self.initial = initial or min(len(self._reaching) + 4, 12)
        self._audits = int(np.clip(2 * len(self._reaching), 3, 8)) * bool(parts.audit)
        self._forms: dict[str, Form] = {}
        self._forecasts: dict[str, Array] = {}
        self._counted: Counted | None = None
        self._witness: Array | None = None
        self._surprised = 0  # fits in a row

    def start_from(self, surrogate: Any) -> None:
        super().start_from(surrogate)
        self._forms, self._forecasts = surrogate.forms, dict(surrogate.forecasts)
        self.memory = replace(self.memory, fitted=len(self.calls.points))
        self.calls.probed = self.calls.points[: surrogate.settings.get("audits", 0)]

    def snapshot(self) -> dict[str, Any]:
        return {"forms": self._forms, "forecasts": as_text(self._forecasts), "surprised": self._surprised}

    def restorer(self, data: dict[str, Any], memory: Memory) -> Callable[[], None]:
        forms, forecasts = {name: Form.of(form) for name, form in data["forms"].items()}, from_text(data["forecasts"])
        surprised = int(data["surprised"])

        def restore() -> None:
            self._forms, self._forecasts, self._surprised, self.memory = forms, forecasts, surprised, memory
            self._fit(None, False)

        return restore

    def result(self) -> Solution:
        # A fit to part of the initial design is not kept, lest it steer the later runs.
        return (self if self.calls.good >= self.initial else copy.copy(self))._result()

    def _result(self) -> Solution:
        with single_threaded_libraries():
            self._catch_up()
            if not (fit := self.fitted):
                return self._solution(None, None)
            found = self._counted if self.ending and self.ending.converged else None
            cov = float(np.clip(0.2 * fit.half_width, 0.02, 0.1))
            found = found or self._count(fit, cov, self.parts.safeguards.unearned)
        calls, dynamics, errors, curve = self.calls, fit.predicted.dynamics, fit.errors[-1], found.curve
        if not curve.pf[-1] or fit.surprised:  # only the runs themselves can speak
            failed = np.sum(calls.observed.values <= 0)
            bound = special.betaincinv(failed + 1, max(calls.good - failed, 1e-9), 0.975)
            curve = Curve(curve.times, curve.pf, curve.low, np.maximum(curve.high, bound))  # type: ignore[arg-type]
        if calls.good < self.initial:
            curve = Curve.unbounded(curve.times, curve.pf)
        surrogate = HistorySurrogate.of(
            dynamics,
            calls.points,
            calls.response,
            collapse=calls.collapse,
            forecasts=self._forecasts,
            course=found.course,
        )
        audits = int(calls.probes().sum())
        details = {
            "cov": found.covs[-1],
            "paths": found.paths,
            "truncation": self.sampler.truncation,
            "surrogate_error": fit.half_width,
            "forms": {name: plain(form._asdict() | form.structure._asdict()) for name, form in dynamics.forms.items()},
            "forecast_error": errors.slope * errors.forecast,
            "forecasts": errors.tested,
            "audit": {"calls": audits, "surprises": len(errors.surprises)},
            "settings": self.parts.settings(),
        }
        for form in details["forms"].values():
            del form["structure"]
        unknown = len(calls.points) - calls.good
        warning = (
            f"{unknown} runs stopped early or gave nothing. Pf takes the response to go on there as in the others."
        )
        surrogate = replace(surrogate, settings={**surrogate.settings, "audits": audits})
        return self._solution(curve, surrogate, details=details, warnings=(warning,) * bool(unknown))

    def _rng(self, purpose: int, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose, *keys])

    # Choosing runs

    def _next(self) -> Array | None:
        calls = self.calls
        count, left = len(calls.points) + len(calls.pending), self.budget - calls.spent - len(calls.pending)
        if calls.good + len(calls.pending) >= self.initial or left <= 0:
            self._catch_up()
        if self.ending and self.memory.fitted == len(calls.points):
            return None
        if left <= 0:
            if not len(calls.pending):
                self.ending = (
                    endings.out_of_budget(self.budget) if self.budget or not self.fitted else endings.UNLEARNED
                )
            return None
        fit, rng = self.fitted, self._rng(0, count)
        if not self._has_central():
            return self.problem.located({}, 1)[0]
        if fit is None or calls.good + len(calls.pending) < self.initial:
            return self._of_design(count, rng)
        surprises = np.concatenate([errors.surprises for errors in fit.errors])
        lacking, audits = max(FORECASTS - errors.tested for errors in fit.errors), self._audits - self._audited()
        settled = fit.half_width <= self.tolerance and lacking <= len(calls.pending)
        if audits > 0 and (count % 2 or settled):
            return calls.as_probe(self._far(fit, rng))
        if settled and len(calls.pending) and not len(surprises):
            return None
        if self._witness is not None:
            return self._novel(fit.predicted, self._witness[None])
        near = self._near_failure(fit, rng)
        if len(surprises) and count % 2:  # between a surprise and the failures that are known
            scores = self.problem.to_normal(np.vstack([calls.points[rng.choice(surprises)], near]))
            return self.problem.from_normal([0.9, 0.25] @ scores)[0]
        return near

    def _has_central(self) -> bool:
        """Whether the run at the medians has been asked for. What only the margin reads plays no part in that."""
        return bool(self.problem.is_central(np.vstack([self.calls.points, self.calls.pending])).any())

    def _audited(self) -> int:
        return int(self.calls.among(np.vstack([self.calls.points, self.calls.pending]), self.calls.probed).sum())

    def _of_design(self, count: int, rng: np.random.Generator) -> Array:
        """Return a wide path, with the variables in a Latin hypercube."""
        sampler, first = self.sampler, len(self.problem.variables)
        latent = rng.standard_normal((1, sampler.dimension))
        if count < self.initial:
            levels = special.ndtri((np.arange(self.initial - 1) + 0.5) / (self.initial - 1))
            latent[0, :first] = self._rng(1).permuted(np.tile(levels, (first, 1)), axis=1)[:, count - 1]
        return as_runs(self.problem, sampler.from_normal(_WIDER * latent))[0]

    def _novel(self, predicted: Predicted, latent: Array) -> Array:
        """Return the run of the row whose variables lie farthest from those of all runs so far."""
        runs, points = self.problem, predicted.points(latent)
        known = np.vstack([self.calls.points, self.calls.pending])
        gaps = cdist(*(runs.to_normal(each)[:, self._reaching] for each in (points, known))).min(axis=1)
        point = self.calls.first_new(points[np.argsort(-gaps, kind="stable")])
        return (
            predicted.points(self._rng(2, len(known)).standard_normal(latent[:1].shape))[0] if point is None else point
        )

    def _near_failure(self, fit: Fit, rng: np.random.Generator) -> Array:
        """Return a random path on the limit state of the target that is least known."""
        needs = [(errors.tested < FORECASTS, errors.half_width) for errors in fit.errors]
        surface = fit.failures[needs.index(max(needs))].surface
        return self._novel(fit.predicted, rng.uniform(_INWARDS, 1) * surface[rng.choice(len(surface), _CHOICES)])

    def _far(self, fit: Fit, rng: np.random.Generator) -> Array:
        """Return a run for the audit: as unlikely as failure, but in other variables and under other loads."""
        failures, first = fit.failures[-1], len(self.problem.variables)
        latent = -failures.latent[rng.choice(len(failures.latent), 40)]
        if self._audited() % 2:
            latent = _WIDER * rng.standard_normal(latent.shape)
        directions = rng.standard_normal((len(latent), len(self._reaching)))
        radius = np.clip(-special.ndtri(failures.mass), 2.5, 5.5) + 0.3
        latent[:, :first] = failures.latent[:, :first].mean(axis=0)
        latent[:, self._reaching] = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return self._novel(fit.predicted, latent)

    # Fitting and judging

    def _catch_up(self) -> None:
        """Note the forecasts of the new runs, and then fit to all."""
        calls, memory, fit = self.calls, self.memory, self.fitted
        if (len(calls.points) == memory.fitted and fit) or calls.good < min(self.initial, 3):
            return
        new = calls.points[memory.fitted :]
        foreseen = fit.predicted.dynamics(new) if fit else {}
        blank = np.full((len(new), len(self.problem.grid)), np.nan)
        self._forecasts = {
            name: np.vstack([self._forecasts.get(name, blank[:0]), foreseen.get(name, blank)])[-_KEPT_FORECASTS:]
            for name in foreseen or self._forecasts
        }
        self.memory = Memory(len(calls.points), calls.spent, history=self.history)
        thorough = any(memory.fitted < count <= len(calls.points) for count in _THOROUGH)
        self._surprised = (self._surprised + 1) * bool(fit and fit.surprised)
        due = len(new) and (thorough or len(calls.points) <= _PATIENCE or not len(calls.points) % 4)
        self._fit(self._rng(3, len(calls.points)) if due else None, thorough)

    def _fit(self, search: np.random.Generator | None, thorough: bool) -> None:
        calls = self.calls
        dynamics = Dynamics.of(self.problem, calls.points, calls.response.outputs, self._forms, search, thorough)
        if dynamics is None:
            return
        predicted, rng = Predicted(dynamics, self.sampler), self._rng(4, len(calls.points))
        early = [predicted.failures(last, rng) for last in self.goal.fixed.tolist() if last < self.goal.last]
        by_target = {each.last: each for each in early if each.mass}  # where nothing fails yet, no run can help
        at_the_goal = self._at_the_goal(predicted, rng)
        by_target[at_the_goal.last] = at_the_goal
        failures = [by_target[last] for last in sorted(by_target)]
        known = calls.points, calls.response, self._forecasts
        fit = Fit(
            predicted,
            failures,
            [Errors.of(dynamics, *known, each.last, each.slope, calls.collapse) for each in failures],
        )
        self.fitted, self._forms, self._counted, self._witness = fit, dynamics.forms, None, None
        self.ending = self._judged(fit)
        pf, factor = failures[-1].mass, np.exp(min(np.hypot(fit.half_width, _ROUGH), 50))
        figures = pf, pf / factor, min(pf * factor, 1)
        if self._counted and (band := self._counted.curve.band):
            figures = tuple(float(v[failures[-1].last]) for v in (self._counted.curve.pf, *band))
        self.history = (
            *self.memory.history,
            Step(self.memory.spent, *figures, "audit" if calls.probes()[-1] else "learning"),
        )
        self.progress(self.history[-1])

    def _at_the_goal(self, predicted: Predicted, rng: np.random.Generator) -> Failures:
        """Return the failures up to the end, or up to about the end of the service life."""
        failures, level = predicted.failures(self.goal.last, rng), self.goal.level
        while level and failures.mass > 1.5 * level:
            last = int(
                np.quantile(first_failures(predicted, failures), max(level / failures.mass, 0.05), method="higher")
            )
            if last == failures.last or not (earlier := predicted.failures(last, rng)).mass:
                break
            failures = earlier
        return failures

    def _count(self, fit: Fit, cov: float, inflation: float = 1.0) -> Counted:
        return counted(fit.predicted, fit.failures, fit.errors, cov, inflation, self._rng(5, len(self.calls.points)))

    def _untested(self, fit: Fit, found: Counted, share: float) -> Array | None:
        """Return a path that fails deeply, if such paths give more than `share` of Pf and no run bears them out.

        A recurrence can be unstable where no run has been, and runs on the limit state never show that.
        """
        calls, dynamics = self.calls, fit.predicted.dynamics
        points = calls.points[dynamics.rows]
        true, fitted = dynamics.margin(calls.points, calls.response.outputs)[dynamics.rows], dynamics.margin(points)
        for failures, errors, deep in zip(fit.failures, fit.errors, found.deep, strict=True):
            seen, foreseen = (np.fmin.reduce(g[:, : failures.last + 1], axis=1) for g in (true, fitted))
            borne_out = (seen <= 0) & (np.fmin(seen, foreseen) * errors.slope < -DEEP / 2)
            if deep.weight / found.paths > share * found.curve.pf[failures.last] and not borne_out.any():
                return deep.latent
        return None

    def _judged(self, fit: Fit) -> endings.Ending | None:
        calls, tolerance = self.calls, self.tolerance
        patient = calls.good < _PATIENCE
        if calls.collapse and np.isnan(calls.response.values).any():
            return _STOPPED
        if not fit.failures[-1].mass:
            misled = any(errors.forecast + errors.scatter + abs(errors.bias) > _CLEAR for errors in fit.errors)
            return None if patient else NO_FORM if misled else endings.NO_FAILURE
        if not patient and min(errors.at_best(max(self.budget, calls.good)) for errors in fit.errors) > 1.5 * tolerance:
            return NO_FORM
        if fit.surprised:
            return NO_FORM if not patient and self._surprised >= _PATIENCE // 2 else None
        again = not self.budget  # earlier runs that are only judged again must not fail by the luck of a draw
        tested = (
            all(errors.tested >= FORECASTS - again for errors in fit.errors) and calls.probes().sum() >= self._audits
        )
        if not tested or fit.half_width > (_ROOM + 0.1 * again) * tolerance:
            return None
        cov = min(0.38 * np.sqrt(tolerance**2 - fit.half_width**2), 0.33 * tolerance)
        self._counted = found = self._count(fit, cov)
        self._witness = self._untested(fit, found, _UNTESTED * tolerance * (1 + again))
        if self._witness is not None:
            return None
        curve, targets = found.curve, self.goal.targets(found.curve.pf)
        assert curve.band
        targets = targets[(curve.pf[targets] > 0) | (targets == targets[-1])]
        widths = [relative_half_width(curve.band[0][i], curve.pf[i], curve.band[1][i]) for i in targets]
        if max(widths) > tolerance:
            return _FEW_PATHS if max(found.covs[each.last] for each in fit.failures) > 1.3 * cov else None
        interval = endings.interval_up_to(curve.times, targets[-1])
        return endings.Ending(
            True,
            f"Converged: the {interval} is within ±{widths[-1]:.1%}, judged by forecasts of runs near failure.",
        )
