"""`analyze`, and the table of method names."""

import dataclasses
import difflib
import os
import time
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np

from activerel import checks
from activerel.errors import ActiveRelError, ActiveRelWarning, InputError, Interrupted
from activerel.evaluation import Evaluator, ModelEvaluator, Store
from activerel.evaluation.composed import follows_margin
from activerel.evaluation.external import check_fields, is_external, is_server
from activerel.evaluation.failures import Policy
from activerel.evaluation.ledger import Ledger
from activerel.evaluation.provenance import Watch
from activerel.evaluation.workers import open_workers
from activerel.learning import PRESETS, ActiveLearning
from activerel.learning.driver import drive
from activerel.learning.histories.for_solver import PredictedRuns
from activerel.learning.updating import refusal
from activerel.method import Method, options_of
from activerel.problem import Problem
from activerel.problem.runs import Runs, as_called, has_histories
from activerel.record import Name, Steps, as_seed, completed, python_call, run_label, with_fingerprint
from activerel.result import Progress, Result
from activerel.solution import Solution
from activerel.solvers import SOLVERS, histories
from activerel.surrogate import Surrogate, SurrogateEvaluator
from activerel.surrogate.histories.surrogate import HistorySurrogate
from activerel.surrogate.threads import blas_left_alone

_INTERRUPTED = "Not converged: the run was interrupted, and this is its estimate so far."
_GENERAL = {
    **dict.fromkeys(("seed", "rng", "random_state"), "rng in Python, seed under [analysis], or --seed"),
    **dict.fromkeys(("executor", "scheduler"), "executor in Python, or scheduler under [analysis]"),
    **{key: f"{key} in Python or under [analysis], or --{key}" for key in ("method", "store", "workers")},
    **{key: f"{key} in Python or under [analysis]" for key in ("on_failure", "retries")},
}
"""Settings of every analysis that get mistaken for options of its method, and how each is given."""

Fitted = Surrogate | HistorySurrogate

METHODS: dict[str, Method] = {**PRESETS, **SOLVERS}


def configure(method: str | Method, **options: Any) -> Method:
    """Return the method of that name, or the given one, with these options set. Any other option is refused."""
    chosen: Any = checks.choose("method", method, METHODS) if isinstance(method, str) else method
    if isinstance(chosen, type) or not hasattr(chosen, "solve"):
        raise InputError(f"method must be a name such as 'auto', or a method object, not {method!r}.")
    known = list(options_of(chosen))
    for key in options:
        if key not in known:
            near = "".join(difflib.get_close_matches(key, [*known, *_GENERAL], n=1, cutoff=0.75))
            fix = f"Did you mean {_GENERAL[near]}?" if near in _GENERAL else checks.suggestion(key, known)
            raise InputError(f"The method {chosen.name!r} has no option {key!r}. {fix}")
    return dataclasses.replace(chosen, **options) if options else chosen


def method_for(method: str | Method, on: Fitted | str | None, options: dict[str, Any]) -> Method:
    """Return the method object that `analyze` runs for these arguments."""
    return _trained_for(method, options) if _on(on) == "surrogate" else configure(method, **options)


def _on(on: Any) -> Fitted | str | None:
    """Return a fitted surrogate, "surrogate", or None for the model."""
    if on is None or isinstance(on, Fitted):
        return on
    if not isinstance(on, str):
        raise InputError(f"on must be result.surrogate, 'surrogate' or 'model', not a {type(on).__name__}.")
    return checks.choose("value of on", on, {"model": None, "surrogate": "surrogate"})


def _trained_for(method: str | Method, options: dict[str, Any]) -> Method:
    budget = {"max_calls": options["max_calls"]} if "max_calls" in options else {}
    solver = configure(method, **{key: value for key, value in options.items() if key not in budget})
    if isinstance(solver, ActiveLearning):
        raise InputError(f"on='surrogate' has no use with {solver.name!r}, which trains a surrogate anyway. Remove it.")
    from activerel.learning.for_solver import TrainedFor

    return TrainedFor(solver, **budget)


