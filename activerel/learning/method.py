"""Active learning as one method with a choice of parts, and the presets."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.evaluation import Evaluator
from activerel.learning.convergence.audit import Audit
from activerel.learning.convergence.goal import Goal
from activerel.learning.designs import DESIGNS
from activerel.learning.diagnostics.safeguards import Safeguards
from activerel.learning.driver import drive
from activerel.learning.estimators import ESTIMATORS, PoolAverage
from activerel.learning.functions import FUNCTIONS, Acquisition
from activerel.learning.histories.with_processes import WithProcesses
from activerel.learning.histories.without_processes import WithoutProcesses
from activerel.learning.loop import Learner
from activerel.learning.parts import Parts, resolve
from activerel.learning.pools import POOLS
from activerel.learning.proposals import VarianceReduction
from activerel.learning.stopping import STOPPING_RULES, Band, Interval, MinimumU
from activerel.learning.time_rules import TIME_RULES
from activerel.learning.updating import admit
from activerel.problem import KL, Problem
from activerel.problem.expansion import Expansion, as_expansion
from activerel.problem.runs import Runs, has_histories
from activerel.sampling import PathSampler
from activerel.solution import Progress, Solution
from activerel.surrogate import Averaged, MostLikely, Regressor
from activerel.surrogate.kriging.kernels import KERNELS

_SURROGATES = {
    "averaged": Averaged(),
    "averaged-smooth": Averaged(suspicion=0.03),
    **{name: MostLikely(name) for name in KERNELS},
}
_AUDITS = {"true": Audit(), "false": None}
_LEARNING = {"variance-reduction": VarianceReduction(), **FUNCTIONS}


@dataclass(frozen=True, kw_only=True)
class ActiveLearning:
    """Pf with a 95% interval from few model calls, by a surrogate that chooses them and an audit that tests it.

    The defaults are the method "auto". Each part is a name, an import path "module:name", or an object of your own.

    Args:
        name: what results and comparisons call it.
        tolerance: the stopping rule's; for "interval", the relative half-width of the 95% interval (0.05).
        times: earlier times at which the tolerance must hold too.
        target_pf, target_beta: learn the service life: the tolerance then holds at the time when Pf reaches this
            target, in place of the end of the period.
        max_calls: the budget of model calls; by default 150, or 8 for each input if that is more.
        design, initial: the initial design and its size; by default about half a point for each input, and 2 at least.
        kernel: "averaged" over candidate models and hyperparameters, "averaged-smooth" with more trust in smoothness,
            one kernel by maximum likelihood, a scikit-learn regressor that has `return_std`, a GPyTorch kernel, or
            a class or function that makes a BoTorch model from (train_X, train_Y).
        pool, samples: "weighted" or "plain", and the number of paths that it starts with.
        cov: the sampling error to which the pool grows. The stopping rule "interval" sets its own.
        time_rule: "ilcb", "ipi" or "iei" fixes the instant first; with None each path offers its most doubtful one.
        learning: "variance-reduction", "l1", "l2", "l3", "u", "eff", or a BoTorch acquisition function's class.
        stopping: "interval", "band", "band-lower", "band-upper", "min-u" or "budget".
        estimator: "posterior" median, "expected" failure of each path, or the "sign" of the mean; by default
            the one that the stopping rule is about.
        audit: whether to look for failure where no call has been, before claiming convergence.
        safeguards: `Safeguards(...)` with other settings. They apply under every stopping rule, except in a
            published method with a published rule.
        expansion: the truncation of each process that has none of its own; a number is the share that KL keeps.
        device: where torch runs the sweeps.

    >>> import activerel as ar
    >>> problem = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=7, std=1), "S": ar.Normal(mean=3, std=1)})
    >>> result = ar.analyze(problem, ActiveLearning(name="quick", tolerance=0.2, audit=False), rng=0)
    >>> result.method, result.converged, round(result.beta, 1)
    ('quick', True, 2.8)
    """

    name: str = "auto"
    tolerance: float | None = None
    times: Sequence[float] = ()
    target_pf: float | None = None
    target_beta: float | None = None
    max_calls: int | None = None
    design: Any = "wide"
    initial: int | None = None
    kernel: Any = "averaged"
    pool: Any = "weighted"
    samples: int | None = None
    cov: float | None = None
    time_rule: Any = None
    learning: Any = "variance-reduction"
    stopping: Any = "interval"
    estimator: Any = None
    audit: Any = True
    safeguards: Any = None
    expansion: Expansion | float | None = None
    device: str = "cpu"
    parts: Parts = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for key, least, most in (
            ("max_calls", 0, limits.LEARNING_CALLS),
            ("initial", 2, limits.LEARNING_CALLS),
            ("samples", 100, limits.POOL_PATHS),
        ):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, checks.count(key, getattr(self, key), least, most))
        object.__setattr__(self, "times", tuple(checks.number("times", t) for t in np.ravel(self.times).tolist()))
        checks.set_option(self, "expansion", as_expansion)
        if self.expansion == KL(1.0):
            object.__setattr__(self, "expansion", None)
        object.__setattr__(self, "parts", self._resolved())

    def _resolved(self) -> Parts:
        learning = resolve("learning", self.learning, _LEARNING, "__call__", "rank", wrap=Acquisition)
        time_rule = self.time_rule and resolve("time_rule", self.time_rule, {**TIME_RULES, "none": None}, "__call__")
        if time_rule and hasattr(learning, "rank"):
            raise InputError("time_rule has no use with a learning function that picks the instant. Set it to 'none'.")
        stopping = resolve("stopping", self.stopping, STOPPING_RULES, "__call__")
        if self.tolerance is not None:
            if not (dataclasses.is_dataclass(stopping) and hasattr(stopping, "tolerance")):
                raise InputError(f"tolerance has no use with the stopping rule {self.stopping!r}. Remove it.")
            stopping = dataclasses.replace(stopping, tolerance=self.tolerance)  # type: ignore[type-var]
        if isinstance(stopping, Interval) and self.cov is not None:
            raise InputError("cov has no use with the stopping rule 'interval', which follows tolerance. Remove it.")
        for key in ("times", "target_pf", "target_beta"):
            if (self.times if key == "times" else getattr(self, key) is not None) and not isinstance(
                stopping, Interval
            ):
                raise InputError(f"{key} has no use with the stopping rule {self.stopping!r}. Use 'interval'.")
        trainer = resolve("kernel", self.kernel, _SURROGATES, "fit", "__call__", wrap=Regressor)
        audit = self.audit and resolve("audit", "true" if self.audit is True else self.audit, _AUDITS, "probes")
        usual = {Band: "expected", MinimumU: "sign", Interval: "posterior"}.get(type(stopping))
        named = self.estimator or usual or ("posterior" if hasattr(learning, "rank") else "expected")
        estimator, pool = (
            resolve("estimator", named, ESTIMATORS, "estimate"),
            resolve("pool", self.pool, POOLS, "samples"),
        )
        if isinstance(stopping, Interval) and isinstance(estimator, PoolAverage):
            raise InputError("estimator has no use with the stopping rule 'interval', which judges the posterior.")
        as_published = isinstance(trainer, MostLikely) and isinstance(stopping, Band | MinimumU) and not audit
        return Parts(
            design=resolve("design", self.design, DESIGNS, "__call__"),
            trainer=Regressor(trainer) if hasattr(trainer, "predict") or callable(trainer) else trainer,
            pool=pool,
            time_rule=time_rule,
            learning=learning,
            stopping=stopping,
            audit=audit or None,
            estimator=estimator,
            safeguards=resolve("safeguards", self.safeguards or Safeguards(), {}, "tested"),
            guarded=bool(self.safeguards) or not as_published,
            samples=self.samples or pool.samples,
            device=self.device,
            cov=getattr(stopping, "cov", 0.02) if self.cov is None else checks.fraction("cov", self.cov),
        )

    def learner(self, problem: Problem, rng: np.random.Generator) -> Any:
        """Return the loop for `problem`, ready to be asked."""
        if self.device != "cpu":
            from activerel.surrogate.kriging.blocks import check_device

            check_device(self.device)
        problem = problem.whole if isinstance(problem, Runs) else problem
        sampler = PathSampler(problem, self.expansion)  # type: ignore[arg-type]
        goal = Goal.of(problem, self.times, self.target_pf, self.target_beta)
        budget = max(150, 8 * problem.dimension) if self.max_calls is None else self.max_calls
        admit(self.name, self.parts, sampler, seed := int(rng.integers(2**62)))
        if not has_histories(problem):
            return Learner(self.parts, sampler, goal, seed, budget, self.initial)
        if problem.processes:
            return WithProcesses(self.parts, sampler, goal, seed, budget, self.initial)
        return WithoutProcesses(self.parts, Runs.of(problem), goal, seed, budget, self.initial)

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Run the loop against `evaluator` with `rng`, and pass each step to `progress`. `analyze` calls this."""
        return drive(self.learner(evaluator.problem, rng), evaluator, progress)


def _published(name: str, **parts: Any) -> ActiveLearning:
    return ActiveLearning(name=name, kernel="squared-exponential", pool="plain", audit=False, **parts)


def _ibio(rule: str) -> ActiveLearning:
    """Dang, Valdebenito and Faes, section 4: N = 1e5, n0 = 10, δ = 99.5%, b = 1.25, ε3 = 10%, η = 2%."""
    settings = {"design": "hammersley", "initial": 10, "expansion": KL(0.995)}
    return _published(f"ibio-{rule}", time_rule=rule, learning="l3", stopping="band", **settings)


_BY_U = {"initial": 12, "learning": "u", "stopping": "min-u"}

PRESETS = {
    method.name: method
    for method in (
        ActiveLearning(),
        ActiveLearning(name="lean", kernel="averaged-smooth", audit=False),
        *map(_ibio, TIME_RULES),
        _published("silk", design="hammersley", samples=10_000, **_BY_U),
        _published("ak-mcs", design="random", cov=0.05, **_BY_U),
    )
}
