"""The table [model] of a problem file."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import activerel.problem
from activerel import checks
from activerel.config.formulas import FORMULA_KEYS, MARGIN_KEYS, Definitions, Formulas, read_formulas
from activerel.config.inputs import Inputs
from activerel.config.python_model import PythonModel
from activerel.config.toml import Section, as_typed
from activerel.evaluation import Command, Output, UMBridge
from activerel.problem.model import Arguments, Wrapper, array_of, model_in

_PHRASES = ("require", "forbid")
_AROUND = ("outputs", "margin", "history", *FORMULA_KEYS)
_KEYS = {
    "python": ("vectorized", "inputs", *_AROUND),
    "command": ("template", "output", "files", "timeout", "folder", "keep", *_PHRASES, *_AROUND),
    "umbridge": ("name", "inputs", "config", "timeout", *_AROUND),
}
_BY_HAND = ("inputs", *_AROUND)
_COMMON = ("system", "version")


@dataclass(frozen=True)
class Model:
    """What [model] says. `modes` are the names of a system's modes, where the file gives them."""

    function: Callable[..., Any] | None
    inputs: Mapping[str, Any]
    vectorized: bool = False
    modes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Versioned(Wrapper):
    """A model with a label that the user changes when it changes in ways that cannot be seen from here."""

    def __init__(self, model: Callable[..., Any], version: str) -> None:
        self.__wrapped__, self.version = model, version

    def __call__(self, /, **inputs: Any) -> Any:
        return self.__wrapped__(**inputs)

    def labels(self) -> dict[str, Any]:
        return {"version": self.version}

    def fingerprint(self) -> dict[str, Any]:
        """Return the model and its label."""
        return {"": self.__wrapped__} | self.labels()


def read_model(section: Section, inputs: Inputs, runs: Path | None) -> Model:
    """Read [model]. With none, the problem serves for ask and tell. `runs` is the default folder of a command."""
    section.settings(*_COMMON, *_KEYS, *(key for keys in _KEYS.values() for key in keys))
    kinds = [kind for kind in _KEYS if kind in section]
    if len(kinds) > 1:
        raise section.error("", f"it has {' and '.join(kinds)}. Keep one of them.")
    if kinds or "inputs" in section or "outputs" in section:
        model = _with_solver(
            section.settings(*_COMMON, *kinds, *(_KEYS[kinds[0]] if kinds else _BY_HAND)), inputs, runs
        )
    elif _has_formulas(section) or "define" in section:
        section.settings(*_COMMON, *FORMULA_KEYS)
        formulas = read_formulas(section, Definitions(section, inputs))
        model = Model(formulas, inputs.values, True, formulas.modes, _unused(inputs, formulas.used))
    else:
        return Model(None, inputs.values, modes=section.settings("system", "modes").texts("modes"))
    if model.function and "version" in section:
        return replace(model, function=Versioned(model.function, str(section.data["version"])))
    return model


def _unused(inputs: Inputs, used: Collection[str]) -> list[str]:
    idle = [name for name in inputs.values if name not in used and name not in inputs.helpers]
    return [f"The model does not use the input {name}, which has no effect on Pf." for name in idle]


def _has_formulas(section: Section) -> bool:
    return any(key in section for key in MARGIN_KEYS) and not isinstance(section.data.get("modes"), list)


def _function(section: Section, key: str, earlier: PythonModel | None = None) -> PythonModel:
    text, _, name = (part.strip() for part in section.get(key, str).rpartition(":"))
    if not text or not name.replace(".", "_").isidentifier():
        formula = " A formula goes in expression." * (key == "margin")
        raise section.error(key, f'name a file and a function in it, as in "beam.py:margin".{formula}')
    with section.at(key):
        source = section.path(key, text) if text.endswith(".py") else text
        return earlier.beside(source, name) if earlier else PythonModel(source, name, section.file.parent)


def _plain(function: PythonModel, section: Section, inputs: Inputs) -> Model:
    with section.at("python"):
        taken = Arguments.of(function, "The model").among(inputs.values)
    values = {name: value for name, value in inputs.values.items() if name in taken or name not in inputs.helpers}
    return Model(function, values, section.get("vectorized", bool, False))


