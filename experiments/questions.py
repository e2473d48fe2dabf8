"""Follow-up answers against the true model: their errors, and how often their intervals hold the truth.

The truth is Monte Carlo on the true model, with one input integrated out exactly, or a closed form.

Run: python experiments/questions.py {time,systems,what-if} [--seeds 5] [--first 100] [--refine 2]
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import activerel as ar
from activerel import benchmarks
from activerel.benchmarks import questions
from activerel.problem.arrays import Array
from activerel.report.tables import Table
from activerel.report.text import MISSING
from activerel.sampling import Paths, PathSampler

U = ar.Normal(mean=0, std=1)
WIDER = 1.8


@dataclass(frozen=True)
class Case:
    """A model that is linear in its first input, the resistance, and what is asked about it."""

    problem: ar.Problem
    target: float
    year: float
    now: float
    change: dict[str, Any]


def cases() -> dict[str, Case]:
    """Return the problems over time."""
    beam = benchmarks.get("beam-10y").problem.replace(time=ar.Time(0, 10, nodes=101))
    x, y = ar.Normal(mean=3.5, std=0.25), partial(ar.Process, U)
    inputs = {"X2": x, "X1": x, "Y": y(ar.SquaredExponential(1))}
    polynomial = ar.Problem(benchmarks.models.polynomial, inputs, ar.Time(0, 1, nodes=51), vectorized=True)
    return {
        "beam": Case(beam, 4e-3, 1, 5, {"inputs": {"fy": ar.Weibull(mean=180e6, cov=0.1)}}),
        "polynomial": Case(polynomial, 0.1, 0.2, 0.6, {"inputs": {"Y": y(ar.SquaredExponential(0.4))}}),
        "wear": Case(questions.wear(), 8e-4, 2, 10, {"time": ar.Time(0, 16, nodes=17)}),
    }


def latent(problem: ar.Problem, power: int) -> Array:
    """Return scrambled Sobol points as standard normals."""
    return stats.norm.ppf(stats.qmc.Sobol(PathSampler(problem).dimension, rng=0, bits=50).random_base2(power))


def weighted(problem: ar.Problem, normals: Array) -> Paths:
    """Return paths whose variables, the resistance apart, scatter more widely, with the weights that undo it."""
    others, wide = slice(1, len(problem.variables)), normals.copy()
    wide[:, others] *= WIDER
    weights = np.prod(WIDER * stats.norm.pdf(wide[:, others]) / stats.norm.pdf(normals[:, others]), axis=1)
    return replace(PathSampler(problem).from_normal(wide), weights=weights)


def margin(problem: ar.Problem, given: dict[str, Any]) -> Array:
    """Return the true g."""
    model: Any = problem.model
    g = model(**given)
    return g.resistance - g.load if isinstance(g, ar.Margin) else g


def needed(problem: ar.Problem, columns: list[Array]) -> Array:
    """Return the resistance at which g is zero."""
    given = dict(zip(problem.columns, columns, strict=True))
    given = {name: v for name, v in given.items() if name != "t" or problem.takes_time}
    unit = problem.marginals()[0].mean
    at_zero, at_mean = (margin(problem, given | {problem.names[0]: r}) for r in (0.0, unit))
    return unit * at_zero / (at_zero - at_mean)


def true_curve(problem: ar.Problem, normals: Array, last: bool = False) -> Array:
    """Return Pf(start, t) as the mean probability that the resistance is below the most that a path has needed."""
    curves = []
    for part in np.split(normals, len(normals) // 8192):
        paths = weighted(problem, part)
        need = needed(problem, paths.columns())
        need = need.max(axis=1, keepdims=True) if last else np.maximum.accumulate(need, axis=1)
        curves.append(paths.weights @ special.ndtr(problem.marginals()[0].to_normal(need)) / len(paths))
    return np.mean(curves, axis=0)


def true_importance(problem: ar.Problem, normals: Array) -> Array:
    """Put each path on the limit state by its resistance, and weigh it by the density and the area there."""
    paths = weighted(problem, normals)
    need = needed(problem, paths.columns())
    points = paths.points(np.arange(len(paths)), need.argmax(axis=1))
    points[:, 0] = need.max(axis=1)
    u, t = problem.to_normal(points), points[:, -1]
    u, t, weights = (v[np.abs(u).max(axis=1) < 8] for v in (u, t, paths.weights))
    steps = 1e-4 * np.eye(problem.dimension)
    up, down = (
        np.array([margin(problem, problem.arguments(problem.from_normal(u + s * step, t))) for step in steps])
        for s in (1, -1)
    )
    length = np.linalg.norm(up - down, axis=0)
    weights = weights * stats.norm.pdf(u[:, 0]) * length / (up - down)[0]
    return np.average(((up - down) / length) ** 2, axis=1, weights=weights)


def moved(problem: ar.Problem, name: str, mean: float, std: float) -> ar.Problem:
    """Return the problem with an input's mean and standard deviation, at the end of the period, raised by these."""
    given, last = problem.inputs[name], problem.marginals(problem.times[-1])[problem.names.index(name)]
    changed: Any = last.with_moments(last.mean + mean, last.std + std)
    if isinstance(given, ar.GammaProcess):
        changed = ar.GammaProcess(shape=changed.shape / problem.times[-1], scale=changed.scale)
    elif isinstance(given, ar.Process):
        changed = ar.Process(changed, given.correlation)
    return problem.replace(inputs={name: changed})


