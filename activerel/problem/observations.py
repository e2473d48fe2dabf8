"""What has been seen of a structure: measurements, known inequalities, any likelihood, and survival."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.model import Arguments
from activerel.tables import read_table

Table = str | os.PathLike[str] | None
_SHOWN = 4
RELATIVE_STD = "std has the unit of the measured value, and is no percentage of it. For 2% of 10, write 0.2."


class Observation:
    """One or several readings of a `function`, each with its time `at` and the values `under` which it was made.

    `data` and `under` hold one number for each reading.
    """

    inequality = True

    def __init__(
        self,
        function: Callable[..., Any] | str | None,
        data: Mapping[str, Any],
        under: Mapping[str, Any] | None,
        table: Table = None,
        **reading: str | None,
    ) -> None:
        kind = type(self).__name__
        self.function = _Named(function) if isinstance(function, str) else function
        if not isinstance(under, Mapping | None) or not all(isinstance(name, str) for name in under or ()):
            raise InputError(f'{kind}: under must be a dict of names and values, as in {{"load": 120}}.')
        self.takes = Arguments() if self.function is None else Arguments.of(self.function, f"{kind}: its function")
        if self.takes.open_ended:
            raise InputError(f"{kind}: its function must name its arguments.")
        given = {("", key): v for key, v in data.items() if v is not None}
        given |= {("under", key): v for key, v in (under or {}).items()}
        with checks.about(kind):
            if table is None and any(reading.values()):
                raise InputError("sheet and decimal have no use without table.")
            columns = _numbers(given if table is None else _from_table(given, table, reading))
        self.data, self.under = ({k: v for (part, k), v in columns.items() if part == own} for own in ("", "under"))
        self.count = max(map(len, columns.values()), default=1)

    def log_likelihood(self, values: Array, spread: Any) -> Array:
        """Return that of each reading, for `values` of the function that have a standard error `spread`.

        An exact inequality has one tiny number for that, and does not hold at 0.
        """
        return special.log_ndtr(values / spread - 8 * (np.ndim(spread) == 0))

    def describe(self) -> dict[str, Any]:
        """Return the observation in plain data."""
        numbers = {key: values.tolist() for key, values in self.data.items()}
        under = {"under": {name: values.tolist() for name, values in self.under.items()}} if self.under else {}
        return {"kind": type(self).__name__.lower(), "text": repr(self), "count": self.count, **numbers, **under}

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "f").replace("<lambda>", "f")
        parts = [getattr(self.function, "text", f"{name}({', '.join(self.takes.names)})")] * bool(self.function)
        parts += [f"{key}={_shown(values)}" for key, values in self.data.items()]
        parts += [f"under {name}={_shown(values)}" for name, values in self.under.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


class Measured(Observation):
    """A quantity was measured as `value`, with a normal error of standard deviation `std`.

    Args:
        function: the quantity, as a function of inputs, derived quantities, the solver's outputs and `t` by name; or
            just one such name. Write it for one point.
        value, std: numbers, or lists with one for each of several readings, whose errors are independent.
        at: the time of each reading. It is needed if the quantity changes with time.
        under: values that were known during each reading, as `{"load": 120}`. They take the place of random inputs,
            or are further arguments of `function`.
        table: a CSV, TSV or xlsx file with a row for each reading. Text in the other arguments then names a column.
        sheet, decimal: the table's sheet, and its decimal mark where that is ambiguous.

    >>> Measured(lambda w, rate, t: w - rate * t, value=[11.1, 10.4], std=0.3, at=[10, 20])
    Measured(f(w, rate, t), value=[11.1, 10.4], std=0.3, at=[10, 20])
    """

    inequality = False

    def __init__(
        self,
        function: Callable[..., Any] | str,
        value: Any,
        std: Any,
        *,
        at: Any = None,
        under: Mapping[str, Any] | None = None,
        table: Table = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> None:
        data = {"value": value, "std": std, "at": at}
        super().__init__(_needed(function), data, under, table, sheet=sheet, decimal=decimal)
        if not self.data.keys() >= {"value", "std"} or self.data["std"].min() <= 0:
            raise InputError("Measured needs a value, and a std above 0: the standard deviation of its error.")

    def residuals(self, values: Array, spread: Any) -> Array:
        """Return the errors that `values` imply, in standard deviations."""
        return (values - self.data["value"]) / np.hypot(self.data["std"], spread)

    def log_likelihood(self, values: Array, spread: Any) -> Array:
        std = np.hypot(self.data["std"], spread)
        return -0.5 * ((values - self.data["value"]) / std) ** 2 - np.log(np.sqrt(2 * np.pi) * std)


class Positive(Observation):
    """A quantity is known to be above 0, as the resistance less a proof load is.

    Args:
        function: the quantity, as for `Measured`.
        at, under, table, sheet, decimal: as for `Measured`.

    >>> Positive(lambda R: R - 0.9)
    Positive(f(R))
    """

    def __init__(
        self,
        function: Callable[..., Any] | str,
        *,
        at: Any = None,
        under: Mapping[str, Any] | None = None,
        table: Table = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> None:
        super().__init__(_needed(function), {"at": at}, under, table, sheet=sheet, decimal=decimal)


class Likelihood(Observation):
    """Any observation, given by the probability or the density of what was seen.

    Args:
        function: that probability, of the same arguments as for `Measured`.
        log: whether `function` gives the logarithm. That serves where the likelihood is too small for a float.
        at, under, table, sheet, decimal: as for `Measured`.

    >>> Likelihood(lambda depth: np.exp(-depth / 3), at=20)  # no crack was found
    Likelihood(f(depth), at=20)
    """

    inequality = False

    def __init__(
        self,
        function: Callable[..., Any] | str,
        *,
        at: Any = None,
        under: Mapping[str, Any] | None = None,
        log: bool = False,
        table: Table = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> None:
        super().__init__(_needed(function), {"at": at}, under, table, sheet=sheet, decimal=decimal)
        self.log = checks.flag("Likelihood: log", log)

    def log_likelihood(self, values: Array, spread: Any) -> Array:
        with np.errstate(divide="ignore"):
            return values if self.log else np.log(np.maximum(values, 0))


class Survived(Observation):
    """The structure has not failed: at any time up to `until`, or else in a test `under` known inputs.

    Args:
        until: the end of the time in service. Pf is then 0 up to that time.
        under, at: the inputs in a test, such as a proof load, and its time. The model's margin was above 0 there.

    >>> Survived(until=20), Survived(under={"load": 120}, at=20)
    (Survived(until=20), Survived(at=20, under load=120))
    """

    def __init__(self, until: float | None = None, *, under: Mapping[str, Any] | None = None, at: Any = None) -> None:
        if (until is None) == (not under) or (until is not None and at is not None):
            raise InputError("Survived takes either until, for time in service, or under and at, for a test.")
        self.until = None if until is None else checks.number("Survived: until", until)
        super().__init__(None, {"until": until, "at": at}, under)


class _Named:
    """The function that gives one quantity as it is."""

    def __init__(self, name: str) -> None:
        if not name.isidentifier():
            raise InputError(f"{name!r} is not a name. Give a formula as a function, as in lambda R: R - 0.9.")
        self.text, self.__signature__ = name, Arguments.named([name]).signature()

    def __call__(self, /, **values: Any) -> Any:
        return values[self.text]


def _needed(function: Any) -> Any:
    if function is None:
        raise InputError("An observation needs a function, or the name of an input or output.")
    return function


def _from_table(given: Mapping[tuple[str, str], Any], path: Any, reading: Mapping[str, Any]) -> dict[Any, Any]:
    """Put each column in the place of its name. A row without a measured value is no reading."""
    named = {key: name for key, name in given.items() if isinstance(name, str)}
    if not named or not isinstance(path, str | os.PathLike):
        raise InputError('table must be a file, of which some column is named, as in value="thickness", at="year".')
    table = read_table(os.path.expanduser(path), list(named.values()), **reading)
    columns = {key: table.numbers(name, named.values()) for key, name in named.items()}
    percent = {key[1]: any("%" in str(c) for c in table.cells(name, named.values())) for key, name in named.items()}
    if percent.get("std") and not percent.get("value"):
        raise InputError(f"{table.place}, column {named['', 'std']!r}: {RELATIVE_STD}")
    kept = ~np.isnan([columns["", "value"]] if ("", "value") in columns else list(columns.values())).all(axis=0)
    if not kept.any():
        raise InputError(f"{table.place} has no reading. Put one in each row.")
    for key, column in columns.items():
        for row in np.flatnonzero(kept & np.isnan(column)):
            raise InputError(f"{table.place}, row {table.rows[row][0]}: the column {named[key]!r} is empty. Fill it.")
    return {**given, **{key: column[kept] for key, column in columns.items()}}


def _numbers(given: Mapping[tuple[str, str], Any]) -> dict[tuple[str, str], Array]:
    columns = {}
    for key, values in given.items():
        if isinstance(values, str):
            raise InputError(f"{key[1]} is the text {values!r}. Give a number, or the table that has this column.")
        items = np.array(list(values) if isinstance(values, Sequence) else values, dtype=object, ndmin=1)
        checks.count(f"The number of readings in {key[1]}", len(items), most=limits.READINGS)
        columns[key] = np.array([checks.number(key[1], item) for item in items.tolist()])
    count = max(map(len, columns.values()), default=1)
    for key, column in columns.items():
        if len(column) not in (1, count):
            raise InputError(f"there are {count} readings, but {key[1]} has {len(column)} numbers. Give 1 or {count}.")
    return {key: np.broadcast_to(column, count) for key, column in columns.items()}


def _shown(values: Array) -> str:
    if not np.ptp(values):
        return f"{values[0]:.10g}"
    more = f", ... {len(values)} in all" * (len(values) > _SHOWN)
    return f"[{', '.join(f'{value:.10g}' for value in values[:_SHOWN])}{more}]"
