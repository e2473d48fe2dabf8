"""The methods of a comparison: each a method with some options set, and grids of them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from activerel import checks, limits
from activerel.analysis import method_for
from activerel.config.python_model import PythonModel
from activerel.errors import InputError
from activerel.method import Method


@dataclass(frozen=True)
class PartInFile:
    """A user's function or class, which each process loads from its file."""

    file: Path
    name: str

    def load(self) -> Any:
        """Run the file as it is now, and return the part."""
        return PythonModel(self.file, self.name, self.file.parent).__wrapped__

    def __str__(self) -> str:
        return f"{self.file.name}:{self.name}"


@dataclass(frozen=True)
class Variant:
    """A method with options, under its label in the tables. The option `on` is "model" or "surrogate"."""

    label: str
    method: str | Method
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.configured()

    def configured(self) -> Method:
        """Return the method object to run."""
        options = {key: v.load() if isinstance(v, PartInFile) else v for key, v in self.options.items()}
        on = options.pop("on", None)
        return method_for(self.method, on, options)

    @property
    def settings(self) -> str:
        """The method's name and the options that were set, in full."""
        return ", ".join([_name(self.method), *(f"{key} = {_name(value)}" for key, value in self.options.items())])


def grid(method: Any = "auto", *, label: str | None = None, **options: Any) -> list[Variant]:
    """Return a variant for each combination of the `options` that are given as lists, `method` among them.

    The option `times` is a list itself, so only a list of lists varies it. Each label names the method and the options;
    given `label`, it is that and whatever varies.

    >>> [variant.label for variant in grid("silk", learning=["u", "eff"])]
    ['silk (u)', 'silk (eff)']
    """
    axes = {key: _choices(key, value) for key, value in ({"method": method} | options).items()}
    checks.count("The number of combinations", math.prod(map(len, axes.values())), most=limits.GRID_COMBINATIONS)
    variants = []
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        shown = [key for key in axes if (len(axes[key]) > 1 if label else key != "method")]
        words = ", ".join(_word(key, chosen[key]) for key in shown)
        base = chosen.pop("method")
        name = f"{label or _name(base)} ({words})" if words else label or _name(base)
        try:
            variants.append(Variant(name, base, chosen))
        except InputError as error:
            raise InputError(f"{name}: {error}" if words else str(error)) from None
    return variants


def as_variants(given: Any) -> list[Variant]:
    """Return the variants for names, method objects and grids, in a list or in a dict by label."""
    if isinstance(given, Mapping):
        return [variant for label, method in given.items() for variant in grid(method, label=str(label))]
    if isinstance(given, list | tuple):
        return [variant for item in given for variant in as_variants(item)]
    return [given] if isinstance(given, Variant) else grid(given)


def _choices(key: str, value: Any) -> list[Any]:
    listed = isinstance(value, list | tuple | range)
    if not listed or (key == "times" and not any(isinstance(item, list | tuple) for item in value)):
        return [value]
    if not len(value):
        raise InputError(f"{key} is an empty list. Give it at least one value, or remove it.")
    return list(value)


def _name(value: Any) -> str:
    own = isinstance(value, str | PartInFile)
    return str(value) if own else getattr(value, "name", None) or getattr(value, "__name__", None) or repr(value)


def _word(key: str, value: Any) -> str:
    if key == "on":
        return f"on {value}"
    if isinstance(value, str | PartInFile) or callable(value) or key == "method":
        word = _name(value).rpartition(":")[2]
        return f"{key} none" if word == "none" else word
    return f"{key} {_name(value)}"
