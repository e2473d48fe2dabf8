"""Problems with observations, and problems of design, each with an exact or independently computed answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from activerel.problem import (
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
