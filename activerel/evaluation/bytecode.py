"""What a function's byte code does, whose it is, and whether it looks outside the process."""

import ast
import bisect
import dis
import functools
import os
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_INSTALLED = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
    os.path.dirname(os.__file__),
)
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
# Installed packages that compute from their arguments alone, but for names such as `load`. Any other may do anything.
_COMPUTING = re.compile(r"activerel|numpy|scipy|pandas|torch|gpytorch|botorch|sklearn|skfem|numba|sympy|mpmath")
_CONNECTING = re.compile(
    r"_?(subprocess|socket|ssl|http|urllib|xmlrpc|ftplib|asyncio|ctypes|sqlite3|dbm|shelve|mmap|zipfile|tarfile|"
    r"fileinput|linecache|importlib|pkgutil|runpy|multiprocessing|concurrent|queue|winreg)"
)
_READING = re.compile(
    r"load(txt|mat|_\w+)?|\w*read(_\w+|er)?|genfromtxt|from_?file|memmap|_?[Ee]nvironb?|getenvb?|argv|stdin|"
    r"system|popen|exec[lv]\w*|(posix_)?spawn\w*|parse(_\w+)?"
)
_READING_BUILTINS = frozenset({"eval", "exec", "globals", "input", "__import__"})
_READING_METHODS = frozenset({"read", "read_text", "read_bytes", "readline", "readlines", "parse_args", "__globals__"})


def package_of(module: str | None) -> str:
    """Return the first part of a dotted name."""
    return (module or "").partition(".")[0]


def installed(file: str) -> bool:
    """Whether a file belongs to Python or to an installed package."""
    return file.startswith(_INSTALLED) or "site-packages" in file or "dist-packages" in file


def is_own(module: str | None, home: str, file: str | None = None) -> bool:
    """Whether a module is the user's: not installed, or in the package `home` of the model itself."""
    package = package_of(module)
    if package == "activerel":
        return str(module).startswith("activerel.benchmarks")
    names = getattr(sys.modules.get(package), "__dict__", {})
    file = file or names.get("__file__") or next(iter(names.get("__path__", ())), None)
    if package in sys.stdlib_module_names or package == "numpy":  # the user's wave.py hides Python's
        return bool(file) and str(file).endswith(".py") and not installed(str(file))
    return package in (home, "__main__") or not file or not installed(str(file))


def looks_outside(name: str) -> bool:
    """Whether the installed thing of this dotted name may bring in data that are not among its arguments."""
    package, *rest = name.split(".")
    known = not _CONNECTING.fullmatch(package) if package in sys.stdlib_module_names else _COMPUTING.fullmatch(package)
    reads = any(_READING.fullmatch(part) and "thread" not in part.lower() for part in rest)
    return not known or reads or name == "sys.modules"


@dataclass(frozen=True)
class Code:
    """The `steps` of a function and of those inside it, and the `details` that the steps only point to."""

    steps: tuple[tuple[str, Any], ...]
    details: tuple[Any, ...]

    @staticmethod
    @functools.lru_cache(maxsize=2048)
    def of(code: types.CodeType) -> "Code":
        """Read compiled code. Comments, docstrings and layout leave no trace."""
        found = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "EXTENDED_ARG")]
        position = functools.partial(bisect.bisect_left, [step.offset for step in found])  # a NOP moves the offsets
        steps: list[tuple[str, Any]] = [("arguments", code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])]
        handlers = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
        details: list[Any] = [tuple(map(position, handler[:3])) for handler in handlers]
        for step in found:
            value = step.argval
            if isinstance(value, types.CodeType):
                steps += Code.of(value).steps
                details += Code.of(value).details
            elif step.opcode in _JUMPS:
                steps.append((step.opname, position(value)))
            else:
                steps.append((step.opname, sorted(map(repr, value)) if isinstance(value, frozenset) else value))
                if step.opname == "KW_NAMES":
                    details.append(code.co_consts[step.arg or 0])
        return Code(tuple(steps), tuple(details))

    def names(self, *actions: str) -> list[str]:
        """Return the names that steps of these kinds use."""
        return sorted({name for action, name in self.steps if action in actions})

    @property
    def globals(self) -> list[str]:
        """The names that it looks up in its module."""
        return self.names("LOAD_GLOBAL", "LOAD_NAME")

    @property
    def attributes(self) -> list[str]:
        """The names that it looks up in objects."""
        return self.names(*_ATTRIBUTE)

    def dotted_names(self, modules: Mapping[str, str]) -> Iterator[str]:
        """Yield names such as "numpy.linalg.solve", given the modules that its variables stand for."""
        known, current, imported = dict(modules), "", ""
        for action, value in self.steps:
            if action == "IMPORT_NAME":
                current = imported = value
            elif action == "IMPORT_FROM":
                current = f"{imported}.{value}"
            elif action in _ATTRIBUTE:
                current = current and f"{current}.{value}"
            elif action.startswith("STORE_") and current and isinstance(value, str):
                known[value], current = current, ""
            else:
                variable = action.startswith("LOAD_") and action != "LOAD_CONST" and isinstance(value, str)
                current = known.get(value, "") if variable else ""
            if current:
                yield current

    def reading(self, defined: Mapping[str, Any]) -> list[str]:
        """Return the built-in functions and the methods by which it reads files, or finds code by its name."""
        found = _READING_BUILTINS.intersection(self.globals) - defined.keys() | _READING_METHODS & {*self.attributes}
        words = [(action == "LOAD_CONST", value) for action, value in self.steps if isinstance(value, str)]
        writes = sum(bool(re.fullmatch("[wax][bt]?" if text else "O_WRONLY", word)) for text, word in words)
        return sorted(found) + ["open"] * (words.count((False, "open")) > writes)


def imported_beside(script: Path) -> list[Path]:
    """Return the modules and packages in a Python script's folder that it imports, also through each other."""
    found = [script]
    for place in found:
        for file in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
            try:
                nodes = list(ast.walk(ast.parse(file.read_bytes())))
            except (OSError, SyntaxError, ValueError):
                continue
            names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
            names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
            for name in map(package_of, names):
                module, package = script.with_name(f"{name}.py"), script.with_name(name)
                there = [module] * module.is_file() or [package] * any(package.glob("*.py"))
                found += [path for path in there if path not in found]
    return found[1:]