def _with_solver(section: Section, inputs: Inputs, runs: Path | None) -> Model:
    """Read a Python function, a program, a server or a solver that is run by hand, and what stands around it."""
    solver = _function(section, "python") if "python" in section else None
    if solver and not any(key in section for key in _BY_HAND):
        return _plain(solver, section, inputs)
    external, inner = "command" in section or "umbridge" in section, model_in(solver)
    outputs: Any = _outputs(section) if "command" in section else section.texts("outputs") or ["output"] * external
    history = section.get("history", bool, False) or bool(inner and inner.history)
    names = [array_of(name)[0] for name in outputs or (inner and inner.declared) or ()]
    steps = names.count("t") * (history and "command" not in section)  # the solver's own
    names = [name for name in names if name != "t" or not steps]
    for name in set(names) & {*inputs.values, *["t"] * inputs.timed}:
        raise section.error("outputs", f"the name {name!r} is taken by an input. Choose another.")
    definitions = Definitions(section, inputs, names or None)
    margin = _margin(section, definitions, solver)
    if not margin and outputs and (len(outputs) - steps > 1) != ("system" in section):
        raise section.error("", "give one output, or several with an expression of them or as the modes of a system.")
    sent = _sent(section, definitions, solver, runs)
    known = [*definitions.known, *definitions.formulas]
    for name in set(sent.needs) - {*known, *(key for owner, f in inputs.fields.items() for key in f.nodes(owner))}:
        raise section.error(
            "", f"the solver is to be given {name!r}, which is no input. {checks.suggestion(name, known)}"
        )
    reads = Arguments.of(margin, "The margin") if margin and not isinstance(margin, Formulas) else Arguments()
    wanted = [*sent.among(definitions.known), *(name for name in (*sent.names, *reads.names) if name in known)]
    derived = definitions.derived(wanted)
    used = definitions.behind(wanted) | (margin.used if isinstance(margin, Formulas) else {*reads.among(known)})
    for name in inputs.values.keys() - used - inputs.constants.keys() - inputs.helpers:  # too dear for a warning
        fix = f"Put {{{{{name}}}}} in a template or the command" if "command" in section else "Use it"
        raise section.error("", f"the input {name} never reaches the solver or the margin. {fix}, or remove it.")
    around: dict[str, Any] = {"margin": margin, "derived": derived, "history": history}
    function: Callable[..., Any]
    with section.at():
        if "command" in section:
            function = _command(section, runs, output=outputs, **around)
        elif "umbridge" in section:
            server = {"url": section.get("umbridge", str), "name": section.get("name", str, "forward")}
            settings = {"config": section.get("config", dict), "timeout": as_typed(section.data.get("timeout"))}
            function = UMBridge(**server, inputs=sent.names, outputs=outputs, **settings, **around)
        else:
            listed = section.texts("inputs") or None
            function = activerel.problem.Model(solver, inputs=listed, outputs=outputs or None, **around)
    modes = margin.modes if isinstance(margin, Formulas) else section.texts("modes") if "modes" in section else []
    modes = modes or [name for name in outputs if name != "t" or not steps] * (not margin and "system" in section)
    values = {name: value for name, value in inputs.values.items() if isinstance(margin, Formulas) or name in used}
    return Model(function, values, section.get("vectorized", bool, False), modes, _unused(inputs, used))


def _margin(section: Section, definitions: Definitions, solver: PythonModel | None) -> Formulas | PythonModel | None:
    if "margin" in section:
        if _has_formulas(section):
            raise section.error("", "it has a margin in Python and one as a formula. Keep one of them.")
        return _function(section, "margin", solver)
    margin = read_formulas(section, definitions) if _has_formulas(section) else None
    if margin and not margin.outputs:
        names = " or ".join(definitions.declared or ["an output's name, or output if the solver returns one number"])
        raise section.error("", f"the margin uses none of the outputs. Write it with {names}.")
    return margin


def _sent(section: Section, definitions: Definitions, solver: PythonModel | None, runs: Path | None) -> Arguments:
    """Return what the solver takes."""
    with section.at():
        if "command" in section:
            return _command(section, runs).takes
        if "inputs" in section or "umbridge" in section:
            names = tuple(section.texts("inputs") or definitions.known)
            return Arguments(names, names)
        if solver:
            return Arguments.of(solver, "The solver")
    raise section.error("", 'name what your solver takes, as in inputs = ["load", "thickness"].')


def _command(section: Section, runs: Path | None, **parts: Any) -> Command:
    words = section.data["command"]
    return Command(
        [str(word) for word in words] if isinstance(words, list) else "",
        template=[section.path("template", text).absolute() for text in section.texts("template")],
        files=[section.path("files", text).absolute() for text in section.texts("files")],
        folder=(section.path("folder") if "folder" in section else runs or section.file.parent).absolute(),
        keep=section.get("keep", bool, False),
        home=section.file.parent,
        timeout=as_typed(section.data.get("timeout")),
        **{key: section.data[key] for key in _PHRASES if key in section},
        **parts,
    )


def _outputs(section: Section) -> dict[str, Output]:
    if "output" in section and "outputs" in section:
        raise section.error("", "it has output and outputs. Keep one of them.")
    named = section.section("outputs")
    found = {}
    for table, name in [(named, name) for name in named.data] or [(section, "output")]:
        if isinstance(table.data.get(name), str):
            table = replace(table, data={name: {"file": table.data[name]}})
        entry = table.section(name).settings("file", "key", "column", "pattern", "pick", "decimal", "time")
        with entry.at():
            found[name] = Output(**{key: entry.get(key, str) for key in entry.data})
    return found
