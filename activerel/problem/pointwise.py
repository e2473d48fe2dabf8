"""A cheap function of one point, evaluated at many: on arrays where that gives the same numbers, else one by one."""

import inspect
import itertools
import math
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from activerel.errors import ModelError
from activerel.problem.arrays import Array, real_part
from activerel.problem.lifting import lifted
from activerel.problem.margin import Margin, difference
from activerel.problem.model import IF_HISTORY, unwrapped

Values = Mapping[str, Any]
"""Arrays that broadcast with each other, by name. A list of them stands for an argument that is a 1-D array."""
_Parts = dict[tuple[str, str], Any]  # ("", "") is a plain number; else ("side" or "mode", its name)
_Way = Callable[[Callable[..., Any], Values, Values], Any]

_FEW, _FIRST_CHECKS = 8, 24
_CHUNK, _CHUNK_NUMBERS = 2**15, 2**20
_PLAIN, _SIDES = ("", ""), ("resistance", "load")
_BUGS = (NameError, AttributeError, ImportError, TypeError)


def _on_arrays(axis: int, full: bool) -> _Way:
    def way(function: Callable[..., Any], values: Values, constants: Values) -> Any:
        arrays = {name: v.T if axis else v for name, v in values.items()}
        size = next(iter(values.values())).shape[-1]
        return function(**arrays, **{name: np.full(size, c) if full else c for name, c in constants.items()})

    return way


_WAYS: list[_Way] = [*(_on_arrays(axis, full) for full in (False, True) for axis in (1, 0)), lifted]