def truths(case: Case) -> dict[str, Array]:
    """Return the true answers. The derivatives are central differences of whole runs on the same random numbers."""
    problem, normals = case.problem, latent(case.problem, 18)
    times, curve, fewer = problem.times, true_curve(problem, normals), normals[: 2**15]
    yearly = np.r_[0, np.interp(np.arange(case.year, times[-1] + 1e-9, case.year), times, curve)]
    now, changed = np.interp(case.now, times, curve), problem.replace(**case.change)
    slopes = []
    for by_mean, by_std in np.eye(2):
        for name, marginal in zip(problem.names, problem.marginals(times[-1]), strict=True):
            h = 0.01 * float(marginal.std)
            up, down = (true_curve(moved(problem, name, s * by_mean, s * by_std), fewer, True) for s in (h, -h))
            slopes.append((up - down)[0] / (2 * h))
    return {
        "service life": np.interp([case.target], curve, times),
        "annual": np.diff(yearly) / (1 - yearly[:-1]),
        "survival": np.array([(curve[-1] - now) / (1 - now)]),
        "importance": true_importance(problem, fewer),
        "derivatives": np.array(slopes),
        "what if": true_curve(changed, latent(changed, 16), True),
    }


class Scores:
    """Collects errors and coverage by question and problem."""

    def __init__(self) -> None:
        self.rows: dict[tuple[str, str], list[tuple[Array, Array, bool, int]]] = defaultdict(list)

    def add(self, key: tuple[str, str], answer: Any, truth: Array, scale: Any = None, calls: int = 0) -> None:
        """Errors are relative to `scale`, by default the truth. `answer` is (value, interval, trusted)."""
        value, interval, trusted = answer
        if isinstance(value, dict):
            value, interval = list(value.values()), np.transpose(list(interval.values()))
        error = (np.ravel(value) - truth) / (truth if scale is None else scale)
        self.rows[key].append((error, (interval[0] <= truth) & (truth <= interval[1]), trusted, calls))

    def show(self) -> None:
        """Print the table."""
        table = []
        for key, rows in sorted(self.rows.items()):
            errors, held, trusted, calls = map(np.array, zip(*rows, strict=True))
            worst = f"{np.abs(errors[trusted]).max():.1%}" if trusted.any() else MISSING
            shares = f"{held.sum()}/{held.size}", f"{trusted.sum()}/{len(rows)}"
            table.append([*key, f"{np.sqrt(np.mean(errors**2)):.1%}", *shares, worst, f"{calls.max()}"])
        header = ["Question", "Problem", "RMS error", "Covered", "Trusted", "Largest trusted error", "Most calls"]
        print(Table(header, table, names=2).markdown())


def figures(answer: ar.Answer | ar.Result) -> tuple[Any, Any, bool]:
    """Return the value, the interval and the trust of an answer or a result."""
    if isinstance(answer, ar.Result):
        return answer.pf, answer.interval, answer.converged
    return answer.value, answer.interval, answer.trusted


