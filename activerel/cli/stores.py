"""Where the commands keep the model's calls."""

import inspect
import shutil
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Self

from activerel.cli import console
from activerel.config import Config
from activerel.config.formulas import Formulas
from activerel.errors import StoreError
from activerel.evaluation import Store
from activerel.evaluation.external import is_external
from activerel.learning import ActiveLearning
from activerel.learning.for_solver import TrainedFor

NAME = "calls.db"
_QUICK_SECONDS = 60


def beside(setup: Config) -> Path:
    """Return the store of `ask` and `tell` where none is chosen."""
    return setup.path.with_suffix(f".{NAME}")


def chosen(setup: Config, store: Path | None, out: Path | None) -> Path | None:
    """Return the store that --store names, else the file's, else the one in --out."""
    return store or setup.calling.get("store") or (out and out / NAME)


def point_out_told_calls(setup: Config, store: Path | None) -> None:
    """Name the store beside the file if it is passed over. Nothing shows that its calls are of today's model."""
    if not chosen(setup, store, None) and beside(setup).exists():
        path = beside(setup)
        console.note(f"The calls in {path} are not used. To go on from them, add --store {console.quoted(path)}.")


@dataclass
class Keeper:
    """The store of one run, which says how to go on after a mishap.

    Dear calls with no store go to a temporary one. It is removed only if the run ends `well`, and quickly.
    """

    path: Path | None
    temporary: bool = False
    well: bool = False
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, setup: Config, path: Path | None) -> Self:
        """Return the keeper of `path`, or without one of a temporary store where the calls may be dear."""
        model, learns = setup.problem.model, isinstance(setup.method_object(), ActiveLearning | TrainedFor)
        dear = is_external(model) or (
            learns and model and setup.problem.solver and not isinstance(inspect.unwrap(model), Formulas)
        )
        return cls(Path(tempfile.mkdtemp(prefix="activerel-"), NAME), True) if dear and not path else cls(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, mishap: BaseException | None, trace: TracebackType | None) -> None:
        interrupted = isinstance(mishap, KeyboardInterrupt)
        if mishap and interrupted:
            mishap.__notes__ = [] if self.path else ["With --out DIR, running the same command again resumes."]
        if not self.path or (isinstance(mishap, StoreError) and not self.temporary):
            return
        cheap = self.well and time.monotonic() < self.started + _QUICK_SECONDS
        option = f" with --store {console.quoted(self.path)}" * self.temporary
        if cheap or not (interrupted or isinstance(mishap, StoreError) or Store(self.path).count()):
            if self.temporary:
                shutil.rmtree(self.path.parent, ignore_errors=True)
        elif mishap:
            mishap.add_note(f"The finished calls are in {self.path}. To resume, run the same command again{option}.")
        elif self.temporary:
            console.note(f"The calls are kept in a temporary folder. To go on from them, run again{option}.")
