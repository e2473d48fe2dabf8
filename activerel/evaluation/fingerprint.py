"""Digests of a model's code and of the data that it refers to, by which a changed model is noticed."""

import array
import collections
import contextlib
import copyreg
import datetime
import enum
import functools
import hashlib
import importlib.util
import io
import logging
import numbers
import random
import struct
import sys
import tempfile
import threading
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from activerel.evaluation.bytecode import Code, imported_beside, installed, is_own, looks_outside, package_of
from activerel.problem.model import code_of

FILE, CODE, ORDER, OUTPUT = "the file ", "<code>", "<order>", "<output>"
_DEEPEST, _LONGEST = 40, 20_000
_PLAIN = (numbers.Number, str, bytes, bytearray, array.array, range, slice, enum.Enum, PurePath)
_TIMES = (datetime.date, datetime.timedelta)
_ORDERED = (list, tuple, collections.deque)
_WITHOUT_MODEL = (
    *(type(threading.Lock()), type(threading.RLock()), logging.Logger, tempfile.TemporaryDirectory),
    *(random.Random, np.random.Generator, np.random.RandomState),
    *(types.MemberDescriptorType, types.GetSetDescriptorType, types.MethodDescriptorType, types.WrapperDescriptorType),
)
_BOOKKEEPING = (
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__slot", "__annotat", "__dataclass_"),
    *("__abstractmethods__", "_abc", "__firstlineno__", "__static_attributes__", "__orig_", "__parameters__"),
)
_Members = list[tuple[str, Any]]


@dataclass
class Fingerprint:
    """What could be read of a model.

    It follows closures, defaults, globals and attributes through the user's own code, and stops at installed packages.
    Comments, docstrings and layout do not count. An object can speak for itself through a method `fingerprint`, which
    returns any such data; a `Contents` in it stands for what a file holds, and an `Unread` for what it cannot know.

    Attributes:
        parts: a digest for each part, under a name that a user can recognise.
        unread: what may decide the values, and is not in `parts`.
        simple: the parts that are mere code, data or files. Every release digests those alike.
        modules, packages: the user's own modules that it passed through, and the installed packages where it stopped.
    """

    parts: dict[str, str] = field(default_factory=dict)
    unread: set[str] = field(default_factory=set)
    simple: set[str] = field(default_factory=set)
    modules: set[str] = field(default_factory=set)
    packages: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, model: Any) -> "Fingerprint":
        """Read a model as it is now."""
        walk = _Walk(model)
        parts = walk.found.parts
        for name, digest in walk.whole(model):
            while name in parts:  # two parts can have one name
                parts[name], digest, name = digest, parts[name], f"{name}'"
            parts[name] = digest
        return walk.found

    def digest(self) -> str:
        """Return one digest of all the parts."""
        return _digest(sorted(self.parts.items()))

    def differences(self, parts: Mapping[str, str]) -> set[str]:
        """Return the names of the parts that are not the same in `parts`."""
        return {name for name, _ in self.parts.items() ^ parts.items()}


def fingerprint(model: Any) -> dict[str, str]:
    """Return a digest for each part of `model`."""
    return Fingerprint.of(model).parts


@dataclass(frozen=True)
class Unread:
    """Stands in a fingerprint for something that decides the values, and cannot be seen from here."""

    what: str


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


class _Said(dict[str, Any]):
    """What an object says of itself, where the order of the names means nothing."""

    @classmethod
    def of(cls, data: Any) -> Any:
        return cls({key: cls.of(value) for key, value in data.items()}) if type(data) is dict else data


def _digest(value: Any) -> str:
    data = value if isinstance(value, bytes) else repr(value).encode(errors="replace")
    return hashlib.sha256(data).hexdigest()[:20]


def _slots(kind: type) -> dict[str, Any]:
    own = [vars(base) for base in kind.__mro__ if "__slots__" in vars(base)]
    return {k: v for names in own for k, v in names.items() if isinstance(v, types.MemberDescriptorType)}