def analyze(
    problem: Problem,
    method: str | Method = "auto",
    *,
    rng: int | np.random.Generator | None = None,
    on: Fitted | str | None = None,
    start: Result | Fitted | None = None,
    store: Store | str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    on_failure: str = "unknown",
    retries: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Estimate the probability of failure of `problem`.

    Args:
        method: a name from `METHODS`, or a method object.
        rng: a seed or generator. The same seed gives the same points and the same result. Without one, a store
            supplies the seed of its earlier unseeded analyses, so that a rerun resumes.
        on: a fitted surrogate, to answer with no model call; "surrogate", to train one for this solver; or
            "model", the default.
        start: an earlier result of the same model, whose calls a learning method goes on from. If the model is not
            plainly the same, one of those calls is repeated first.
        store: a file that keeps each call as it ends, and answers later analyses of the same model.
        workers: the number of calls at a time, in local processes or on `executor`.
        executor: a `concurrent.futures` executor, a Dask client, or the address of a Dask scheduler.
        on_failure: a call that gives no value is left "unknown", makes the run "stop", counts as structural
            "failure", or gets a "retry" before it is left unknown.
        retries: how often a failed call is repeated first; by default twice with "retry", and else never.
        progress: called with each new estimate.
        options: the method's own, such as `tolerance` or `max_calls`.

    Returns:
        A `Result`. If it has not converged, it says so, with an `ActiveRelWarning`.

    Ctrl-C raises a `KeyboardInterrupt` whose `result` is the estimate so far.

    >>> import activerel as ar
    >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
    >>> result = ar.analyze(tie, "lean", tolerance=0.1, rng=0)
    >>> round(result.beta, 1), result.converged, result.calls < 20
    (3.0, True, True)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"analyze takes a Problem, not {problem!r}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function that takes each step, such as print, not {progress!r:.60}.")
    on = _on(on)
    seed, started, steps = as_seed(rng), time.perf_counter(), Steps(progress)
    chosen, policy = method_for(method, on, options), Policy.of(on_failure, retries)
    earlier = _earlier(on, start, chosen)
    if earlier and has_histories(problem) != isinstance(earlier, HistorySurrogate):
        raise InputError("Whole runs serve only a model with history=True, and single instants only one without it.")
    _check_calling(problem, chosen, on, policy, store=store, workers=workers, executor=executor)

    def finish(result: Solution) -> Result:
        if isinstance(evaluator, ModelEvaluator):
            counts = {"failed_calls": evaluator.failed, "stored_calls": evaluator.reused}
            counts |= {"repeated_calls": evaluator.dispatcher.repeats} if evaluator.dispatcher.repeats else {}
            notes = tuple(dict.fromkeys([*result.warnings, *evaluator.warnings]))
            result = dataclasses.replace(result, warnings=notes, details={**result.details, **counts})
            result = with_fingerprint(result, watch.summary() if watch and result.surrogate else None)
        elif earlier:
            result = dataclasses.replace(result, warnings=(*result.warnings, *doubts))
            result = with_fingerprint(result, earlier.fingerprint)
        result = dataclasses.replace(result, history=result.history or steps.history)
        given = {"on": Name("surrogate") if isinstance(on, Fitted) else on, "start": start and Name("earlier")}
        given |= {"on_failure": None if on_failure == "unknown" else on_failure}
        repeat = python_call("analyze", method, rng=seed, **given, retries=retries, workers=workers, **options)
        return completed(result, problem, chosen, seed, evaluator.calls, time.perf_counter() - started, repeat)

    with ExitStack() as stack:
        evaluator: Evaluator
        if isinstance(on, Fitted):
            evaluator = SurrogateEvaluator(on, problem) if isinstance(on, Surrogate) else PredictedRuns(on, problem)
            doubts = _doubts_about(on, problem)
        else:
            ledger = None if store is None else stack.enter_context(Store.of(store).open(problem))
            if ledger:
                seed = ledger.seed(seed) if rng is None else seed
                ledger.run = run_label(problem, chosen, seed)
            parallel = executor is not None or workers not in (None, 1)
            pool = stack.enter_context(open_workers(workers, executor, is_server(problem.model))) if parallel else None
            if isinstance(executor, Executor) and not isinstance(executor, ProcessPoolExecutor):
                stack.enter_context(blas_left_alone())
            evaluator = ModelEvaluator(problem, policy, ledger, pool)
            watch = _watch(problem, chosen, ledger)
            stack.enter_context(evaluator.running())
        try:
            if isinstance(evaluator, ModelEvaluator):
                evaluator.identity.of_store()
                if earlier and watch:
                    evaluator.identity.of_start(*earlier.calls_for(problem), _doubt(watch, earlier, problem)[0])
            solution = _solve(chosen, evaluator, earlier, np.random.default_rng(seed), steps)
            if isinstance(evaluator, ModelEvaluator) and watch:
                evaluator.identity.of_run(watch)
            result = finish(solution)
        except KeyboardInterrupt as cause:
            so_far = getattr(cause, "result", None) or steps.result(problem)
            interrupt = Interrupted("The analysis was interrupted; `result` of this exception is its estimate so far.")
            interrupt.result = so_far and finish(dataclasses.replace(so_far, status=_INTERRUPTED))
            interrupt.add_note(repr(interrupt.result) if so_far else "There is no estimate yet.")
            interrupt.add_note(_how_to_resume(store, interrupt.result))
            raise interrupt from None
        except ActiveRelError as error:
            error.result = error.result and finish(error.result)
            raise
    if not result.converged:
        warnings.warn(result.status, ActiveRelWarning, stacklevel=2)
    return result


