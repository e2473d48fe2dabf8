"""Initial designs. Each returns `size` points, chosen before anything is known of the model."""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.stats import qmc

from activerel.problem.arrays import Array
from activerel.sampling import PathSampler
from activerel.surrogate.averaged import K

Design = Callable[[PathSampler, int, np.random.Generator], Array]


def _even_instants(sampler: PathSampler, size: int) -> np.ndarray:
    return np.rint(np.linspace(0, len(sampler.times) - 1, size)).astype(int)


def hammersley(sampler: PathSampler, size: int, rng: np.random.Generator) -> Array:
    """Hammersley points for the variables and the expansion's terms, each at one of equally spaced instants.

    Step 3 of Dang, Valdebenito and Faes. The set's first point is 0, which maps to −∞, so it is skipped; the regular
    coordinate is the time.
    """
    unit = qmc.Halton(sampler.dimension, scramble=False).random(size + 1)[1:]
    if not sampler.problem.time:
        unit = np.column_stack([(np.arange(size) + 0.5) / size, unit[:, :-1]])
    return sampler.from_normal(special.ndtri(unit)).points(np.arange(size), _even_instants(sampler, size))


def _from_unit(sampler: PathSampler, unit: Array) -> Array:
    instants = (unit[:, -1] * len(sampler.times)).astype(int)
    return sampler.problem.from_normal(special.ndtri(np.clip(unit[:, :-1], 1e-9, 1 - 1e-9)), sampler.times[instants])


def sobol(sampler: PathSampler, size: int, rng: np.random.Generator) -> Array:
    """Scrambled Sobol points, distributed like the inputs and evenly over time."""
    engine = qmc.Sobol(sampler.problem.dimension + 1, rng=rng)
    return _from_unit(sampler, engine.random_base2(max(size - 1, 1).bit_length())[:size])


def latin_hypercube(sampler: PathSampler, size: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, distributed like the inputs and evenly over time."""
    return _from_unit(sampler, qmc.LatinHypercube(sampler.problem.dimension + 1, rng=rng).random(size))


def random(sampler: PathSampler, size: int, rng: np.random.Generator) -> Array:
    """Plain Monte Carlo points, as AK-MCS starts."""
    return _from_unit(sampler, rng.random((size, sampler.problem.dimension + 1)))


def wide(sampler: PathSampler, size: int, rng: np.random.Generator) -> Array:
    """The median point, and around it a Latin hypercube that is even in normal scores and nearly orthogonal.

    It reaches towards the tails, where failure is, and its columns are swapped until slopes can be told apart.
    """
    problem, rest = sampler.problem, size - int(K("centre", 1))
    reach = K("reach", 1.6) * min(1.0, (K("rdim", 6) / problem.dimension) ** K("rpow", 0.5))
    levels = np.linspace(-1, 1, rest) if rest > 1 else np.ones(rest)
    x = np.column_stack([rng.permutation(levels) for _ in problem.columns])
    for _ in range(min(40 * x.size, 4000) if rest > 2 else 0):
        column, (i, j) = rng.integers(x.shape[1]), rng.integers(rest, size=2)
        before = x.T @ x[:, column]
        after = before - (x[i] - x[j]) * (x[i, column] - x[j, column])
        after[column] = before[column]
        if after @ after < before @ before:
            x[[i, j], column] = x[[j, i], column]
    x = np.vstack([np.zeros((size - rest, x.shape[1])), x])
    instants = np.rint((x[:, -1] + 1) / 2 * (len(sampler.times) - 1)).astype(int)
    return problem.from_normal(reach * x[:, : problem.dimension], sampler.times[instants])


DESIGNS: dict[str, Design] = {
    "hammersley": hammersley,
    "sobol": sobol,
    "latin-hypercube": latin_hypercube,
    "random": random,
    "wide": wide,
}
