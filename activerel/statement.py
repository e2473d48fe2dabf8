"""A model as a checker reads it: its formulas, functions, command or server, and the checksums of its files."""

import ast
import functools
import hashlib
import inspect
import linecache
import os
import re
import shlex
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from activerel.evaluation import Command, UMBridge
from activerel.problem import Problem
from activerel.problem.model import Model, Wrapper, model_in
from activerel.problem.over_fields import over_fields

_LONGEST_FORMULA = 400


class Statement:
    """`rows` of a label and a text, and `files` with the SHA-256 of each by its path."""

    def __init__(self) -> None:
        self.rows: list[list[str]] = []
        self.files: dict[str, str] = {}

    @classmethod
    def of(cls, problem: Problem) -> "Statement":
        """State the model of a problem, without calling it."""
        statement = cls()
        statement.add("Margin g", problem.model)
        return statement

    def add(self, label: str, part: Any, result: str = "") -> None:
        """State a model or a function under `label`. `result` is the name of what it gives."""
        part = over_fields(part, {})
        if isinstance(part, Wrapper):
            self.add(label, part.__wrapped__, result)
            self.rows += [[key.capitalize(), str(value)] for key, value in part.labels().items()]
        elif model := model_in(part):
            self._model(model)
        elif part is None:
            self._row(label, "From a model that was run by hand")
        elif type(part).__module__.startswith("activerel.config"):
            for name, text in part.equations() if hasattr(part, "equations") else [("", part.text)]:
                self._row(name or label, f"{result} = " * bool(result) + " ".join(text.split()))
        else:
            self._row(label, f"{result} = " * bool(result) + self._function(part))

    def _row(self, label: str, text: str) -> None:
        self.rows += [[label, text]] * ([label, text] not in self.rows)

    def _model(self, model: Model) -> None:
        if model.margin:
            self.add("Margin g", model.margin)
        else:
            self._row("Margin g", "What the solver returns")
        for name, function in model.derived.items():
            self.add("Where", function, name)
        self._solver(model)
        if model.history:
            self._row("One call", "A run over the whole period")

    def _solver(self, model: Model) -> None:
        if isinstance(model, Command):
            self._command(model)
        elif isinstance(model, UMBridge):
            address = re.sub("//[^/]*@", "//", model.url)  # without a password
            config = f", with {model.config}" * bool(model.config)
            self._row("Solver", f"The UM-Bridge model {model.name!r} at {address}{config}")
        elif inner := model_in(model.function):
            self._solver(inner)
        else:
            self.add("Solver", model.function)
        if not model.takes.open_ended:
            self._row("Solver takes", ", ".join(model.takes.names) or "nothing")
        if model.declared and not isinstance(model, Command):
            self._row("Solver gives", ", ".join(model.declared))

    def _command(self, command: Command) -> None:
        named = [word for word in command.arguments if os.path.isabs(word) and os.path.isfile(word)]
        self._row("Command", shlex.join(_shown(word) if word in named else word for word in command.arguments))
        for name, output in command.outputs.items():
            how = [f"{key} {value}" for key, value in asdict(output).items() if value and key != "file"]
            self._row(f"Output {name}", "; ".join([f"From {output.file}", *how]))
        self.files |= {_shown(path): digest for path, digest in command.template_checksums.items()}
        self.files |= checksums([*command.files, *named, *filter(None, [shutil.which(command.arguments[0])])])

    def _function(self, function: Any) -> str:
        """Return its name and place, after its formula if it is one expression."""
        if isinstance(function, functools.partial):
            fixed = [*map(_value, function.args), *(f"{k}={_value(v)}" for k, v in function.keywords.items())]
            return f"{self._function(function.func)}, with {', '.join(fixed)}"
        function = function.pyfunc if isinstance(function, np.vectorize) else function
        if inspect.isroutine(inner := inspect.unwrap(function)) and hasattr(inner, "__name__"):
            name = f"Python function {inner.__name__}".replace("function <lambda>", "lambda")
        else:
            name, inner = f"Python object of the class {type(inner).__name__}", type(inner).__call__
        code = getattr(inner, "__code__", None)
        if isinstance(code, CodeType) and os.path.isfile(code.co_filename):
            name += f" in {_shown(code.co_filename)}, line {code.co_firstlineno}"
            edited = dict.fromkeys([_shown(code.co_filename)], "none: the file differs from what Python has loaded")
            self.files |= edited if _is_edited(code) else checksums([code.co_filename])
        return f"{formula}  ({name})" if (formula := formula_of(function)) else name


def formula_of(function: Any) -> str:
    """Return the expression that a Python function consists of. It is empty unless the source is surely what runs."""
    if not inspect.isfunction(function) or hasattr(function, "__wrapped__"):
        return ""
    code = function.__code__
    codes, nodes = _source_of(code)
    places = [(line, column) for line, _, column, _ in code.co_positions() if line and column]
    found = [
        body
        for node, body in nodes
        if (node.lineno, getattr(node, "name", "<lambda>")) == (code.co_firstlineno, code.co_name)
        and any((body.lineno, body.col_offset) <= place < (body.end_lineno, body.end_col_offset) for place in places)
    ]
    text = ast.unparse(found[0]) if len(found) == 1 and code in codes else ""
    return text * (len(text) <= _LONGEST_FORMULA)


def _is_edited(code: CodeType) -> bool:
    """Whether the file holds another function than the one that runs. An import hook's own names hide that."""
    codes = _source_of(code)[0]
    return bool(codes) and code not in codes and all(name.isidentifier() for name in code.co_names)


def _source_of(code: CodeType) -> tuple[set[CodeType], list[tuple[Any, ast.expr]]]:
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename))  # empty if it is lost, or not UTF-8
    return _parsed(source) if source else (set(), [])


@functools.lru_cache(maxsize=8)
def _parsed(source: str) -> tuple[set[CodeType], list[tuple[Any, ast.expr]]]:
    """Return the compiled functions of a source, and those that are one expression, each with that expression."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            codes = set(_within(compile(tree, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError, RecursionError):
        return set(), []
    nodes: list[tuple[Any, ast.expr]] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda):
            nodes.append((node, node.body))
        elif isinstance(node, ast.FunctionDef):
            body = node.body[ast.get_docstring(node) is not None :]
            if len(body) == 1 and isinstance(body[0], ast.Return) and body[0].value:
                nodes.append((node, body[0].value))
    return codes, nodes


def _within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _within(constant)


def _value(value: Any) -> str:
    return repr(value) if isinstance(value, str | int | float) else f"<{type(value).__name__}>"


def checksums(places: Iterable[str | Path]) -> dict[str, str]:
    """Return the SHA-256 of each file, and of each file in a folder, as `sha256sum` gives it."""
    found = {}
    for place in map(Path, places):
        for path in sorted(place.rglob("*")) if place.is_dir() else [place]:
            if path.is_file() and "__pycache__" not in path.parts:
                found[_shown(path)] = "cannot be read"
                with suppress(OSError), path.open("rb") as file:
                    found[_shown(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _shown(path: str | Path) -> str:
    """Return the path from the working folder, if it lies in that."""
    path = Path(os.path.abspath(path))
    with suppress(ValueError, OSError):
        path = path.relative_to(Path.cwd())
    return path.as_posix()
