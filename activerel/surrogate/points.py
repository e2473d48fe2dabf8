"""The points at which users ask for a prediction."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array

Points = ArrayLike | Mapping[str, ArrayLike]


def rows_of(points: Points, names: tuple[str, ...], unused: Collection[str], constants: Mapping[str, float]) -> Array:
    """Return a column for each of `names`. Values by name may leave out the `unused`, and may repeat the constants."""
    if isinstance(points, Mapping):
        for name in set(points) - {*names, *unused}:
            if name not in constants:
                raise InputError(f"The surrogate has no input {name!r}. {checks.suggestion(name, names)}")
            if np.any(np.not_equal(points[name], constants[name])):
                raise InputError(f"The surrogate knows only {name} = {constants[name]}. Leave it out.")
        for name in set(names) - set(points) - set(unused):
            raise InputError(f"The surrogate needs a value for {name!r}.")
        points = np.column_stack(np.broadcast_arrays(*(np.ravel(points.get(name, 0.0)) for name in names)))
    rows = np.atleast_2d(np.asarray(points, dtype=float))
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise InputError(f"Points need one column each for {', '.join(names)}; got {rows.shape}.")
    return rows
