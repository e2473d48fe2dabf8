"""Problems made to fool a surrogate: the failures lie where the first calls would not suggest."""

from functools import partial

import numpy as np

from activerel.benchmarks.benchmark import Benchmark, entry
from activerel.problem import Gumbel, Lognormal, Normal, Problem, Process, SquaredExponential, Time

TABLE: list[Benchmark] = []
_SOURCE = "A trap for active learning"
_problem = partial(Problem, vectorized=True)


@entry(TABLE, "passing-resonance", _SOURCE, 5.370e-4, 0.0013, (10, 5.370e-4), (15, 5.370e-4))
def passing_resonance() -> Problem:
    """A resonance in mid-life. The mean margin is lowest at the end, but the failures come around t = 8."""
    inputs = {
        "R": Lognormal(mean=9, std=0.6),
        "c": Normal(mean=1, std=0.05),
        "Q": Process(Normal(mean=0, std=1.9), SquaredExponential(1.2)),
    }
    return _problem(
        lambda R, c, Q, t: R * (1 - 0.015 * t) - 1 - c * Q / np.hypot(1, (t - 8) / 1.5), inputs, Time(0, 20, 161)
    )


@entry(TABLE, "tide", _SOURCE, 3.354e-4, 0.002, (3, 1.386e-4), (6, 2.161e-4), (9, 2.161e-4))
def tide() -> Problem:
    """A dike under several high tides."""
    inputs = {"H": Normal(mean=6, std=0.25), "surge": Gumbel(mean=1.5, std=0.35), "a": Lognormal(mean=2, std=0.2)}
    return _problem(
        lambda H, surge, a, t: H - 0.03 * t - surge - a * np.cos(1.5 * t - 2) ** 3, inputs, Time(0, 12, 145)
    )


@entry(TABLE, "load-reversal", _SOURCE, 3.080e-3, 0.0073, (3.75, 7.382e-4), (7.5, 1.448e-3), (11.25, 2.220e-3))
def load_reversal() -> Problem:
    """A load that can break a member in either direction."""
    inputs = {
        "up": Lognormal(mean=9, std=0.7),
        "down": Lognormal(mean=7, std=0.5),
        "W": Process(Normal(mean=0.5, std=1.9), SquaredExponential(1)),
    }
    return _problem(lambda up, down, W, t: np.minimum(up - 0.04 * t - W, down + W), inputs, Time(0, 15, 121))


@entry(TABLE, "hidden-mode", _SOURCE, 1.325e-3, 0.002)
def hidden_mode() -> Problem:
    """A steep second mode that does not show near the mean."""
    inputs = dict.fromkeys("abc", Normal(mean=0, std=1))
    return _problem(lambda a, b, c: np.minimum(3.4 - a + c / 10, 9.3 + 3 * b), inputs)
