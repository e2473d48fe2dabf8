"""Problems with observations, and problems of design, each with an exact or independently computed answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from activerel.problem import (
    BlockProcess,
    Conditional,
    Gumbel,
    Likelihood,
    Lognormal,
    Measured,
    Model,
    Normal,
    Positive,
    Problem,
    Time,
    Weibull,
)
from activerel.problem.observations import Observation


@dataclass(frozen=True)
class Updating:
    """A problem, what was seen, and Pf `before` and `after` that, from a closed form or by quadrature."""

    problem: Problem
    observations: tuple[Observation, ...]
    before: float
    after: float


def _weibull() -> Updating:
    """Straub, Reliability updating with equality information, example 1."""
    problem = Problem(lambda R: R - 2, {"R": Weibull(shape=3, scale=10)})
    return Updating(problem, (Measured("R", value=6, std=1),), 7.968e-3, 3.538e-6)


def _linear() -> Updating:
    """The same paper, example 2."""

    def margin(X1: float, X2: float, X3: float, X4: float, X5: float, X6: float, X7: float, X8: float) -> float:
        return 2 * X1 + 3 * X2 + 6 * X3 + 4 * X4 - X5 - 2 * X6 - 4 * X7 - 4 * X8

    problem = Problem(margin, {f"X{i}": Normal(mean=10, std=2) for i in range(1, 9)})
    sums = (lambda X1, X2: X1 + X2, lambda X2, X3: X2 + X3, lambda X3, X4: X3 + X4)
    return Updating(problem, tuple(Measured(each, value=20, std=1) for each in sums), 2.3835e-2, 1.0708e-3)


def _proof_load() -> Updating:
    problem = Problem(lambda R, S: R - S, {"R": Lognormal(mean=1, std=0.15), "S": Gumbel(mean=0.5, std=0.1)})
    return Updating(problem, (Positive(lambda R: R - 0.9),), 3.903e-3, 8.717e-4)


def _wall(value: float, after: float, output: bool) -> Updating:
    inputs = {"w": Normal(mean=12, std=0.4), "rate": Lognormal(mean=0.1, std=0.04), "need": Normal(mean=6, std=0.5)}
    split = Model(lambda w, rate, t: {"left": w - rate * t}, margin=lambda left, need: left - need)
    problem = Problem(split if output else lambda w, rate, need, t: w - rate * t - need, inputs, Time(0, 40))
    seen = Measured("left" if output else lambda w, rate, t: w - rate * t, value=value, std=0.3, at=20)
    return Updating(problem, (seen,), 0.11824, after)


def _crack(output: bool) -> Updating:
    inputs = {"a0": Lognormal(mean=1, std=0.4), "k": Lognormal(mean=0.06, std=0.015)}
    split = Model(lambda a0, k, t: {"depth": a0 * np.exp(k * t)}, margin=lambda depth: 30 - depth)
    problem = Problem(split if output else lambda a0, k, t: 30 - a0 * np.exp(k * t), inputs, Time(0, 40))
    missed: Any = (lambda depth: np.exp(-depth / 3)) if output else (lambda a0, k, t: np.exp(-a0 * np.exp(k * t) / 3))
    return Updating(problem, (Likelihood(missed, at=20),), 7.324e-2, 1.8039e-2)


def _fifty(output: bool) -> Updating:
    """Fifty readings of a wall with normal inputs. Their joint density is about 1e-33."""
    mean, std = np.array([12, 0.1, 6]), np.array([0.4, 0.03, 0.5])
    times = np.linspace(0.5, 25, 50)
    values = 11.8 - 0.085 * times + np.random.default_rng(0).standard_normal(50)
    rows, margin = np.column_stack([np.ones(50), -times, np.zeros(50)]), np.array([1, -40, -1])
    covariance = np.linalg.inv(np.diag(std**-2.0) + rows.T @ rows)
    centre = covariance @ (mean / std**2 + rows.T @ values)
    before = special.ndtr(-margin @ mean / np.linalg.norm(margin * std))
    after = special.ndtr(-margin @ centre / np.sqrt(margin @ covariance @ margin))
    wall = _wall(0, 0, output)
    inputs = {name: Normal(mean=m, std=s) for name, m, s in zip(wall.problem.names, mean, std, strict=True)}
    seen = Measured("left" if output else lambda w, rate, t: w - rate * t, value=values, std=1, at=times)
    return Updating(wall.problem.replace(inputs=inputs), (seen,), float(before), float(after))


UPDATING: dict[str, Callable[[], Updating]] = {
    "weibull": _weibull,
    "linear": _linear,
    "proof-load": _proof_load,
    "wall": lambda: _wall(10.4, 2.888e-4, False),
    "thin-wall": lambda: _wall(9.0, 0.31063, False),
    "crack": lambda: _crack(False),
    "fifty": lambda: _fifty(False),
    "wall-output": lambda: _wall(10.4, 2.888e-4, True),
    "thin-wall-output": lambda: _wall(9.0, 0.31063, True),
    "crack-output": lambda: _crack(True),
    "fifty-output": lambda: _fifty(True),
}


@dataclass(frozen=True)
class Sizing:
    """The arguments of `design`, the `best` design, and the true β of any design for each target."""

    problem: Problem
    variables: Mapping[str, tuple[float, float]]
    target_beta: Any
    cost: Callable[..., float]
    best: Mapping[str, float]
    betas: Callable[..., list[float]]


def _column(target: float, best: float) -> Sizing:
    """The buckling load is lognormal, so β has a closed form."""

    def margin(k: float, E: float, L: float, b: float) -> float:
        return k * np.pi**2 * E * b**4 / (12 * L**2) - 1.4622e6

    def betas(b: float) -> list[float]:
        variances, powers = np.log1p(np.square([0.1, 0.05, 0.01])), np.array([1, 1, -2])
        median = np.exp(powers @ (np.log([0.6, 1e4, 3000]) - variances / 2)) * np.pi**2 * b**4 / 12
        return [float(np.log(median / 1.4622e6) / np.sqrt(powers**2 @ variances))]

    inputs = {"k": Lognormal(mean=0.6, std=0.06), "E": Lognormal(mean=1e4, std=500), "L": Lognormal(mean=3000, std=30)}
    return Sizing(Problem(margin, inputs | {"b": 250}), {"b": (150, 350)}, target, lambda b: b * b, {"b": best}, betas)


def _yearly_load() -> Sizing:
    """β is by quadrature over R."""

    def betas(z: float) -> list[float]:
        u, sigma, scale = np.linspace(-9, 9, 1801), np.sqrt(np.log1p(0.01)), 0.6 * np.sqrt(6) / np.pi
        above = (z * np.exp(sigma * u - sigma**2 / 2) - 4) / scale + np.euler_gamma
        return [float(-special.ndtri(special.softmax(-(u**2) / 2) @ -np.expm1(-50 * np.exp(-above))))]

    inputs = {"z": 10, "R": Lognormal(mean=1, std=0.1), "S": BlockProcess(Gumbel(mean=4, std=0.6), interval=1)}
    problem = Problem(lambda z, R, S: z * R - S, inputs, Time(0, 50))
    return Sizing(problem, {"z": (5, 20)}, 3.8, lambda z: z, {"z": 11.096}, betas)


def _two_means(margins: Any, std: float, target: float, high: tuple[float, float], cost: Any, *best: float) -> Sizing:
    """The design variables are the means of two normal inputs. β is from 2²² quasi-random points."""

    def betas(d1: float, d2: float) -> list[float]:
        u = special.ndtri(qmc.Sobol(2, rng=0).random_base2(22) + 2.0**-32)
        return [float(-special.ndtri(np.mean(g <= 0))) for g in margins(*(std * u + [d1, d2]).T).values()]

    inputs = {"X1": Conditional(lambda d1: Normal(mean=d1, std=std)), "d1": 3}
    inputs |= {"X2": Conditional(lambda d2: Normal(mean=d2, std=std)), "d2": 3}
    problem, bounds = Problem(margins, inputs, system="series"), {"d1": (0, high[0]), "d2": (0, high[1])}
    targets = dict.fromkeys(margins(1.0, 1.0), target)
    return Sizing(problem, bounds, targets, cost, dict(zip(bounds, best, strict=True)), betas)


def _youn_choi(X1: Any, X2: Any) -> dict[str, Any]:
    """The example of Youn and Choi."""
    second = (X1 + X2 - 5) ** 2 / 30 + (X1 - X2 - 12) ** 2 / 120 - 1
    return {"g1": X1**2 * X2 / 20 - 1, "g2": second, "g3": 80 / (X1**2 + 8 * X2 + 5) - 1}


def _lee_jung(X1: Any, X2: Any) -> dict[str, Any]:
    """The example of Lee and Jung, whose safe designs lie in separate parts."""
    return {"g1": -X1 * np.sin(4 * X1) - 1.1 * X2 * np.sin(2 * X2), "g2": X1 + X2 - 3}


SIZING: dict[str, Callable[[], Sizing]] = {
    "column-3": lambda: _column(3, 247.79),
    "column-3.8": lambda: _column(3.8, 253.47),
    "yearly-load": _yearly_load,
    "youn-choi": lambda: _two_means(_youn_choi, 0.3, 3, (10, 10), lambda d1, d2: d1 + d2, 3.454, 3.275),
    "lee-jung": lambda: _two_means(
        _lee_jung, 0.1, 2, (3.7, 4), lambda d1, d2: (d1 - 3.7) ** 2 + (d2 - 4) ** 2, 2.843, 3.230
    ),
}