class Pointwise:
    """`function` gives a number, a `Margin` or a dict of modes. `what` names it in messages.

    Every result on arrays is compared with calls on plain numbers at a few of its points. A way of passing arrays
    that has failed once is not tried again. That position is the only state, so threads may share the object.
    """

    def __init__(self, function: Callable[..., Any], constants: Values, what: str) -> None:
        self._given, self.constants, self.what = function, constants, what
        function = self.function
        self._way, self._checked = 0, False
        self._keys: Sequence[tuple[str, str]] = [_PLAIN]
        own = inspect.signature(function, follow_wrapped=False).parameters.values() if _is_plain(function) else ()
        self._positions = [p.name for p in own if p.kind is p.POSITIONAL_OR_KEYWORD]

    @property
    def function(self) -> Callable[..., Any]:
        """The function itself. Only its wrapper may be fit to go to another process."""
        return unwrapped(self._given)

    def __call__(self, values: Values, shape: tuple[int, ...], one_by_one: bool = False) -> Any:
        """Return the results in `shape`, with NaN where the function has none.

        `one_by_one` makes even the last digit independent of the other points.
        """
        wide = {name: _broadcast(v, shape or (1,)) for name, v in values.items()}
        size, parts = math.prod(shape), None
        with np.errstate(all="ignore"):
            while parts is None and values and size > _FEW and not one_by_one and (way := self._way) < len(_WAYS):
                if (parts := self._at_once(_WAYS[way], wide, shape)) is None:
                    self._way, self._checked = max(self._way, way + 1), False
            if parts is None:
                parts = self._joined([self._looped(*chunk) for chunk in _chunks(wide, shape or (1,))])
        arrays = {name: column.reshape(shape) for (_, name), column in parts.items()}
        kind = next(iter(parts))[0]
        return Margin(**arrays) if kind == "side" else arrays if kind else arrays[""]

    def why(self, values: Values) -> str:
        """Say why there is no result at one point."""
        arguments = {name: np.ravel(v) if isinstance(v, list) else np.asarray(v).item() for name, v in values.items()}
        try:
            with np.errstate(all="ignore"):
                self.function(**arguments, **self.constants)
        except Exception as error:
            return self._raised(error)
        return f"{self.what} is not a number there."

    def _raised(self, error: Exception) -> str:
        frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
        return f"{self.what} raised {type(error).__name__}: {error} ({frame.f_code.co_filename}, line {line})"

    def _at_once(self, way: _Way, wide: Values, shape: tuple[int, ...]) -> _Parts | None:
        try:
            parts = self._joined(
                [
                    {key: _column(v, size) for key, v in self._parts(way(self.function, chunk, self.constants)).items()}
                    for chunk, size in _chunks(wide, shape)
                ]
            )
        except Exception:
            return None
        # A reduction over all the points, such as np.max of a list, shows best where the result is extreme.
        last, gaps = math.prod(shape) - 1, 1 if self._checked else _FIRST_CHECKS
        ends = (int(end) for v in itertools.islice(parts.values(), _FEW) for end in (v.argmin(), v.argmax()))
        rows = np.array([*{*ends, *(last * i // gaps for i in range(gaps + 1))}])
        index = np.unravel_index(rows, shape)
        truth = self._looped({name: _taken(v, index) for name, v in wide.items()}, len(rows))
        if truth.keys() != parts.keys() and not all(np.isnan(column).all() for column in truth.values()):
            return None
        if not all(_agree(column[rows], truth.get(key, np.full(len(rows), np.nan))) for key, column in parts.items()):
            return None
        self._checked, self._keys = True, list(parts)
        return parts

    def _looped(self, chunk: Values, size: int) -> _Parts:
        columns: dict[str, Any] = {name: list(v.T.copy()) if v.ndim > 1 else v.tolist() for name, v in chunk.items()}
        columns |= {name: [value] * size for name, value in self.constants.items()}
        function, names = self.function, list(columns)
        if names and set(order := self._positions[: len(names)]) == set(names):
            calls = map(function, *(columns[name] for name in order))
        else:
            rows = zip(*columns.values(), strict=True) if names else [()] * size
            calls = map(lambda row: function(**dict(zip(names, row, strict=False))), rows)  # noqa: C417
        results: list[Any] = []
        while len(results) < size:
            try:
                for result in calls:  # unlike a generator, a map goes on after an error
                    results.append(result)
            except Exception as error:
                results.append(self._after(error, {name: v[..., len(results)] for name, v in chunk.items()}))
        kinds = set(map(type, results))
        if all(issubclass(kind, float) or kind is int for kind in kinds):
            column = np.array(results, dtype=float)
            return self._nothing(size) if np.isnan(column).all() else {_PLAIN: column}
        if kinds == {Margin}:
            return {("side", side): self._numbers([getattr(each, side) for each in results]) for side in _SIDES}
        return self._gathered([self._parts(result) for result in results])

    def _after(self, error: Exception, point: Values) -> Any:
        """Return the result at a point where plain numbers raise an error. NumPy's own types may do better."""
        complex_root = isinstance(error, TypeError) and "complex" in str(error)
        try:
            if complex_root or isinstance(error, ArithmeticError):
                if not {"where", "select"} & {*self.function.__code__.co_names}:  # these work out their unused half too
                    return math.nan
                result = self.function(**{name: v.copy()[()] for name, v in point.items()}, **self.constants)
                return result if all(np.isfinite(v) for v in self._parts(result).values()) else math.nan
            if isinstance(error, TypeError | AttributeError | IndexError):  # it may be written only for arrays
                return self.function(**{name: np.array([v]) for name, v in point.items()}, **self.constants)
        except Exception:
            pass
        if isinstance(error, _BUGS) and not complex_root:
            raise ModelError(self._raised(error)) from error
        return math.nan

    def _parts(self, result: Any) -> _Parts:
        if isinstance(result, Margin):
            return {("side", side): getattr(result, side) for side in _SIDES}
        if isinstance(result, Mapping) and result:
            return {("mode", str(name)): difference(mode) for name, mode in result.items()}
        return {_PLAIN: result}

    def _gathered(self, each: Sequence[_Parts]) -> _Parts:
        kinds: dict[tuple[Any, ...], list[int]] = {}
        for row, parts in enumerate(each):
            kinds.setdefault(tuple(parts), []).append(row)
        pieces = [
            {key: self._numbers([each[row][key] for row in rows]) for key in keys} for keys, rows in kinds.items()
        ]
        order = np.argsort(np.concatenate(list(kinds.values())))
        return {key: column[order] for key, column in self._joined(pieces).items()}

    def _numbers(self, results: list[Any]) -> Array:
        if all(issubclass(kind, float) or kind is int for kind in set(map(type, results))):
            return np.array(results, dtype=float)
        for result in results:
            if np.size(result) != 1 or np.asarray(result).dtype.kind not in "fiuc":
                verdict = " Return the margin itself, not whether it fails." * isinstance(result, bool | np.bool_)
                hint = f" Take the worst of an array with min or max. {IF_HISTORY}" * (np.size(result) > 1)
                raise ModelError(f"{self.what} must give a number, not {result!r:.80}.{verdict}{hint}")
        return _column([np.asarray(result).item() for result in results], len(results))

    def _nothing(self, size: int) -> _Parts:
        return {key: np.full(size, np.nan) for key in self._keys}

    def _joined(self, pieces: Sequence[_Parts]) -> _Parts:
        """Put results end to end. Sides become their difference if some points give only a number."""
        sizes = [len(next(iter(piece.values()))) for piece in pieces]
        if len({frozenset(piece) for piece in pieces}) != 1:
            pieces = [{} if all(np.isnan(v).all() for v in piece.values()) else piece for piece in pieces]
        kinds = {frozenset(piece): list(piece) for piece in pieces if piece}
        if len(kinds) > 1:
            if any(kind == "mode" for keys in kinds for kind, _ in keys):
                raise ModelError(f"{self.what} must return the same modes at every point.")
            return self._joined(
                [
                    {_PLAIN: np.subtract(*piece.values()) if len(piece) == 2 else piece.get(_PLAIN, np.full(n, np.nan))}
                    for piece, n in zip(pieces, sizes, strict=True)
                ]
            )
        if not kinds:
            return self._nothing(sum(sizes))
        (keys,) = kinds.values()
        self._keys = keys if keys != [_PLAIN] else self._keys
        filled = [piece or dict.fromkeys(keys, np.full(n, np.nan)) for piece, n in zip(pieces, sizes, strict=True)]
        return {key: np.concatenate([piece[key] for piece in filled]) for key in keys}


def _is_plain(function: Callable[..., Any]) -> bool:
    return inspect.isfunction(function) and not hasattr(function, "__signature__")


def _broadcast(value: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(value, list):
        return [_broadcast(item, shape) for item in value]
    return value if getattr(value, "shape", None) == shape else np.broadcast_to(value, shape)


def _taken(value: Any, index: Any) -> Array:
    """Return a flat copy, which the function may alter. The items of a list come first: shape (items, points)."""
    if isinstance(value, list):
        return np.array([item[index] for item in value], dtype=float).reshape(len(value), -1)
    return np.array(value[index], dtype=float, order="C").reshape(-1)


def _chunks(wide: Values, shape: tuple[int, ...]) -> Iterator[tuple[Values, int]]:
    """Give the points in their flat order, so few at a time that the work stays in the processor's cache."""
    width = sum(len(v) if isinstance(v, list) else 1 for v in wide.values())
    most = max(min(_CHUNK, _CHUNK_NUMBERS // max(width, 1)), 2**10)
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most)
    if inner := math.prod(shape[axis + 1 :]):
        step = most // inner
        for outer, start in itertools.product(np.ndindex(shape[:axis]), range(0, shape[axis], step)):
            index = (*outer, slice(start, start + step))
            yield {name: _taken(v, index) for name, v in wide.items()}, min(step, shape[axis] - start) * inner


def _column(result: Any, size: int) -> Array:
    values = real_part(np.asarray(result))
    if values.dtype.kind not in "fiu":
        raise TypeError(values.dtype)
    return _broadcast(values.astype(float, copy=False).reshape(-1), (size,))


def _agree(quick: Array, truth: Array) -> bool:
    sizes = sorted(abs(value) for value in quick.tolist() if math.isfinite(value)) or [0.0]
    slack = 1e-9 * sizes[(len(sizes) - 1) // 2]
    return all(
        not math.isfinite(ours) if math.isnan(true) else math.isclose(ours, true, rel_tol=1e-9, abs_tol=slack)
        for ours, true in zip(quick.tolist(), truth.tolist(), strict=True)
    )
