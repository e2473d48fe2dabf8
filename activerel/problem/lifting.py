"""Running a function that was written for one point on many, where it uses `max`, `math` or a 1-D array's methods.

Nothing here is trusted: `Pointwise` compares the results with those of the function itself.
"""

import functools
import math
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special


class _Each(np.ndarray):
    """One row for each point. It acts as a single row would: a number has one column, and an array several."""

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[:, index].reshape(self.shape[0], -1).view(_Each)

    def __len__(self) -> int:
        return self.shape[1]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _along_rows(name: str) -> Callable[..., Any]:
    def reduced(self: _Each, axis: int | None = None, dtype: None = None, out: None = None) -> Any:
        return getattr(np.asarray(self), name)(axis=1, keepdims=True).view(_Each)

    return reduced


for _name in ("max", "min", "sum", "mean", "prod"):
    setattr(_Each, _name, _along_rows(_name))


def _extreme(pair: np.ufunc) -> Callable[..., Any]:
    def extreme(first: Any, *others: Any, axis: int | None = None) -> Any:
        if not others and isinstance(first, _Each):
            return pair.reduce(np.asarray(first), axis=1, keepdims=True).view(_Each)
        return functools.reduce(pair, (first, *others) if others else first)

    return extreme


class _Module:
    def __init__(self, module: types.ModuleType, **changes: Any) -> None:
        self.__dict__.update(changes, _module=module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


_MAX, _MIN = _extreme(np.maximum), _extreme(np.minimum)
_SAME_NAMES = "sqrt cbrt exp expm1 log10 log2 log1p sin cos tan sinh cosh tanh fabs floor ceil radians degrees copysign"
_MATH: dict[str, Any] = {
    **{name: getattr(np, name) for name in _SAME_NAMES.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{name: getattr(special, name) for name in ("erf", "erfc", "gamma")},
    "log": lambda x: np.log(x),  # a second argument of a ufunc would be written to
    "pow": np.power,
    "hypot": lambda *sides: np.sqrt(sum(side * side for side in sides)),
}
_STAND_INS = {
    id(math): _Module(math, **_MATH),
    id(np): _Module(np, max=_MAX, amax=_MAX, min=_MIN, amin=_MIN),
    **{id(getattr(math, name)): function for name, function in _MATH.items()},
}


def lifted(function: Any, values: Mapping[str, Any], constants: Mapping[str, Any]) -> Any:
    """Call a copy of `function` that sees our stand-ins. `values` have the shape (points,) or (items, points)."""
    if isinstance(function, types.FunctionType):
        scope = {name: _STAND_INS.get(id(value), value) for name, value in list(function.__globals__.items())}
        scope = {"max": _MAX, "min": _MIN, "float": lambda x: x + 0.0} | scope
        copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
        copy.__kwdefaults__, function = function.__kwdefaults__, copy
    return function(**{name: np.atleast_2d(v).T.view(_Each) for name, v in values.items()}, **constants)