def _solve(
    method: Method, evaluator: Evaluator, earlier: Fitted | None, rng: np.random.Generator, progress: Progress
) -> Solution:
    on_surrogate = isinstance(evaluator, SurrogateEvaluator | PredictedRuns)
    if earlier and isinstance(method, ActiveLearning):
        learner = (dataclasses.replace(method, max_calls=0) if on_surrogate else method).learner(evaluator.problem, rng)
        learner.start_from(earlier)
        return drive(learner, evaluator, progress)
    if has_histories(evaluator.problem) and not isinstance(method, ActiveLearning):
        return _solve_by_runs(method, evaluator, rng, progress)
    result = method.solve(evaluator, rng, progress)
    return evaluator.review(result) if isinstance(evaluator, SurrogateEvaluator) else result


def _solve_by_runs(method: Any, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
    """Run a classical method on a model of histories, on its surrogate, or on one that "auto" trains first."""
    if hasattr(method, "solver"):
        learned = ActiveLearning(max_calls=method.max_calls).solve(evaluator, rng, progress)
        if learned.surrogate is None:
            return learned
        result = _solve_by_runs(method.solver, PredictedRuns(learned.surrogate, evaluator.problem), rng, lambda _: None)
        verdict: dict[str, Any] = {} if learned.converged else {"converged": False, "status": learned.status}
        shown = {key: getattr(learned, key) for key in ("history", "points", "values")}
        details = {"histories": learned.details["histories"], **result.details}
        return dataclasses.replace(result, details=details, **shown, **verdict)

    def solve(own: Evaluator) -> Solution:
        return (
            histories.solve(method, own, rng, progress)
            if has_histories(own.problem)
            else method.solve(own, rng, progress)
        )

    if isinstance(evaluator, PredictedRuns):
        return evaluator.reviewed(solve, ActiveLearning().parts)
    return solve(evaluator)


def _watch(problem: Problem, method: Method, ledger: Ledger | None) -> Watch | None:
    """Return the watch over a model whose calls outlive the analysis, or whose files can be edited meanwhile."""
    if ledger and ledger.provenance:
        return ledger.provenance.watch
    needed = isinstance(method, ActiveLearning) or hasattr(method, "solver") or is_external(problem.model)
    return Watch(problem.model) if problem.solver and needed else None


def _doubt(watch: Watch, earlier: Fitted, problem: Problem) -> tuple[str, bool]:
    """Another margin is no other model, if the earlier calls have been put through it."""
    any_margin = bool(problem.composition) and follows_margin(as_called(problem), *earlier.calls_for(problem))
    return watch.doubt_about(earlier.fingerprint, any_margin)


def _doubts_about(surrogate: Fitted, problem: Problem) -> list[str]:
    """Warn if a surrogate may be of another model, since `on` promises that the model is not asked."""
    doubt, differs = _doubt(Watch(problem.model), surrogate, problem) if problem.solver else ("", False)
    text = f"The surrogate may be of another model: {doubt}. With start= in place of on=, one call checks that."
    if differs:
        warnings.warn(text, ActiveRelWarning, stacklevel=3)
    return [text] * bool(doubt)


def _how_to_resume(store: Any, so_far: Result | None) -> str:
    if store is not None:
        return f"The finished calls are in {Store.of(store).path}. Run the same analysis again to resume."
    start = "Resume with start=result. " * bool(so_far and so_far.surrogate)
    return f"{start}With store='calls.db', running the same analysis again resumes it."


def _check_calling(problem: Problem, method: Any, on: Any, policy: Policy, **calling: Any) -> None:
    """Refuse settings about calling the model that cannot take effect."""
    if problem.observations and not isinstance(method, ActiveLearning):
        raise refusal(method.name)
    if isinstance(on, Fitted):
        given = [key for key, value in calling.items() if value is not None] + ["on_failure"] * (policy != Policy())
        for key in given:
            raise InputError(f"{key} has no use with on=surrogate, which calls no model. Remove it.")
    elif problem.solver is None:
        raise InputError("The problem has no model to call. Give it one, or use ask and tell.")
    else:
        check_fields(problem)
    if has_histories(problem) and not isinstance(method, ActiveLearning):
        histories.check(getattr(method, "solver", method), Runs.of(problem), on is not None)
    if policy.action == "failure" and (on is not None or getattr(method, "uses", "signs") != "signs"):
        raise InputError(
            "on_failure='failure' gives a failed call a sign but no value, and this analysis needs values. "
            "Use a sampling or learning method, without on."
        )


def _earlier(on: Fitted | str | None, start: Result | Fitted | None, method: Method) -> Fitted | None:
    """Return the surrogate whose calls are to be used again."""
    if start is None:
        return on if isinstance(on, Fitted) else None
    if on is not None or not isinstance(method, ActiveLearning):
        raise InputError("start has a use only with a learning method and without on. Remove one of them.")
    surrogate = start.surrogate if isinstance(start, Result) else start
    if not isinstance(surrogate, Fitted):
        raise InputError("start must be the result of a learning method, or its surrogate.")
    return surrogate
