"""The tables [[observations]] of a problem file."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from activerel.config.formulas import Definitions
from activerel.config.python_model import PythonModel
from activerel.config.toml import Section, as_typed
from activerel.problem import Likelihood, Measured, Positive, Survived
from activerel.problem.model import Arguments
from activerel.problem.observations import RELATIVE_STD, Observation

_SHARED = ("at", "under", "table", "sheet", "decimal")
_KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "measured": (Measured, ("value", "std", *_SHARED)),
    "positive": (Positive, _SHARED),
    "likelihood": (Likelihood, ("log", *_SHARED)),
    "survived": (Survived, ("at", "under")),
}
_PYTHON = re.compile(r"\s*(.+\.py)\s*:\s*([\w.]+)\s*")
_COMPARISON = re.compile(r"[()]|[<>]=?|[≤≥]")


class Formula:
    """The entry `key` as a function of the names in it and in [model.define]. Constants are put in unless `free`."""

    def __init__(self, section: Section, key: str, definitions: Definitions, free: Collection[str] = ()) -> None:
        known = definitions.known
        definitions.known = [*known, *free]
        try:
            self.expression = definitions.parsed(section, key)
        finally:
            definitions.known = known
        used, self.text = definitions.behind(self.expression.names), self.expression.text
        self.defined = {name: formula for name, formula in definitions.formulas.items() if name in used}
        self.constants = {k: v for k, v in definitions.inputs.constants.items() if k in used and k not in free}
        self.__signature__ = Arguments.named(sorted(used - {*self.defined, *self.constants})).signature()

    def __call__(self, /, **values: Any) -> Any:
        values |= self.constants
        for name, formula in self.defined.items():
            values[name] = formula(values)
        return self.expression(values)

    def fingerprint(self) -> list[Any]:
        """Return what the formula does."""
        return [self.constants, *(formula.fingerprint() for formula in (*self.defined.values(), self.expression))]


def read_function(
    section: Section, key: str, definitions: Definitions, free: Collection[str] = (), inequality: bool = False
) -> Callable[..., Any]:
    """Read "file.py:function" or a formula. An `inequality` such as "a <= b" becomes the difference of its sides."""
    text = section.get(key, str)
    if python := _PYTHON.fullmatch(text):
        with section.at(key):
            return PythonModel(section.path(key, python[1]), python[2], section.file.parent)
    depth, signs = 0, []
    for found in _COMPARISON.finditer(text if inequality else ""):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        signs += [found] * (not depth and found[0] != ")")
    if len(signs) > 1:
        raise section.error(key, "give each inequality on its own.")
    for sign in signs:
        sides = text[: sign.start()].strip(), text[sign.end() :].strip()
        text = "({}) - ({})".format(*sides[:: 1 if sign[0][0] in ">≥" else -1])
    return Formula(replace(section, data={key: text}), key, definitions, free)


def read_observations(root: Section, definitions: Definitions) -> list[Observation]:
    """Read a list of tables, tables by name, or one table."""
    given: Any = root.data.get("observations", [])
    if isinstance(given, dict) and not any(
        key.strip().lower() in _KINDS and not isinstance(v, dict) for key, v in given.items()
    ):
        tables = [root.section("observations").section(name) for name in given]
    else:
        listed = given if isinstance(given, list) else [given]
        numbered = replace(root, data={f"observations[{i + 1}]": table for i, table in enumerate(listed)})
        tables = [numbered.section(name) for name in numbered.data]
    return [_observation(table, definitions) for table in tables]


def _observation(section: Section, definitions: Definitions) -> Observation:
    section = section.settings(*dict.fromkeys([*_KINDS, *(key for _, keys in _KINDS.values() for key in keys)]))
    kinds = [kind for kind in _KINDS if kind in section]
    if len(kinds) != 1:
        raise section.error("", 'give one of measured, positive, likelihood and survived, as in measured = "w".')
    (kind,), options = kinds, section.settings(*kinds, *_KINDS[kinds[0]][1]).options()
    under = {name: as_typed(value) for name, value in section.section("under").data.items()}
    options |= {"under": under} | {key: section.get(key, str) for key in ("sheet", "decimal") if key in section}
    options |= {"table": section.path("table")} if "table" in section else {}
    if kind == "measured" and not options.keys() >= {"value", "std"}:
        raise section.error("", "a measurement needs its value, and std: the standard deviation of its error.")
    if "%" in str(section.data.get("std")) and not isinstance(options["std"], str) and not _in_percent(section):
        raise section.error("std", RELATIVE_STD)
    first = options.pop(kind)
    if kind == "survived":
        first = None if first is True else first
    else:
        first = read_function(section, kind, definitions, under, inequality=kind == "positive")
    with section.at():
        return _KINDS[kind][0](first, **options)


def _in_percent(section: Section) -> bool:
    """Whether the measured values are typed as percentages, as a chloride content may be."""
    value = section.data["value"]
    return "%" in str(value) and not isinstance(as_typed(value), str)
