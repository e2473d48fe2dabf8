"""A margin written as formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from activerel.config.expression import Expression
from activerel.config.inputs import Inputs
from activerel.config.toml import Section
from activerel.evaluation.signatures import signature_of
from activerel.problem import Margin

_MARGINS = ("expression", "resistance", "load", "modes")
FORMULA_KEYS = (*_MARGINS, "define")


class Formulas:
    """One margin "g", or "resistance" and "load", or the modes of a `system`, after the `defined` quantities.

    It takes all of `names`, and t only if it uses it.
    """

    def __init__(
        self, margins: Mapping[str, Expression], defined: Mapping[str, Expression], system: bool, names: Sequence[str]
    ) -> None:
        self.margins, self.defined = margins, defined
        self.modes = list(margins) * system
        self.used = {name for expression in margins.values() for name in expression.names}
        for name in reversed(list(defined)):
            self.used |= defined[name].names if name in self.used else set()
        self.__signature__ = signature_of([*names, *self.used & {"t"} - set(defined)])

    def __call__(self, /, **values: Any) -> Any:
        shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
        for name, expression in self.defined.items():
            if name in self.used:
                values[name] = expression(values)
        margins = {name: np.broadcast_to(expression(values), shape) for name, expression in self.margins.items()}
        return margins if self.modes else margins["g"] if "g" in margins else Margin(**margins)

    def fingerprint(self) -> dict[str, Any]:
        """Return what the formulas do."""
        kinds = {"expression": self.margins, "define": self.defined}
        return {kind: {name: formula.fingerprint() for name, formula in part.items()} for kind, part in kinds.items()}


def read_formulas(section: Section, inputs: Inputs, outputs: Sequence[str] = ()) -> Formulas:
    """Read the formulas of [model], which may use the inputs, the time and a solver's `outputs`."""
    known = [*inputs.values, *outputs, *["t"] * inputs.timed]
    defined: dict[str, Expression] = {}

    def parsed(table: Section, key: str) -> Expression:
        with table.at(key):
            value = table.data[key]
            return Expression(repr(value) if type(value) in (int, float) else table.get(key, str), [*known, *defined])

    for name in (definitions := section.section("define")).data:
        if name in known:
            raise definitions.error(name, "this name is taken. Choose another.")
        defined[name] = parsed(definitions, name)
    given = [key for key in _MARGINS if key in section]
    if given == ["modes"] and section.data["modes"]:
        margins = {name: parsed(section.section("modes"), name) for name in section.section("modes").data}
    elif given in (["expression"], ["resistance", "load"]):
        margins = {"g" if key == "expression" else key: parsed(section, key) for key in given}
    else:
        has = " and ".join(given) or "no margin"
        raise section.error("", f"it has {has}. Give expression, or resistance and load, or some modes.")
    if ("modes" in section) != ("system" in section):
        raise section.error("", 'modes and system go together. Give [model.modes] and system = "series" or "parallel".')
    return Formulas(margins, defined, "modes" in section, [*inputs.values, *outputs])
