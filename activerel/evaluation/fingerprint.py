"""Digests of a model's code and of the data that it refers to, by which a store notices a changed model."""

import array
import collections
import contextlib
import datetime
import dis
import enum
import functools
import hashlib
import importlib.util
import numbers
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

FILE = "the file "
_DEEPEST = 40
_INSTALLED = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")})
_PLAIN = (numbers.Number, str, bytes, bytearray, array.array, range, slice, enum.Enum, PurePath)
_TIMES = (datetime.date, datetime.timedelta)
_ORDERED = (list, tuple, collections.deque)
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)


def fingerprint(model: Any) -> dict[str, str]:
    """Return a digest for each part of `model`, under a name that a user can recognise.

    It follows closures, defaults, globals and attributes through the user's own code, and stops at installed packages.
    Comments, docstrings and layout do not count. An object can speak for itself through a method `fingerprint`, which
    returns any such data; a `Contents` in it stands for what a file holds.
    """
    return dict(_Walk(model).parts(model, "model", 0))


class Contents:
    """Stands in a fingerprint for what a file, or every file in a folder, holds."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def digest(self) -> str:
        """Return a digest that does not depend on where the file is."""
        digests = []
        for path in sorted(self.path.rglob("*")) if self.path.is_dir() else [self.path]:
            if path.is_file() and "__pycache__" not in path.parts:
                with path.open("rb") as file:
                    digests.append(
                        (path.relative_to(self.path).as_posix(), hashlib.file_digest(file, "sha256").digest())
                    )
        return _digest(digests)


def _digest(value: Any) -> str:
    data = value if isinstance(value, bytes) else repr(value).encode(errors="replace")
    return hashlib.sha256(data).hexdigest()[:20]


def _instructions(code: types.CodeType) -> Iterator[tuple[str, Any]]:
    yield "arguments", code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "EXTENDED_ARG")]
    offsets = [step.offset for step in steps]
    for step in steps:
        if isinstance(step.argval, types.CodeType):
            yield from _instructions(step.argval)
        elif step.opcode in _JUMPS:  # layout can add a NOP, which moves the offsets
            yield step.opname, int(np.searchsorted(offsets, step.argval))
        else:
            yield step.opname, sorted(map(repr, step.argval)) if isinstance(step.argval, frozenset) else step.argval


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _installed(file: str | None) -> bool:
    return not file or file.startswith(_INSTALLED) or "site-packages" in file


class _Walk:
    def __init__(self, model: Any) -> None:
        self.home = _package(getattr(getattr(model, "__wrapped__", model), "__module__", None))
        self.seen: dict[int, tuple[str, Any]] = {}  # the value is held so that its id stays its own

    def _own(self, module: str | None) -> bool:
        """Whether a module is the user's: not installed, or in the package of the model itself."""
        package = _package(module)
        if package in sys.stdlib_module_names or package == "numpy":
            return False
        if package == "activerel":
            return str(module).startswith("activerel.benchmarks")
        loaded = sys.modules.get(module or "")
        return package in (self.home, "__main__") or not loaded or not _installed(getattr(loaded, "__file__", None))

    def parts(self, value: Any, name: str, depth: int) -> Iterator[tuple[str, str]]:
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
            value = value.tolist()
        if value is None or isinstance(value, (*_PLAIN, *_TIMES)):
            yield name, _digest(value)
        elif isinstance(value, np.ndarray):
            yield name, _digest((value.shape, value.dtype.str, _digest(value.tobytes())))
        elif isinstance(value, Contents):
            yield f"{FILE}{value.path.name} ({name})", value.digest()
        elif id(value) in self.seen:
            yield name, _digest(("the same as", self.seen[id(value)][0]))
        elif depth < _DEEPEST:
            self.seen[id(value)] = name, value
            if isinstance(value, _ORDERED):
                items = [list(self.parts(item, f"{name}[{i}]", depth + 1)) for i, item in enumerate(list(value))]
                yield name, _digest(items)
            elif isinstance(value, set | frozenset):
                yield name, _digest(sorted(list(self.parts(item, f"{name}[]", depth + 1)) for item in list(value)))
            elif isinstance(value, dict) and not all(isinstance(key, str) for key in list(value)):
                yield name, _digest(list(self.parts(list(value.items()), name, depth + 1)))
            else:
                for key, member in self._members(value).items():
                    yield from self.parts(member, f"{name}.{key}" if key else name, depth + 1)

    def _members(self, value: Any) -> Mapping[str, Any]:
        kind = type(value)
        if isinstance(value, dict | types.MappingProxyType):
            return dict(value)
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, types.ModuleType):
            return {"": value.__name__}
        if isinstance(value, type):
            own = [vars(base) for base in reversed(value.__mro__) if self._own(base.__module__)]
            members = {key: member for members in own for key, member in members.items()}
            return {k: v for k, v in members.items() if k == "__call__" or not k.startswith(("__", "_abc"))} or {
                "": value.__qualname__
            }
        if isinstance(getattr(kind, "fingerprint", None), types.FunctionType):
            return {"": value.fingerprint()}
        if isinstance(value, types.MethodType):
            return {"": value.__func__, "self": value.__self__}
        if isinstance(value, functools.partial):
            return {"": value.func, "args": value.args, **value.keywords}
        if isinstance(value, property | functools.cached_property):
            return {"": value.fget if isinstance(value, property) else value.func}
        state = dict(getattr(value, "__dict__", {}))
        if "__wrapped__" in state or "py_func" in state or isinstance(value, staticmethod | classmethod):
            return {"": state.get("py_func") or value.__wrapped__}
        if _package(kind.__module__) in sys.stdlib_module_names and kind is not types.SimpleNamespace:
            return {"": getattr(value, "__name__", kind.__name__)}  # locks, open files and loggers hold no model
        if _package(kind.__module__) == "torch" and hasattr(value, "detach"):
            return {"": value.detach().cpu().double().numpy()}
        if hasattr(kind, "__array__") and not self._own(kind.__module__):  # such as a table of pandas
            return {"": np.asarray(value)}
        slots = {k: getattr(value, k, None) for base in kind.__mro__ for k in getattr(base, "__slots__", ())}
        state = {k: v for k, v in (state | slots).items() if not k.startswith("__") and k != "_random_state"}
        return (
            {"class": kind, **state} if state or self._own(kind.__module__) else {"": getattr(value, "__name__", kind)}
        )

    def _of_function(self, function: types.FunctionType) -> dict[str, Any]:
        members: dict[str, Any] = {"defaults": function.__defaults__, **(function.__kwdefaults__ or {})}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a cell that is not filled yet
                members[name] = cell.cell_contents
        if not self._own(function.__globals__.get("__name__")):
            return {"<code>": f"{function.__module__}.{function.__qualname__}", **members}
        steps = list(_instructions(function.__code__))
        used = {name for action, name in steps if action in ("LOAD_GLOBAL", "LOAD_NAME")}
        members |= {name: function.__globals__[name] for name in sorted(used) if name in function.__globals__}
        attributes = sorted({name for action, name in steps if action in ("LOAD_ATTR", "LOAD_METHOD")})
        members |= {name: getattr(function, name) for name in sorted(vars(function)) if not name.startswith("__")}
        modules = [(name, member) for name, member in members.items() if isinstance(member, types.ModuleType)]
        for name, module in modules:
            found = {
                f"{name}.{a}": vars(module)[a] for a in attributes if a in vars(module) and self._own(module.__name__)
            }
            members |= found
            if name.count(".") < 4:
                modules += [(key, member) for key, member in found.items() if isinstance(member, types.ModuleType)]
        for name in {_package(name) for action, name in steps if action == "IMPORT_NAME"} - {
            "",
            "__main__",
            "activerel",
        }:
            spec = importlib.util.find_spec(name)
            if spec and spec.has_location and not _installed(spec.origin):
                source = Path(str(spec.origin))
                members[f"import {name}"] = Contents(source.parent if spec.submodule_search_locations else source)
        return {"<code>": repr(steps), **members}
