"""Systematic resampling."""

import numpy as np

from activerel.problem.arrays import Array, Indices


def systematic(shares: Array, count: float, offset: float | np.random.Generator = 0.5) -> Indices:
    """Return about `count` indices in proportion to `shares`, one from each of that many equal strata.

    `offset`, from 0 to 1, is the place within each stratum; a generator draws it. With a `count` that is no whole
    number, each index still comes `count` times its share on average.
    """
    edges = np.cumsum(shares)
    places = np.arange(offset.random() if isinstance(offset, np.random.Generator) else offset, count)
    return np.searchsorted(edges[:-1], places / count * edges[-1], side="right")
