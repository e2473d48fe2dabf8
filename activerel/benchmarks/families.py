"""Problems that strain a surrogate, in several sizes, each with an answer from a closed form or from quadrature."""

from typing import Any

import numpy as np
from scipy import special, stats

from activerel.benchmarks.benchmark import Benchmark
from activerel.problem import Lognormal, Normal, Problem, Time


def _two_planes(dimension: int, steepness: float) -> tuple[Problem, float]:
    """Two planes at β = 3.2 in inputs of their own. The second is so steep that it does not show near the median."""
    half = dimension // 2

    def margin(**inputs: Any) -> Any:
        x = list(inputs.values())
        return np.minimum(
            3.2 - sum(x[:half]) / half**0.5, steepness * (3.2 + sum(x[half:]) / (dimension - half) ** 0.5)
        )

    return Problem(
        margin, {f"x{i}": Normal(mean=0, std=1) for i in range(dimension)}, vectorized=True
    ), 1 - special.ndtr(3.2) ** 2


def _spell(width: float) -> tuple[Problem, float]:
    """A resistance that declines over 20 years, and a load that is half as high again around the seventh."""

    def gain(t: Any) -> Any:
        return 1 + 0.5 * np.exp(-(((t - 7) / width) ** 2))

    def margin(R: Any, S: Any, t: Any) -> Any:
        return R * (1 - 0.01 * t) - S * gain(t)

    inputs = {"R": Normal(mean=10, std=0.6), "S": Normal(mean=4, std=1)}
    problem = Problem(margin, inputs, Time(0, 20, nodes=201), vectorized=True)
    weakest = np.min((1 - 0.01 * problem.times) / gain(problem.times))
    return problem, special.ndtr(-(10 * weakest - 4) / np.hypot(0.6 * weakest, 1))


def _many_loads(dimension: int) -> tuple[Problem, float]:
    """Strength × area, both lognormal, against normal loads whose influence falls with their distance."""
    influence = 1 / np.sqrt(np.arange(1, dimension - 1))
    influence /= influence.sum()

    def margin(fy: Any, A: Any, **forces: Any) -> Any:
        return fy * A - sum(weight * force for weight, force in zip(influence, forces.values(), strict=True))

    inputs = {"fy": Lognormal(mu=0.4, sigma=0.1), "A": Lognormal(mu=0, sigma=0.05)}
    loads = {f"F{i}": Normal(mean=1, std=0.3) for i in range(dimension - 2)}
    scores, weights = np.polynomial.hermite_e.hermegauss(120)
    exceeded = special.ndtr((1 - np.exp(0.4 + np.hypot(0.1, 0.05) * scores)) / (0.3 * np.linalg.norm(influence)))
    return Problem(margin, inputs | loads, vectorized=True), float(weights @ exceeded / weights.sum())


def _all_curved(dimension: int) -> tuple[Problem, float]:
    """A lognormal resistance against the root sum of squares of normal loads: each matters alike, and is curved."""
    loads = dimension - 1
    typical = np.sqrt(26 * loads)
    resistance = Lognormal(mean=typical * (1 + 3.4 * np.sqrt(2 / 26 / loads)), cov=np.sqrt(1 / 26 / loads))

    def margin(R: Any, **forces: Any) -> Any:
        return R - np.sqrt(sum(force**2 for force in forces.values()))

    inputs = {"R": resistance, **{f"F{i}": Normal(mean=5, std=1) for i in range(loads)}}
    scores, weights = np.polynomial.hermite_e.hermegauss(80)
    exceeded = stats.ncx2.sf(resistance.from_normal(scores) ** 2, loads, 25 * loads)
    return Problem(margin, inputs, vectorized=True), float(weights @ exceeded / weights.sum())


def _listed(name: str, title: str, problem: Problem, pf: float) -> Benchmark:
    known: dict[str, Any] = {"reference": float(pf), "reference_cov": 0.0, "obtained": "A closed form, or quadrature."}
    return Benchmark(name=name, title=title, source="A trap for active learning", build=lambda: problem, **known)


TABLE = [
    _listed("long-spell", "A higher load for three years", *_spell(1.5)),
    _listed("brief-spell", "A higher load for ten months", *_spell(0.4)),
    _listed("hidden-mode-4", "A hidden mode in four inputs", *_two_planes(4, 12)),
    _listed("hidden-mode-8", "A hidden mode in eight inputs", *_two_planes(8, 4)),
    _listed("loads-30", "Thirty inputs whose loads add up", *_many_loads(30)),
    _listed("loads-60", "Sixty inputs whose loads add up", *_many_loads(60)),
    _listed("curved-30", "Thirty inputs that are all curved", *_all_curved(30)),
]
