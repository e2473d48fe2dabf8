"""The table [model] of a problem file."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from activerel import checks
from activerel.config.formulas import FORMULA_KEYS, Formulas, read_formulas
from activerel.config.inputs import Inputs
from activerel.config.python_model import PythonModel
from activerel.config.toml import Section, as_typed
from activerel.evaluation import Command, Output, UMBridge

_PHRASES = ("require", "forbid")
_KEYS = {
    "python": ("vectorized",),
    "command": ("template", "output", "outputs", "files", "timeout", "folder", "keep", *_PHRASES, *FORMULA_KEYS),
    "umbridge": ("name", "inputs", "outputs", "config", "timeout", *FORMULA_KEYS),
}
_COMMON = ("system", "version")


@dataclass(frozen=True)
class Model:
    """What [model] says. `modes` are the names of a system's modes, where the file gives them."""

    function: Callable[..., Any] | None
    inputs: Mapping[str, Any]
    vectorized: bool = False
    modes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Versioned:
    """A model with a label that the user changes when it changes in ways that cannot be seen from here."""

    def __init__(self, model: Callable[..., Any], version: str) -> None:
        self.__wrapped__, self.version = model, version

    def __call__(self, /, **inputs: Any) -> Any:
        return self.__wrapped__(**inputs)

    def fingerprint(self) -> dict[str, Any]:
        """Return the model and its label."""
        return {"": self.__wrapped__, "version": self.version}


def read_model(section: Section, inputs: Inputs, runs: Path | None) -> Model:
    """Read [model]. With none, the problem serves for ask and tell. `runs` is the default folder of a command."""
    section.settings(*_COMMON, *_KEYS, *(key for keys in _KEYS.values() for key in keys))
    kinds = [kind for kind in _KEYS if kind in section]
    if len(kinds) > 1:
        raise section.error("", f"it has {' and '.join(kinds)}. Keep one of them.")
    has_formulas = any(key in section for key in FORMULA_KEYS) and not isinstance(section.data.get("modes"), list)
    if not kinds and not has_formulas:
        return Model(None, inputs.values, modes=section.settings("system", "modes").texts("modes"))
    section.settings(*_COMMON, *kinds, *(_KEYS[kinds[0]] if kinds else FORMULA_KEYS))
    if kinds == ["python"]:
        model = _python(section, inputs)
    elif kinds:
        model = _external(section, inputs, has_formulas, runs)
    else:
        formulas = read_formulas(section, inputs)
        model = Model(formulas, inputs.values, True, formulas.modes, _unused(inputs, formulas.used))
    if model.function and "version" in section:
        return replace(model, function=Versioned(model.function, str(section.data["version"])))
    return model


def _unused(inputs: Inputs, used: Collection[str]) -> list[str]:
    idle = [name for name in inputs.values if name not in used and name not in inputs.helpers]
    return [f"The model does not use the input {name}, which has no effect on Pf." for name in idle]


def _python(section: Section, inputs: Inputs) -> Model:
    source, _, name = (part.strip() for part in section.get("python", str).rpartition(":"))
    if not source or not name.replace(".", "_").isidentifier():
        raise section.error("python", 'name a file and a function in it, as in "beam.py:margin".')
    with section.at("python"):
        function = PythonModel(
            section.path("python", source) if source.endswith(".py") else source, name, section.file.parent
        )
    parameters = inspect.signature(function).parameters
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    values = {k: v for k, v in inputs.values.items() if open_ended or k in parameters or k not in inputs.helpers}
    return Model(function, values, section.get("vectorized", bool, False))


def _external(section: Section, inputs: Inputs, has_formulas: bool, runs: Path | None) -> Model:
    outputs: Any = _outputs(section) if "command" in section else section.texts("outputs") or ["output"]
    for name in set(outputs) & {*inputs.values, *["t"] * inputs.timed}:
        raise section.error("outputs", f"the name {name!r} is taken by an input. Choose another.")
    margin: Formulas | None = read_formulas(section, inputs, list(outputs)) if has_formulas else None
    if margin and not margin.used & set(outputs):
        raise section.error("", f"the margin uses none of the outputs. Use {' or '.join(outputs)} in it.")
    if not margin and (len(outputs) > 1) != ("system" in section):
        raise section.error("", "give one output, or several with an expression of them or as the modes of a system.")
    common = {"margin": margin, "timeout": as_typed(section.data.get("timeout"))}
    function: Callable[..., Any]
    with section.at():
        if "command" in section:
            words = section.data["command"]
            function = Command(
                [str(word) for word in words] if isinstance(words, list) else "",
                template=[section.path("template", text).absolute() for text in section.texts("template")],
                files=[section.path("files", text).absolute() for text in section.texts("files")],
                output=outputs,
                folder=(section.path("folder") if "folder" in section else runs or section.file.parent).absolute(),
                keep=section.get("keep", bool, False),
                home=section.file.parent,
                **{key: section.data[key] for key in _PHRASES if key in section},
                **common,
            )
            sent = function.fields
        else:
            sent = section.texts("inputs") or [*inputs.values, *["t"] * inputs.timed]
            url, name, config = (
                section.get("umbridge", str),
                section.get("name", str, "forward"),
                section.get("config", dict),
            )
            function = UMBridge(url, name, inputs=sent, outputs=outputs, config=config, **common)
    known = [*inputs.values, *["t"] * inputs.timed]
    for name in set(sent) - set(known):
        raise section.error(
            "", f"the solver is to be given {name!r}, which is no input. {checks.suggestion(name, known)}"
        )
    used = {*sent, *(margin.used if margin else ())}
    for name in inputs.values.keys() - used - inputs.constants.keys():  # too dear a slip for a mere warning
        raise section.error("", f"the input {name} never reaches the solver or the margin. Use it, or remove it.")
    modes = margin.modes if margin else list(outputs) * ("system" in section)
    values = {name: value for name, value in inputs.values.items() if margin or name in used}
    return Model(function, values, False, modes, _unused(inputs, used))


def _outputs(section: Section) -> dict[str, Output]:
    if "output" in section and "outputs" in section:
        raise section.error("", "it has output and outputs. Keep one of them.")
    named = section.section("outputs")
    found = {}
    for table, name in [(named, name) for name in named.data] or [(section, "output")]:
        if isinstance(table.data.get(name), str):
            table = replace(table, data={name: {"file": table.data[name]}})
        entry = table.section(name).settings("file", "key", "column", "pattern", "pick", "decimal")
        with entry.at():
            found[name] = Output(**{key: entry.get(key, str) for key in entry.data})
    return found
