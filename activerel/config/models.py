"""The table [model] of a problem file."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.config.expression import Expression
from activerel.config.inputs import Inputs
from activerel.config.python_model import PythonModel
from activerel.config.toml import Section
from activerel.problem import Margin

_FORMULAS = ("expression", "resistance", "load", "modes", "define")
_KEYS = {"python": ("vectorized",)}


@dataclass(frozen=True)
class Formulas:
    """A model made of expressions: one margin "g", or "resistance" and "load", or the modes of a `system`."""

    margins: Mapping[str, Expression]
    defined: Mapping[str, Expression]
    system: bool
    takes_time: bool

    def __call__(self, /, **values: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        for name, expression in self.defined.items():
            values[name] = expression(values)
        margins = {name: np.broadcast_to(expression(values), shape) for name, expression in self.margins.items()}
        return margins if self.system else margins["g"] if "g" in margins else Margin(**margins)


@dataclass(frozen=True)
class Model:
    """What [model] says. `modes` are the names of a system's modes, where the file gives them."""

    function: Callable[..., Any] | None
    inputs: dict[str, Any]
    vectorized: bool = False
    modes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def read_model(section: Section, inputs: Inputs) -> Model:
    """Read [model]. With none, the problem serves for ask and tell."""
    section = section.settings("system", *_FORMULAS, *_KEYS, *(key for keys in _KEYS.values() for key in keys))
    if "python" in section:
        return _python(section.settings("python", "system", "vectorized"), inputs)
    if not any(key in section for key in _FORMULAS) or isinstance(section.data.get("modes"), list):
        return Model(None, inputs.values, modes=section.settings("system", "modes").texts("modes"))
    formulas, used = _formulas(section, [*inputs.values, *["t"] * inputs.timed])
    unused = [name for name in inputs.values if name not in used | inputs.helpers]
    warnings = [f"The model does not use the input {name}, which has no effect on Pf." for name in unused]
    return Model(formulas, inputs.values, True, list(formulas.margins) if formulas.system else (), warnings)


def _python(section: Section, inputs: Inputs) -> Model:
    source, _, name = section.get("python", str).rpartition(":")
    if not source or not name.strip().replace(".", "_").isidentifier():
        raise section.error("python", 'name a file and a function in it, as in "beam.py:margin".')
    with section.at("python"):
        function = PythonModel(
            section.path("python", source) if source.strip().endswith(".py") else source.strip(),
            name.strip(),
            section.file.parent,
        )
    parameters = inspect.signature(function).parameters
    values = {k: v for k, v in inputs.values.items() if k in parameters or k not in inputs.helpers}
    return Model(function, values, section.get("vectorized", bool, False))


def _formulas(section: Section, known: list[str]) -> tuple[Formulas, set[str]]:
    def parsed(table: Section, key: str) -> Expression:
        with table.at(key):
            value = table.data[key]
            return Expression(repr(value) if type(value) in (int, float) else table.get(key, str), [*known, *defined])

    defined: dict[str, Expression] = {}
    for name in (definitions := section.section("define")).data:
        if name in known:
            raise definitions.error(name, "this name is taken by an input. Choose another.")
        defined[name] = parsed(definitions, name)
    given = [key for key in _FORMULAS[:4] if key in section]
    if given == ["modes"] and section.data["modes"]:
        margins = {name: parsed(section.section("modes"), name) for name in section.section("modes").data}
    elif given in (["expression"], ["resistance", "load"]):
        margins = {"g" if key == "expression" else key: parsed(section, key) for key in given}
    else:
        raise section.error(
            "", f"it has {' and '.join(given) or 'no margin'}. Give expression, or resistance and load, or modes."
        )
    if ("modes" in section) != ("system" in section):
        raise section.error(
            "", 'modes and system go together. Give [model.modes] with system = "series" or "parallel".'
        )
    used = {name for expression in margins.values() for name in expression.names}
    for name in reversed(defined):
        used |= defined[name].names if name in used else set()
    return Formulas(margins, defined, "modes" in section, "t" in used), used
