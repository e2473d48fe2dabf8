"""Array types, and the evaluation of users' functions on arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def elementwise(function: Callable[..., Any], *arguments: Any) -> Array:
    """Apply a function to arrays that broadcast, also when it was written for scalars."""
    arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in arguments))
    try:
        return np.broadcast_to(np.asarray(function(*arrays), dtype=float), arrays[0].shape)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(*arrays)
