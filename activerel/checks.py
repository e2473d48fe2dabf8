"""Checks of user-given values, with messages that name the value and the fix."""

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, TypeVar

from activerel.errors import InputError

T = TypeVar("T")


@contextmanager
def about(place: object) -> Iterator[None]:
    """Put `place` before the message of any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence with the nearest known name, or with all of them when none is near."""
    names = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(word).lower(), names, n=1)
    if near:
        return f"Did you mean {names[near[0]]!r}?"
    return f"Choose from: {', '.join(names.values())}." if names else "There is none to choose from."


def choose(what: str, name: object, table: Mapping[str, T]) -> T:
    """Look `name` up in `table`, whatever its letter case and whether it uses '-' or '_'."""
    key = str(name).strip().lower().replace("_", "-")
    if key not in table:
        raise InputError(f"Unknown {what} {name!r}. {suggestion(name, table)}")
    return table[key]


def one_of(what: str, name: object, names: Iterable[str]) -> str:
    """Return the one of `names` that `name` stands for, as leniently as `choose`."""
    return choose(what, name, {known: known for known in names})


def number(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float above zero."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 <= value < 100 else ""
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}.{hint}")
    return float(value)


def count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int within bounds; a whole float such as 1e6 serves."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and value > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}. Choose a smaller value.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def set_option(owner: Any, name: str, check: Callable[..., Any], *bounds: Any, **limits: Any) -> None:
    """Check an option of a frozen dataclass, and store it in its plain form. A default of None may stay."""
    value = getattr(owner, name)
    if value is not None or getattr(type(owner), name) is not None:
        object.__setattr__(owner, name, check(name, value, *bounds, **limits))
