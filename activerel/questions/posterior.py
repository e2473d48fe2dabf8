"""A finished result as the learning loop's state again, aimed at the instants that a question is about."""

import numpy as np
from numpy.typing import ArrayLike

from activerel.errors import InputError
from activerel.learning import ActiveLearning, Posterior
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.sampling import PathSampler, Pool
from activerel.solution import Solution
from activerel.surrogate import Surrogate
from activerel.surrogate.histories.dynamics import Dynamics
from activerel.surrogate.histories.surrogate import HistorySurrogate

DRAWS = 800
_SWEPT_POINTS = 2.5e7


def was_learned(result: Solution) -> bool:
    """Return whether the curve is that of a learning method whose surrogate and problem are still at hand."""
    return isinstance(result.surrogate, Surrogate) and result.problem is not None and "stopping" in result.options


def without_observations(result: Solution, question: str) -> None:
    """Refuse a question that rests on the inputs as they are stated, if observations have changed those."""
    if result.description.get("observations"):
        raise InputError(
            f"{question} cannot take observations into account. Ask it of the problem without them: "
            "analyze(problem, on=result.surrogate) calls no model."
        )


def state_of(result: Solution, question: str, targets: ArrayLike | None = None) -> State:
    """Return the state with its pool aimed at failure up to the grid indices `targets`, or up to the end."""
    problem, surrogate = result.problem, result.surrogate
    if surrogate is None:
        raise InputError(
            f"{question} needs a surrogate, and this result of {result.method!r} has none. Use the method 'auto'."
        )
    if isinstance(surrogate, HistorySurrogate):
        if isinstance(surrogate.fitted, Dynamics):
            raise InputError(f"{question} is not available for a model with history=True under a random process.")
        problem, surrogate = (
            (surrogate.fitted.problem, surrogate.fitted.surrogate) if surrogate.fitted else (None, None)
        )
    if problem is None or surrogate.order_in(problem) != list(range(len(problem.columns))):
        raise InputError(
            f"{question} needs the problem that the surrogate was fitted to. Ask it of "
            "analyze(problem, on=result.surrogate), which calls no model."
        )
    method = getattr(result.configured, "solver", result.configured)
    own = isinstance(method, ActiveLearning) and isinstance(method.parts.estimator, Posterior)
    parts = ActiveLearning(estimator=method.parts.estimator if own else None).parts
    surrogate = surrogate if result.converged else surrogate.inflated(parts.safeguards.unearned)
    aims = np.unique(np.array(len(problem.times) - 1 if targets is None else targets, dtype=int))
    return State(
        PathSampler(problem, getattr(method, "expansion", None)),
        parts,
        surrogate,
        result.seed or 0,
        aims,
        parts.samples,
    )


def large_pool(state: State, share: float = 1.0) -> Pool:
    """Return as many weighted paths as one sweep of a second or two allows, or a `share` of that."""
    paths = share * np.clip(_SWEPT_POINTS / len(state.problem.times), 20_000, 150_000)
    return state.weighted_pool(int(paths / len(state.horizons)))


def bounds(draws: Array, value: Array) -> tuple[Array, Array]:
    """Return the 95% interval of draws along their first axis, stretched to hold `value`."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.minimum(low, value), np.maximum(high, value)


def half_width(draws: Array) -> Array:
    """Return half the length of the 95% interval of draws along their first axis."""
    return np.diff(np.quantile(draws, [0.025, 0.975], axis=0), axis=0)[0] / 2


def by_name(names: tuple[str, ...], draws: Array, value: Array) -> tuple[dict[str, float], dict[str, tuple]]:
    """Return values and their intervals as dicts."""
    pairs = map(tuple, np.transpose(bounds(draws, value)).tolist())
    return dict(zip(names, value.tolist(), strict=True)), dict(zip(names, pairs, strict=True))


def unknown(names: tuple[str, ...]) -> tuple[dict[str, float], dict[str, tuple]]:
    """Return the same where nothing is known."""
    return by_name(names, np.full((2, len(names)), np.nan), np.full(len(names), np.nan))
