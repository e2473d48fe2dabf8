"""Initial designs. Each returns `size` points, chosen before anything is known of the model."""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.stats import qmc

from activerel.problem.arrays import Array
from activerel.sampling import PathSampler

Design = Callable[[PathSampler, int, np.random.Generator], Array]


def _even_instants(sampler: PathSampler, size: int) -> np.ndarray:
    return np.rint(np.linspace(0, len(sampler.grid) - 1, size)).astype(int)


def hammersley(sampler: PathSampler, size: int, rng: np.random.Generator) -> Array:
    """Hammersley points for the variables and the expansion's terms, each at one of equally spaced instants.

    Step 3 of Dang, Valdebenito and Faes. The set's first point is 0, which maps to −∞, so it is skipped; the regular
    coordinate is the time.
    """
    unit = qmc.Halton(sampler.dimension, scramble=False).random(size + 1)[1:]
    # In a base above size + 1 the plain points all lie in the lower tail, where the terms of a process would add up to
    # an absurd load. Their digits are therefore scrambled, always in the same way.
    first = max(len(sampler.problem.variables), int(np.count_nonzero(unit[0] * (size + 1) > 0.999)))
    unit[:, first:] = qmc.Halton(sampler.dimension, rng=0).random(size)[:, first:]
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
    """A Latin hypercube that is even in normal scores, out to 1.8 of them, and in time from start to stop.

    Entries are swapped until the columns are nearly orthogonal, so that the slopes can be told apart.
    """
    problem = sampler.problem
    reach = 1.8 * min(1.0, np.sqrt(6 / problem.dimension))
    x = np.column_stack([rng.permutation(np.linspace(-1, 1, size)) for _ in problem.columns])
    for _ in range(min(40 * x.size, 4000)):
        column, (i, j) = rng.integers(x.shape[1]), rng.integers(size, size=2)
        before = x.T @ x[:, column]
        after = before - (x[i] - x[j]) * (x[i, column] - x[j, column])
        after[column] = before[column]
        if after @ after < before @ before:
            x[[i, j], column] = x[[j, i], column]
    instants = np.rint((x[:, -1] + 1) / 2 * (len(sampler.times) - 1)).astype(int)
    return problem.from_normal(reach * x[:, : problem.dimension], sampler.times[instants])


DESIGNS: dict[str, Design] = {
    "hammersley": hammersley,
    "sobol": sobol,
    "latin-hypercube": latin_hypercube,
    "random": random,
    "wide": wide,
}