def _state(value: Any) -> _Members:
    state = dict(getattr(value, "__dict__", {})) | {key: getattr(value, key, None) for key in _slots(type(value))}
    return [(key, member) for key, member in state.items() if not key.startswith("__") and key != "_random_state"]


def _has_compiled_state(kind: type) -> bool:
    """Whether its objects take more room than their attributes do."""
    pointers = len(_slots(kind)) + (kind.__dictoffset__ > 0) + (kind.__weakrefoffset__ > 0)
    return kind.__basicsize__ > object.__basicsize__ + struct.calcsize("P") * pointers


class _Walk:
    def __init__(self, model: Any) -> None:
        code = code_of(model)
        self.home = package_of(getattr(getattr(code, "__wrapped__", code), "__module__", None))
        self.found = Fingerprint()
        self.seen: dict[int, tuple[str, Any]] = {}  # the value is held so that its id stays its own
        self.modules: dict[types.ModuleType, str] = {}
        self.attributes, self.taken = {"__getattr__"}, set[tuple[types.ModuleType, str]]()
        self.by_name = False

    def whole(self, model: Any) -> Iterator[tuple[str, str]]:
        yield from self.parts(model, "model", 0)
        # A module can be handed on, so any of the code may take any of its attributes.
        while rest := [
            (m, a) for m in self.modules for a in sorted(self.attributes & vars(m).keys()) if self._new(m, a)
        ]:
            for module, attribute in rest:
                yield from self.parts(vars(module)[attribute], f"{self.modules[module]}.{attribute}", 1)
        self.found.unread.update(self.modules.values() if self.by_name else ())

    def _new(self, module: types.ModuleType, attribute: str) -> bool:
        new = (module, attribute) not in self.taken
        self.taken.add((module, attribute))
        return new

    def _own(self, module: str | None, file: str | None = None) -> bool:
        if own := is_own(module, self.home, file):
            self.found.modules.add(module or "")
        return own

    def _own_class(self, kind: type) -> bool:
        functions = (member for member in vars(kind).values() if isinstance(member, types.FunctionType))
        files = (f.__globals__.get("__file__") for f in functions if f.__globals__.get("__name__") == kind.__module__)
        return self._own(kind.__module__, next(files, None))

    def _stop_at(self, name: str) -> None:
        self.found.packages.add(package_of(name))
        if looks_outside(name):
            self.found.unread.add(name)

    def parts(self, value: Any, name: str, depth: int) -> list[tuple[str, str]]:
        try:
            return list(self._parts(value, name, depth))
        except Exception:  # the user's objects can raise anything
            self.found.unread.add(name)
            return []

    def _parts(self, value: Any, name: str, depth: int) -> Iterator[tuple[str, str]]:
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
            value = value.tolist()
        members: _Members = []
        if isinstance(value, Unread):
            self.found.unread.add(value.what)
        elif isinstance(value, Contents):
            for path in [value.path, *(imported_beside(value.path) if value.path.suffix == ".py" else ())]:
                self.found.simple.add(label := f"{FILE}{path.name} ({name})")
                yield label, Contents(path).digest()
        elif value is None or isinstance(value, (*_PLAIN, *_TIMES, np.ndarray)):
            self.found.simple.add(name)
            data: Any = value
            if isinstance(value, np.ndarray):
                data = value.shape, value.dtype.str, _digest(value.tobytes())
            yield name, _digest(data)
            if added := [] if id(value) in self.seen else self._added(value):
                self.seen[id(value)], members = (name, value), added
        elif id(value) in self.seen:
            yield name, _digest(("the same as", self.seen[id(value)][0]))
        elif depth >= _DEEPEST:
            self.found.unread.add(name)
        else:
            self.seen[id(value)] = name, value
            if isinstance(value, (*_ORDERED, set, frozenset, dict)):
                yield from self._of_container(value, name, depth)
                members = self._added(value)
            else:
                members = self._members(value, name)
        for key, member in members:
            yield from self.parts(member, f"{name}.{key}" if key else name, depth + 1)

    def _of_container(self, value: Any, name: str, depth: int) -> Iterator[tuple[str, str]]:
        if len(value) > _LONGEST:  # item by item it would take seconds
            table = np.array(list(value.items()) if isinstance(value, dict) else value)
            yield name, _digest(self.parts(Unread(name) if table.dtype.hasobject else table, f"{name}[]", depth + 1))
        elif isinstance(value, _ORDERED):
            items = [self.parts(item, f"{name}[{i}]", depth + 1) for i, item in enumerate(list(value))]
            if all([key for key, _ in item] == [f"{name}[{i}]"] for i, item in enumerate(items)):
                self.found.simple.update([name] * all(item[0][0] in self.found.simple for item in items))
            yield name, _digest(items)
        elif not isinstance(value, dict):
            yield name, _digest(sorted(self.parts(item, f"{name}[]", depth + 1) for item in list(value)))
        elif not all(isinstance(key, str) for key in list(value)):
            yield name, _digest(self.parts(list(value.items()), name, depth + 1))
        else:
            for key, member in list(value.items()):
                yield from self.parts(member, f"{name}.{key}" if key else name, depth + 1)
            if len(value) > 1 and not isinstance(value, _Said):
                yield f"{name}.{ORDER}", _digest(list(value))

    def _added(self, value: Any) -> _Members:
        """Return what a subclass adds to a number, an array or a container."""
        kind = type(value)
        if kind.__module__ == "builtins":
            return []
        if isinstance(value, collections.defaultdict):
            return [("default_factory", value.default_factory)]
        if self._own_class(kind):
            return [("class", kind), *_state(value)]
        self._stop_at(f"{kind.__module__}.{kind.__name__}")
        if isinstance(value, np.ndarray):
            return [*_state(value), *[("fields", value.dtype.names)] * bool(value.dtype.names)]
        return []

    def _members(self, value: Any, name: str) -> _Members:
        kind = type(value)
        if isinstance(value, types.MappingProxyType):
            return [("", dict(value))]
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, types.ModuleType):
            if self._own(value.__name__, vars(value).get("__file__")):
                self.modules[value] = name
            else:
                self._stop_at(value.__name__)
            return [("", value.__name__)]
        if isinstance(value, type):
            return self._of_class(value)
        if isinstance(getattr(kind, "fingerprint", None), types.FunctionType):
            return [("", _Said.of(value.fingerprint()))]
        if isinstance(value, types.MethodType):
            return [("", value.__func__), ("self", value.__self__)]
        if isinstance(value, functools.partial):
            return [("", value.func), ("args", value.args), *value.keywords.items(), *self._added(value)]
        if isinstance(value, property):
            return [("", value.fget), *[("setter", value.fset)] * bool(value.fset)]
        if isinstance(value, functools.cached_property):
            return [("", value.func)]
        names = getattr(value, "__dict__", {})
        if "__wrapped__" in names or "py_func" in names or isinstance(value, staticmethod | classmethod):
            return [("", names.get("py_func") or value.__wrapped__), *self._added(value)]
        return self._of_object(value, name)

    def _of_object(self, value: Any, name: str) -> _Members:
        kind, own = type(value), self._own_class(type(value))
        package, label = package_of(kind.__module__), getattr(value, "__name__", kind.__name__)
        if isinstance(value, _WITHOUT_MODEL) or (isinstance(value, io.IOBase) and not value.readable()):
            return [("", label)]
        if not own:
            self._stop_at(f"{kind.__module__}.{kind.__name__}")
            if looks_outside(f"{kind.__module__}.{kind.__name__}") and package in sys.stdlib_module_names:
                return [("", label)]  # a connection or a process: its handles differ each time
        if package == "torch" and hasattr(value, "detach"):
            return [("", value.detach().cpu().double().numpy())]
        if hasattr(kind, "__array__") and not own:  # such as a table of pandas
            return [("", np.asarray(value)), ("labels", [list(axis) for axis in getattr(value, "axes", ())])]
        state = _state(value)
        members = [("class", kind), *state] if state or own else [("", label)]
        return members + (self._of_compiled(value, name) if _has_compiled_state(kind) else [])

    def _of_compiled(self, value: Any, name: str) -> _Members:
        """Return what `pickle` would save of it."""
        if isinstance(value, np.ufunc):
            return [("", Unread(name))] * value.__name__.endswith("(vectorized)")
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            saved = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:
            return [("", Unread(name))]
        if not isinstance(saved, str):
            return [("state", [list(part) if i > 2 and part else part for i, part in enumerate(saved)])]
        if self._own(module := getattr(value, "__module__", None)):  # a compiled function is saved by its name
            return [("", Unread(name))]
        self._stop_at(f"{module}.{saved}")
        return [("", Unread(name))] * (saved in ("open", "eval", "exec"))

    def _of_class(self, kind: type) -> _Members:
        members: dict[str, Any] = {}
        for base in reversed(kind.__mro__[:-1]):
            if not self._own_class(base):
                self._stop_at(f"{base.__module__}.{base.__name__}")
                members |= {f"base {base.__name__}": base.__qualname__} if self._own_class(kind) else {}
                continue
            for key, member in list(vars(base).items()):
                if key in members:  # super() still reaches it
                    members[f"{key} before {base.__name__}"] = members[key]
                members |= {} if key.startswith(_BOOKKEEPING) else {key: member}
        members |= {"metaclass": type(kind)} if self._own_class(type(kind)) else {}
        return list(members.items()) or [("", kind.__qualname__)]

    def _of_function(self, function: types.FunctionType) -> _Members:
        scope = function.__globals__
        members: _Members = [("defaults", function.__defaults__), *(function.__kwdefaults__ or {}).items()]
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a cell that is not filled yet
                members.append((name, cell.cell_contents))
        if not self._own(scope.get("__name__"), scope.get("__file__")):
            self._stop_at(f"{scope.get('__name__')}.{function.__code__.co_name}")
            return [(CODE, f"{function.__module__}.{function.__qualname__}"), *members]
        code = Code.of(function.__code__)
        members += [(name, scope[name]) for name in code.globals if name in scope]
        members += [(name, member) for name, member in sorted(vars(function).items()) if not name.startswith("__")]
        members += self._from_modules(code, members) + self._imported(code)
        self.attributes.update(code.attributes)
        self.by_name |= bool({"getattr", "vars", "__dict__", "attrgetter"} & {*code.globals, *code.attributes})
        self.found.unread.update(f"{name}() in {function.__name__}" for name in code.reading(scope))
        details = [("<keywords and handlers>", repr(code.details))] * bool(code.details)
        return [(CODE, repr(list(code.steps))), *members, *details]

    def _from_modules(self, code: Code, members: _Members) -> _Members:
        """Return what the code takes from the user's modules, and note what it takes from installed ones."""
        modules = [(name, member) for name, member in members if isinstance(member, types.ModuleType)]
        found, foreign = [], {}
        for name, module in modules:
            if not self._own(module.__name__, vars(module).get("__file__")):
                foreign[name] = module.__name__
                continue
            taken = [attribute for attribute in code.attributes if attribute in vars(module)]
            self.taken.update((module, attribute) for attribute in taken)
            found += (more := [(f"{name}.{attribute}", vars(module)[attribute]) for attribute in taken])
            modules += [item for item in more if isinstance(item[1], types.ModuleType) and name.count(".") < 4]
        for name in code.dotted_names(foreign):
            self._stop_at(name)
        return found

    def _imported(self, code: Code) -> _Members:
        """Return the user's files that the code imports as it runs. Python may hold an older text of them."""
        found: _Members = []
        for name in sorted({package_of(name) for name in code.names("IMPORT_NAME")} - {"activerel"}):
            spec = importlib.util.find_spec(name) if name not in ("", "__main__") else None
            if not spec or (spec.has_location and not installed(str(spec.origin))):
                self.found.unread.add(f"import {name or '.'}")
                if spec:
                    source = Path(str(spec.origin))
                    self.found.modules.add(name)
                    found += [
                        (f"import {name}", Contents(source.parent if spec.submodule_search_locations else source))
                    ]
        return found
