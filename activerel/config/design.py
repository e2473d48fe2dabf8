"""The table [design] of a problem file."""

from dataclasses import replace
from typing import Any

from activerel import checks
from activerel.config.expression import Expression
from activerel.config.formulas import Definitions
from activerel.config.inputs import Inputs, is_constant
from activerel.config.observations import read_function
from activerel.config.toml import Section, as_typed
from activerel.problem import Problem
from activerel.sizing.space import DesignSpace
from activerel.sizing.targets import check_modes, read_targets

_TARGETS = ("target_beta", "target_pf")


def design_section(root: Section) -> Section:
    """Return [design], with its keys checked."""
    return root.section("design").settings("variables", *_TARGETS, "cost", "constraints")


def read_inputs(root: Section, timed: bool) -> Inputs:
    """Read [inputs]. Where the parameters of an input use a design variable, they stay functions of it."""
    section, variables = root.section("inputs"), design_section(root).section("variables")
    inputs = Inputs(section, timed)
    for name in variables.data:
        if name not in inputs.constants:
            fix = checks.suggestion(name, inputs.constants)
            raise variables.error(name, f"a design variable must be a number under [inputs]. {fix}")
    if not (followed := inputs.helpers & variables.data.keys()):
        return inputs
    for name in (name for name, value in section.data.items() if is_constant(value)):
        text = (
            section.section(name).settings().data["value"]
            if isinstance(section.data[name], dict)
            else section.data[name]
        )
        used = Expression(text, inputs.constants).names & followed if isinstance(as_typed(text), str) else ()
        for variable in used:
            raise section.error(
                name, f"a constant cannot follow the design variable {variable}. Move it to [model.define]."
            )
    stand_ins = dict.fromkeys(followed, {"distribution": "normal", "mean": 0, "std": 1})  # noqa: RUF024
    varying = Inputs(replace(section, data={**section.data, **stand_ins}), timed)
    inputs.values |= {name: value for name, value in varying.values.items() if name not in inputs.constants}
    return inputs


def read_design(root: Section, problem: Problem, definitions: Definitions, modes: Any) -> dict[str, Any]:
    """Return the arguments of `design` after the problem, or none if the file has no [design]."""
    if "design" not in root:
        return {}
    section = design_section(root)
    table = section.section("variables")
    if not table.data:
        raise section.error("", "it needs [design.variables], with a line such as b = { low = 150, high = 350 }.")
    found: dict[str, Any] = {"variables": {name: _variable(table, name) for name in table.data}}
    for key in (key for key in _TARGETS if key in section):
        given = section.data[key]
        found[key] = {mode: as_typed(v) for mode, v in given.items()} if isinstance(given, dict) else as_typed(given)
    if "cost" in section:
        found["cost"] = read_function(section, "cost", definitions, table.data)
    found["constraints"] = [
        read_function(replace(section, data={"constraints": text}), "constraints", definitions, table.data, True)
        for text in section.texts("constraints")
    ]
    with section.at():
        targets = read_targets(problem, found.get("target_pf"), found.get("target_beta"))
        check_modes(targets if modes else (), modes)
        DesignSpace(problem, found["variables"], found.get("cost"), found["constraints"])
    return found


def _variable(table: Section, name: str) -> Any:
    if not isinstance(table.data[name], dict):
        return as_typed(table.data[name])
    given = table.section(name).settings("low", "high", "sizes").options()
    if given.keys() == {"low", "high"}:
        return given["low"], given["high"]
    if given.keys() != {"sizes"} or not isinstance(given["sizes"], list):
        raise table.error(name, "give either low and high, or a list of sizes.")
    with table.at(name):
        return {size for size in given["sizes"] if checks.number("each size", size) == size}