def over_time(seeds: range, scores: Scores, refine: int) -> None:
    """Ask everything of one run for each seed. Annual errors are relative to the highest year."""
    for name, case in cases().items():
        truth, problem = truths(case), case.problem
        asked: dict[str, Callable[[ar.Result], ar.Answer]] = {
            "service life": partial(ar.Result.service_life, pf=case.target),
            "annual": partial(ar.Result.annual_pf, year=case.year),
            "survival": partial(ar.Result.given_survival, now=case.now),
        }
        for seed in seeds:
            result = ar.analyze(problem, rng=seed)
            for question, ask in asked.items():
                answer, true, calls = ask(result), truth[question], 0
                scores.add((question, name), figures(answer), true, true.max())
                if seed in seeds[:refine] and not answer.trusted:
                    finer = ar.analyze(problem, rng=seed, start=result, **answer.refine)
                    answer, calls = ask(finer), finer.calls
                if seed in seeds[:refine]:
                    scores.add((f"{question}, refined", name), figures(answer), true, true.max(), calls)
            found, true = result.sensitivity(), truth["derivatives"]
            scores.add(("importance", name), figures(found), truth["importance"], 1.0)
            values = dict(enumerate([*found.d_mean.values(), *found.d_std.values()]))
            intervals = dict(enumerate([*found.d_mean_interval.values(), *found.d_std_interval.values()]))
            stds = np.tile(list(found.std.values()), 2)
            scores.add(
                ("derivatives", name), (values, intervals, found.trusted), true, np.abs(true * stds).max() / stds
            )
            changed = ar.analyze(problem.replace(**case.change), rng=seed, on=result.surrogate)
            scores.add(("what if", name), figures(changed), truth["what if"])


def systems(seeds: range, scores: Scores, refine: int) -> None:
    """Compare Pf and the modes' shares."""
    normal, problems = stats.norm, questions.systems()
    curved = integrate.quad(lambda v: normal.pdf(v) * normal.cdf(-3 - 0.2 * v**2), -9, 9)[0]
    timed = problems["girder"]
    load = PathSampler(timed).from_normal(latent(timed, 17)).y[0]
    bending = normal.cdf(timed.variables["M"].to_normal((load / (1 - 0.01 * timed.times)).max(axis=1)))
    shear = normal.cdf(timed.variables["V"].to_normal(load.max(axis=1)))
    known = {
        "four-branch": (
            benchmarks.get("four-branch").reference,
            [curved, curved, normal.cdf(-3), normal.cdf(-3)],
        ),
        "parallel": (
            normal.cdf(-1.5) * normal.cdf(-2),
            [normal.pdf(1.5) * normal.cdf(-2), normal.pdf(2) * normal.cdf(-1.5)],
        ),
        "girder": (np.mean(bending + shear - bending * shear), [bending.mean(), shear.mean()]),
    }
    for name, (pf, parts) in known.items():
        for seed in seeds:
            result = ar.analyze(problems[name], rng=seed)
            scores.add(("system Pf", name), figures(result), np.array([pf]), calls=result.calls)
            scores.add(("mode shares", name), figures(result.mode_shares()), np.divide(parts, sum(parts)), 1.0)


def what_if(seeds: range, scores: Scores, refine: int) -> None:
    """Raise the mean of the beam's load by a tenth, going on from the old calls; and double it, with no new call."""
    beam = benchmarks.get("beam-10y").problem
    raised, doubled = (moved(beam, "F", 3500 * share, 0) for share in (0.1, 1))
    true_raised, true_doubled = (true_curve(problem, latent(problem, 17), True) for problem in (raised, doubled))
    for seed in seeds:
        result = ar.analyze(beam, rng=seed)
        more = ar.analyze(raised, rng=seed, start=result)
        scores.add(("load + 10%, start=", "beam"), figures(more), true_raised, calls=more.calls)
        scores.add(
            ("load doubled, on=", "beam"), figures(ar.analyze(doubled, rng=seed, on=result.surrogate)), true_doubled
        )


def main() -> None:
    """Run one study and print its table."""
    studies = {"time": over_time, "systems": systems, "what-if": what_if}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--refine", type=int, default=0, help="on how many seeds to refine the untrusted answers")
    given, scores = parser.parse_args(), Scores()
    with warnings.catch_warnings(action="ignore", category=ar.ActiveRelWarning):
        studies[given.study](range(given.first, given.first + given.seeds), scores, given.refine)
    scores.show()


if __name__ == "__main__":
    main()
