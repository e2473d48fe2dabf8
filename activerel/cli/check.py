"""`activerel check`."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Annotated, Any

import numpy as np
import typer
from scipy import special

from activerel.cli import console, options, stores
from activerel.evaluation import ModelEvaluator, Store
from activerel.evaluation.composed import solver_names
from activerel.evaluation.external import check_fields
from activerel.evaluation.failures import Policy
from activerel.learning import ActiveLearning
from activerel.method import options_of
from activerel.problem import Distribution, Problem
from activerel.problem.runs import Runs, as_called, has_histories
from activerel.problem.steps import STEPS
from activerel.sampling import PathSampler
from activerel.solvers import histories

_FRACTILES = (0.05, 0.5, 0.95, 0.98)
_SHOWN = 12


def check(
    file: options.File,
    call: Annotated[bool, typer.Option("--call", help="Also call the model once, at the medians.")] = False,
    method: options.MethodName = None,
    settings: options.Settings = None,
    out: options.Out = None,
    store: options.StorePath = None,
    same_model: options.SameModel = False,
) -> None:
    """Validate FILE, and show how it is understood.

    It lists the inputs, the cost to expect and any warnings.
    """
    with console.reported_errors():
        with console.chatter_to_stderr():
            setup = options.load(file, method, settings, out)
        check_fields(setup.problem)
        cost = _cost(setup.method_object(), setup.problem)
        warnings = [("Warning", text) for text in setup.problem.warnings]
        rows = [*_understood(setup.problem), *_design(setup.design)]
        console.show([*rows, ("Method", setup.method), ("Cost", cost), *warnings])
        if call:
            path = stores.chosen(setup, store, out)
            console.show(_one_call(setup.problem, Store(path, same_model) if path else None))


def _understood(problem: Problem) -> list[tuple[str, str]]:
    rows = [("Problem", problem.name)]
    if period := problem.time:
        rows.append(
            ("Time", f"{period.start:g} to {period.stop:g} {period.unit}".strip() + f", {len(problem.times)} instants")
        )
    marginals = problem.joint.stated(problem.times[-1])
    for name, text in problem.describe()["inputs"].items():
        labels = problem.labels.get(name, {})
        unit = f" {labels['unit']}" if "unit" in labels else ""
        if name in marginals:
            late = name in problem.processes and not problem.processes[name].stationary
            text += f"; {_spread(marginals[name], unit, name in problem.joint.dependents)}{' at the end' * late}"
        else:
            text += unit
        rows.append((f"Input {name}", f"{labels['description']}: {text}" if "description" in labels else text))
    for title, pairs in (("Correlation", problem.correlation), ("Rank correlation", problem.rank_correlation)):
        rows += [(title, f"{a} and {b}: {rho:g}") for (a, b), rho in pairs.items()]
    rows += [("Copula", f"{' and '.join(names)}: {copula}") for names, copula in problem.copulas.items()]
    rows += [("Observed", repr(observation)) for observation in problem.observations]
    rows += [("Solver takes", ", ".join(solver_names(problem)) or "nothing")] * bool(problem.composition)
    return rows + [("System", problem.system or "")] * bool(problem.system)


def _design(design: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for name, given in design.get("variables", {}).items():
        numbers = [f"{number:g}" for number in sorted(given)]
        bounds = not isinstance(given, set) and len(given) == 2
        rows.append((f"Design {name}", "any value from {} to {}".format(*numbers) if bounds else _listed(numbers)))
    return rows + [("Target", f"{key} = {design[key]}") for key in ("target_beta", "target_pf") if key in design]


def _listed(texts: list[str]) -> str:
    return ", ".join(texts[:_SHOWN]) + ", ..." * (len(texts) > _SHOWN)


def _spread(marginal: Distribution, unit: str, approximate: bool) -> str:
    """Say what the parameters come to: the range, the moments and the fractiles."""
    low, high, *values = (
        f"{x:.4g}" for x in np.ravel(marginal.from_normal(special.ndtri([0.025, 0.975, *_FRACTILES])))
    )
    fractiles = ", ".join(f"{p:.0%}: {value}" for p, value in zip(_FRACTILES, values, strict=True))
    text = f"95% from {low} to {high}{unit}; fractiles {fractiles}"
    if approximate:
        return f"over all, about {text}"
    (least, most), mean, std = marginal.support, float(marginal.mean), float(marginal.std)
    return f"mean {mean:.4g}, std {std:.4g}; range {least:.4g} to {most:.4g}; {text}"


def _cost(method: Any, problem: Problem) -> str:
    """Say what is known of the number of calls beforehand. It also finds options that do not suit the problem."""
    solver, instants = getattr(method, "solver", method), len(PathSampler(problem).grid)
    if has_histories(problem) and not isinstance(solver, ActiveLearning):
        histories.check(solver, Runs.of(problem), solver is not method)
    elif hasattr(solver, "check"):
        solver.check(problem)
    instants = 1 if has_histories(problem) else instants
    if isinstance(method, ActiveLearning) or solver is not method:
        learning = method if isinstance(method, ActiveLearning) else ActiveLearning(max_calls=method.max_calls)
        learner = learning.learner(problem, np.random.default_rng(0))
        first = min(learner.initial, learner.budget)
        return f"{first} calls to start, then one at a time until converged, and at most {learner.budget}"
    samples = options_of(method).get("samples")
    if method.name == "mcs":
        return f"{'at most ' * bool(problem.joint.jumps or problem.composition)}{method.samples * instants:,} calls"
    if isinstance(samples, int):
        return f'{samples * instants:,} calls or more: for an expensive model, use auto, or on = "surrogate"'
    return f"{problem.dimension + 1} calls a gradient, and several gradients for each instant that it solves"


def _output(name: str, value: Any) -> str:
    if np.ndim(value):
        name = f"the time of {name.removesuffix(STEPS)}" if name.endswith(STEPS) else name
        return f"{name} from {np.fmin.reduce(value):.6g} to {np.fmax.reduce(value):.6g} in {len(value):,} steps"
    return f"{name} = {value:.6g}"


def _one_call(problem: Problem, store: Store | None) -> list[tuple[str, str]]:
    problem = as_called(problem)
    point = problem.from_normal(np.zeros(problem.dimension), problem.times[0])
    with console.chatter_to_stderr(), store.open(problem) if store else nullcontext() as ledger:
        evaluator, started = ModelEvaluator(problem, Policy("stop"), ledger), time.perf_counter()
        response = evaluator.respond(point)
        source = f"in {time.perf_counter() - started:.3g} s" if evaluator.calls else "from the store"
    reversed_sign = ("Warning", "The medians fail. Is the sign reversed? Failure is g <= 0, as in resistance - load.")
    g, outputs = response.values[0], [_output(name, column[0]) for name, column in response.outputs.items()]
    rows = [("Call", f"g = {g:.6g} at the medians, {source}")]
    rows += [("Outputs", _listed(outputs))] * bool(outputs)
    return [*rows, *(("Warning", text) for text in evaluator.warnings), *[reversed_sign] * bool(g < 0)]
