"""Sending a model to other processes, so that they run the code that was fingerprinted."""

import contextlib
import importlib
import os
import sys
import uuid
from collections.abc import Callable, Iterable
from typing import Any

from activerel.errors import ActiveRelError, InputError, ModelUnavailableError
from activerel.evaluation.bytecode import installed
from activerel.evaluation.fingerprint import CODE, FILE, ORDER, Fingerprint
from activerel.evaluation.provenance import listed

_checked: dict[str, frozenset[str]] = {}


def packed(value: Any) -> bytes:
    """Return a function or a task as bytes for another process."""
    import cloudpickle  # the standard pickle cannot send lambdas and notebook functions

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to another process ({error}). Open files and connections inside it, "
            "or give executor=ThreadPoolExecutor(n)."
        ) from None


def forget_modules(names: Iterable[str]) -> None:
    """Have the next import of these modules read their files. Cached byte code misses an edit within the second."""
    for name in names:
        module = getattr(sys.modules.get(name), "__dict__", {})
        file = str(module.get("__file__"))
        if file.endswith(".py") and not installed(file) and not name.startswith(("__", "activerel.")):
            del sys.modules[name]
            parent, _, child = name.rpartition(".")
            getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)
            with contextlib.suppress(OSError):
                os.unlink(module.get("__cached__") or "")
    importlib.invalidate_caches()


class Shipment:
    """A model as it was when the analysis began. What it takes from the user's modules, a worker imports itself."""

    def __init__(self, model: Callable[..., Any], fingerprint: Fingerprint) -> None:
        self.data, self.token = packed(model), uuid.uuid4().hex
        self.parts, self.modules = fingerprint.parts, fingerprint.modules
        _checked[self.token] = frozenset()  # an executor may run it in this very process, whose modules must stay

    def open(self) -> tuple[Callable[..., Any], frozenset[str]]:
        """Return the model on a worker, and the data in which it differs there. Other code is refused."""
        if self.token not in _checked:
            differences, modules = self._differences()
            if differences:  # a standing worker holds what it imported for an earlier analysis
                forget_modules(modules | self.modules)
                differences, _ = self._differences()
            if code := [name for name in differences if name.endswith(CODE) and name in self.parts]:
                raise other_model(code)
            _checked[self.token] = differences
        return self._model(), _checked[self.token]

    def _model(self) -> Callable[..., Any]:
        import cloudpickle

        try:
            return cloudpickle.loads(self.data)
        except ActiveRelError:
            raise
        except Exception as error:
            raise ModelUnavailableError(f"A worker cannot load the model ({type(error).__name__}: {error}).") from None

    def _differences(self) -> tuple[frozenset[str], set[str]]:
        try:
            here = Fingerprint.of(self._model())
        except ModelUnavailableError:  # the old text of a module may lack the function
            forget_modules(self.modules)
            here = Fingerprint.of(self._model())
        if not any(name in sys.modules and not name.startswith("__") for name in here.modules):
            return frozenset(), set()  # all of it came in the parcel
        names = here.differences(self.parts)
        return frozenset(name for name in names if not name.startswith(FILE) and not name.endswith(ORDER)), here.modules


def other_model(parts: Iterable[str], evidence: str = "") -> ModelUnavailableError:
    """Return the error for workers whose model is not ours."""
    return ModelUnavailableError(
        f"The workers have another model than this process: see {listed(parts)}.{evidence} They import your modules "
        "from the files. If you edited one, restart Python or reload it. If you set a value in a module, pass it "
        "with functools.partial or as a constant input instead."
    )
