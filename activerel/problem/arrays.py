"""Array types, small functions of arrays, and the evaluation of users' functions on arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from activerel import checks
from activerel.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def rising(values: Array) -> Array:
    """Return the greatest curves, along the last axis, that never fall and never exceed `values`."""
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def real_part(values: np.ndarray) -> np.ndarray:
    """Return the array with NaN for each complex number, such as the root of a negative one."""
    return np.where(values.imag == 0, values.real, np.nan) if values.dtype.kind == "c" else values


def as_numbers(output: Any) -> np.ndarray | None:
    """Return a solver's output as a real array, with NaN for None; or None if it is not made of numbers."""
    try:
        values = real_part(np.asarray(np.nan if output is None else output))
    except (TypeError, ValueError, RuntimeError):
        return None
    return values if values.dtype.kind in "fiub" else None


def elementwise(function: Callable[..., Any], *arguments: Any) -> Array:
    """Apply a function to arrays that broadcast, also when it was written for scalars."""
    arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in arguments))
    try:
        return np.broadcast_to(np.asarray(function(*arrays), dtype=float), arrays[0].shape)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(*arrays)


def user_function(what: str, function: Callable[..., Any], *arguments: Any) -> Array:
    """Do what `elementwise` does for a function that is part of the input, so that its errors name it as `what`."""
    try:
        with np.errstate(all="ignore"):
            return elementwise(function, *arguments)
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error


def check_parameter(what: str, value: Any) -> None:
    """Refuse a distribution's parameter unless it is a number, a function of time, or a `Conditional`'s array."""
    if not callable(value) and not (isinstance(value, np.ndarray) and value.dtype.kind in "fiu"):
        checks.number(what, value)


def at_time(what: str, value: Any, t: Any) -> Any:
    """Return a parameter at the instants `t`."""
    return user_function(f"{what}, a function of t,", value, t) if callable(value) else value


def shown(value: Any) -> str:
    """Return a parameter as text."""
    if isinstance(value, tuple | list):
        return f"({', '.join(map(shown, value))})"
    return "f(t)" if callable(value) or np.ndim(value) else format(value, ".10g")
