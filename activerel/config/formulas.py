"""A margin, and the quantities that lead to it or to a solver, written as formulas."""

import re
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.config.expression import Expression
from activerel.config.inputs import Inputs
from activerel.config.toml import Section
from activerel.errors import InputError
from activerel.problem import Margin
from activerel.problem.model import Arguments

MARGIN_KEYS = ("expression", "resistance", "load", "modes")
FORMULA_KEYS = (*MARGIN_KEYS, "define")
_ALL_OUTPUTS = "outputs"


@dataclass
class _Outputs:
    """The names that may stand for an output or follow from one. If none is `declared`, so may any that is free."""

    declared: Collection[str] | None
    taken: set[str]
    following: set[str]

    def __contains__(self, name: Any) -> bool:
        free = name not in self.taken and (self.declared is None or name in self.declared or name == _ALL_OUTPUTS)
        return free or name in self.following


class Definitions:
    """The entries of [model.define], which may use the inputs, the time, each other and a solver's `outputs`.

    With `outputs` of None, any name that is not known stands for an output.
    """

    def __init__(self, section: Section, inputs: Inputs, outputs: Sequence[str] | None = ()) -> None:
        self.section, self.inputs, self.declared = section, inputs, outputs
        self.known = [*inputs.values, *["t"] * inputs.timed]
        self.formulas: dict[str, Expression] = {}
        table = section.section("define")
        self._outputs = _Outputs(outputs, {*self.known, *table.data, "t"} - {*(outputs or ())}, set())
        for name in table.data:
            if name in (*self.known, *(outputs or ())):
                raise table.error(name, "this name is taken. Choose another.")
            self.formulas[name] = formula = self.parsed(table, name)
            self._outputs.following.update([name] * any(used in self.outputs for used in formula.names))

    @property
    def outputs(self) -> Container[str]:
        """The names that stand for outputs, or follow from them."""
        return () if self.declared == () else self._outputs

    def parsed(self, table: Section, key: str) -> Expression:
        """Read a formula that may use all that is known so far."""
        with table.at(key):
            value, known = table.data[key], [*self.known, *(self.declared or ()), *self.formulas]
            text = repr(value) if type(value) in (int, float) else table.get(key, str)
            for name in self.inputs.fields.keys() & re.findall(r"\w+", text):
                raise InputError(f"a formula cannot use the field {name}. Give it to a solver, or use Python.")
            return Expression(text, known, outputs=self.outputs)

    def behind(self, names: Iterable[str]) -> set[str]:
        """Return `names` and all that they are made of."""
        used = set(names)
        for name in reversed(self.formulas):
            used |= self.formulas[name].names if name in used else set()
        return used

    def derived(self, names: Iterable[str]) -> dict[str, "Derived"]:
        """Return the definitions that must be worked out before a call that takes `names`."""
        used = self.behind(names := list(names))
        for name in self._outputs.following.intersection(names):
            unknown = sorted(n for n in self.behind([name]) if n in self.outputs and n not in self.formulas)
            raise self.section.section("define").error(
                name, f"the solver is to be given this, so it can use only inputs and t, and not {unknown[0]!r}."
            )
        return {name: Derived(formula) for name, formula in self.formulas.items() if name in used}


class Derived:
    """One formula, as a function of the names in it."""

    def __init__(self, formula: Expression) -> None:
        self.formula, self.__signature__ = formula, Arguments.named(sorted(formula.names)).signature()
        self.text = formula.text

    def __call__(self, /, **values: Any) -> Any:
        return self.formula(values)

    def fingerprint(self) -> str:
        """Return what the formula does."""
        return self.formula.fingerprint()


class Formulas:
    """One margin "g", or "resistance" and "load", or the modes of a `system`, after the `definitions`.

    As a whole model it takes all the inputs. After a solver it takes what it uses, and the constants.
    """

    def __init__(self, margins: Mapping[str, Expression], definitions: Definitions, system: bool) -> None:
        self.margins, self.defined, self.modes = margins, definitions.formulas, list(margins) * system
        self.used = definitions.behind(name for expression in margins.values() for name in expression.names)
        free, inputs, self._whole = self.used - set(self.defined), definitions.inputs, definitions.declared == ()
        self.outputs = sorted(name for name in free if name in definitions.outputs)
        self._of_all = _ALL_OUTPUTS in self.outputs and _ALL_OUTPUTS not in (definitions.declared or ())
        self._inputs = {*definitions.known, *self.defined}
        names = [*(inputs.values if self._whole else inputs.constants), *sorted(free - {_ALL_OUTPUTS * self._of_all})]
        taken = Arguments.named(names)
        self.__signature__ = Arguments(taken.names, taken.needs, self._of_all).signature()

    def __call__(self, /, **values: Any) -> Any:
        if self._of_all:
            values[_ALL_OUTPUTS] = _all_items([value for name, value in values.items() if name not in self._inputs])
        shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()}) if self._whole else None
        for name, expression in self.defined.items():
            if name in self.used:
                values[name] = expression(values)
        margins = {name: expression(values) for name, expression in self.margins.items()}
        margins = margins if shape is None else {name: np.broadcast_to(g, shape) for name, g in margins.items()}
        return margins if self.modes else margins["g"] if "g" in margins else Margin(**margins)

    def equations(self) -> list[tuple[str, str]]:
        """Return the formulas as they were typed, each after a label."""
        labels = {"g": "Margin g", "resistance": "Resistance", "load": "Load"}
        rows = [("Margin g", "resistance − load")] * (not self.modes and "g" not in self.margins)
        rows += [(f"Mode {name}" if self.modes else labels[name], each.text) for name, each in self.margins.items()]
        return rows + [("Where", f"{name} = {each.text}") for name, each in self.defined.items()]

    def fingerprint(self) -> dict[str, Any]:
        """Return what the formulas do."""
        kinds = {"expression": self.margins, "define": self.defined}
        return {kind: {name: formula.fingerprint() for name, formula in part.items()} for kind, part in kinds.items()}


def _all_items(outputs: list[Any]) -> Any:
    """Return the outputs along the first axis. Those with one more axis than the others are arrays."""
    try:
        return np.array(outputs)
    except ValueError:
        points = min(map(np.shape, outputs), key=len)
        return np.concatenate([np.reshape(output, (-1, *points)) for output in outputs])


def read_formulas(section: Section, definitions: Definitions) -> Formulas:
    """Read the margin of [model]."""
    given = [key for key in MARGIN_KEYS if key in section]
    if given == ["modes"] and section.data["modes"]:
        margins = {name: definitions.parsed(section.section("modes"), name) for name in section.section("modes").data}
    elif given in (["expression"], ["resistance", "load"]):
        margins = {"g" if key == "expression" else key: definitions.parsed(section, key) for key in given}
    else:
        has = " and ".join(given) or "no margin"
        raise section.error("", f"it has {has}. Give expression, or resistance and load, or some modes.")
    if ("modes" in section) != ("system" in section):
        raise section.error("", 'modes and system go together. Give [model.modes] and system = "series" or "parallel".')
    return Formulas(margins, definitions, "modes" in section)
