"""Whose calls these are: whether a model is still the one that made them, surely not, or in doubt."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from activerel.errors import StoreError
from activerel.evaluation.database import Database
from activerel.evaluation.fingerprint import FILE, ORDER, Fingerprint

RECIPE = 2
"""Raise it when fingerprints come to be made in another way. Those made before then leave their model in doubt."""

WHAT_TO_DO = (
    "Give it a new store (another --out or --store). If the change cannot alter any value, "
    "keep the calls with --same-model, or Store(path, same_model=True)."
)


def listed(names: Iterable[str]) -> str:
    """Name a few parts of a model, the shortest names first."""
    return ", ".join(sorted(names, key=lambda name: (len(name), name))[:3])


class Watch:
    """A model through one analysis or study. `moved` names the parts that have changed meanwhile."""

    def __init__(self, model: Callable[..., Any]) -> None:
        self.model, self.moved, self.seconds = model, set[str](), 0.0
        self.first = self.now = Fingerprint.of(model)

    def look(self) -> set[str]:
        """Read the model again. Return the parts that have another value, and are not merely new or gone."""
        started, before = time.perf_counter(), self.now.parts
        self.now = Fingerprint.of(self.model)
        self.seconds = time.perf_counter() - started
        self.moved |= (moved := self.now.differences(before))
        return moved & before.keys() & self.now.parts.keys()

    def summary(self) -> dict[str, Any]:
        """Return plain data for `Surrogate.fingerprint`."""
        self.look()
        return {"recipe": RECIPE, "digest": self.first.digest(), "steady": not self.moved}

    def doubt_about(self, summary: Mapping[str, Any] | None) -> tuple[str, bool]:
        """Return why this may not be the model of an earlier `summary`, and whether they are seen to differ."""
        if not summary or summary.get("recipe") != RECIPE:
            return "nothing shows which model made the earlier calls", False
        if not summary.get("steady"):
            return "the model changed while it made the earlier calls, if only in a counter", False
        if summary.get("digest") != self.first.digest():
            return "the model's code or data are not those that made the earlier calls", True
        return _unread(self.first), False


def _unread(fingerprint: Fingerprint) -> str:
    return f"a change in {listed(fingerprint.unread)} cannot be seen" * bool(fingerprint.unread)


class Provenance:
    """What a store knows of its model. It keeps these facts:

    - "model" and "recipe": the parts of the fingerprint, and how they were made.
    - "unsteady": the parts that have changed during a run. Counters and caches do, but so does an edit.
    - "breaks": the last call before each such change that no counter explains, until the model has been asked.

    `doubt` says why the model must repeat a call before the stored ones are used, and is empty if it need not.
    If the user has `vouched` for the model, only a change to its files during the run is checked.
    """

    def __init__(self, database: Database, watch: Watch, vouched: bool) -> None:
        self.database, self.watch, self.vouched, self.doubt = database, watch, vouched, ""
        self.unsteady: set[str] = set(database.fact("unsteady", []))
        self.breaks: list[int] = database.fact("breaks", [])
        self._calls = 0

    def differs(self) -> bool:
        """Whether the model may be another than at the last run."""
        stored, now = self.database.fact("model"), self.watch.now
        return bool(stored and (now.differences(stored) or now.unread))

    def _changes(self) -> set[str]:
        """Return the parts that are surely not as they were."""
        stored, now = self.database.fact("model"), self.watch.now
        changed = {name for name in now.differences(stored) if not name.endswith(ORDER)} if stored else set()
        if changed and self.database.fact("recipe") != RECIPE:
            changed &= now.simple & stored.keys()
        return changed - self.unsteady

    def judge(self, anew: bool) -> None:
        """Refuse a model that has changed. If it is met `anew`, set `doubt` for one that may have."""
        if changes := self._changes():
            raise StoreError(
                f"The model has changed since the calls in {self.database.path} were made: see {listed(changes)}. "
                + WHAT_TO_DO
            )
        if not anew:
            return
        stored, now = self.database.fact("model"), self.watch.now
        if stored and self.unsteady:
            self.doubt = self.why()
        elif stored and (differences := now.differences(stored)):
            self.doubt = f"the store cannot vouch for {listed(differences)}"
        elif stored:
            self.doubt = _unread(now)
        if not self.doubt:
            self.accept()

    def why(self) -> str:
        """Return the doubt, or else what changed during a run."""
        return self.doubt or f"{listed(self.unsteady)} changed during a run"

    def accept(self) -> None:
        """Take the model as it is now for the one that made all the stored calls."""
        self.unsteady = {name for name in self.unsteady if not name.startswith(FILE)}
        self.doubt, self.breaks = "", []
        self._save(model=self.watch.now.parts, recipe=RECIPE)

    def after_call(self, seconds: float | None, first: bool) -> None:
        """Look at the model after the 1st, 2nd, 4th... call, and after every call that takes much longer.

        What the `first` call of a store alters in memory is taken for a counter or a cache.
        """
        self._calls += 1
        if self._calls & (self._calls - 1) == 0 or (seconds or 0) > 50 * self.watch.seconds:
            self.look(first)

    def look(self, expected: bool = False) -> None:
        """Note the parts that have changed since the last look."""
        before, known = self.watch.now.parts, set(self.unsteady)
        altered = self.watch.look()
        if not (moved := self.watch.now.differences(before)):
            return
        self.unsteady |= moved
        if any(name.startswith(FILE) for name in moved) or (altered - known and not (expected or self.vouched)):
            last = self.database.rows("SELECT max(id) FROM calls WHERE g IS NOT NULL")[0][0]
            self.breaks = sorted({*self.breaks[:2], last}) if last else []
        self._save()

    def _save(self, **facts: Any) -> None:
        self.database.set_facts(facts | {"unsteady": sorted(self.unsteady), "breaks": self.breaks})
