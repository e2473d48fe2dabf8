"""A function in the user's own Python file."""

import functools
import hashlib
import importlib
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from activerel import checks, limits
from activerel.errors import InputError
from activerel.evaluation.bytecode import installed
from activerel.evaluation.fingerprint import Contents
from activerel.evaluation.shipping import forget_modules
from activerel.problem.model import Wrapper
from activerel.tables import decode, read_bytes

_imported: dict[str, tuple[Path, str]] = {}
_loaded: dict[tuple[Any, ...], "PythonModel"] = {}


class PythonModel(Wrapper):
    """The function `name` in a file or an importable module. A worker process gets the file's `text` as it was read."""

    def __init__(self, source: Path | str, name: str, folder: Path, text: bytes | None = None) -> None:
        file = source.resolve() if isinstance(source, Path) else None
        home = str(file.parent if file else folder.resolve())
        if home not in sys.path:
            sys.path.insert(0, home)  # as for a script, so that it finds the modules beside it
        data = text if text is not None else read_bytes(file, limits.TABLE_BYTES) if file else b""
        self._recipe = (file or source, name, folder.resolve(), data)
        try:
            with _fresh_imports(home):
                self.module = _run(file, data) if file else importlib.import_module(str(source))
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(file)]
            where = f" at line {lines[-1]}" if lines else ""
            raise InputError(f"loading {source} raised {type(error).__name__}{where}: {error}") from error
        self._take(source, name)

    def beside(self, source: Path | str, name: str) -> "PythonModel":
        """Return another function. If it is in the same file, that is not run a second time."""
        ours, _, folder, data = self._recipe
        if not isinstance(source, Path) or source.resolve() != ours:
            return PythonModel(source, name, folder)
        other = object.__new__(PythonModel)
        other.module, other._recipe = self.module, (ours, name, folder, data)
        other._take(source, name)
        return other

    def _take(self, source: Path | str, name: str) -> None:
        try:
            self.__wrapped__ = functools.reduce(getattr, name.split("."), module := self.module)
        except AttributeError:
            functions = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
            raise InputError(f"{source} has no function {name!r}. {checks.suggestion(name, functions)}") from None
        if not callable(self.__wrapped__):
            raise InputError(f"{name} in {source} is not a function.")

    def __call__(self, /, **inputs: Any) -> Any:
        return self.__wrapped__(**inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, self._recipe


def _run(file: Path, data: bytes) -> types.ModuleType:
    """Run the file as it is now; Python's cache of byte code can miss an edit made within the same second."""
    module = types.ModuleType(f"activerel_model_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    exec(compile(decode(data), str(file), "exec"), vars(module))
    return module


@contextmanager
def _fresh_imports(home: str) -> Iterator[None]:
    """Have the modules that an earlier model imported from its folder read again, if one has been edited since."""
    if any(Contents(file).digest() != digest for file, digest in _imported.values()):
        forget_modules(_imported)
        _imported.clear()
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in set(sys.modules) - before:
            file = str(getattr(sys.modules[name], "__dict__", {}).get("__file__"))
            if file.startswith(home) and not installed(file) and not name.startswith("activerel"):
                _imported[name] = Path(file), Contents(Path(file)).digest()


def _on_worker(*recipe: Any) -> PythonModel:
    """Load a model once for each worker, and again if its module was dropped as out of date."""
    source, name, *rest = recipe
    model = _loaded.get((source, *rest))
    if not model or sys.modules.get(model.module.__name__) is not model.module:
        model = _loaded[source, *rest] = PythonModel(*recipe)
    return model if model._recipe[1] == name else model.beside(source, name)
