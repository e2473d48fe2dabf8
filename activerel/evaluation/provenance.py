"""Whose calls these are: whether a model is still the one that made them, surely not, or in doubt."""

import re
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from activerel.errors import StoreError
from activerel.evaluation.database import Database
from activerel.evaluation.fingerprint import CODE, FILE, ORDER, OUTPUT, Fingerprint
from activerel.evaluation.forms import OWN
from activerel.problem.model import array_of, model_in, solver_of

RECIPE = 2
"""Raise it when fingerprints come to be made in another way. Those made before then leave their model in doubt."""

WHAT_TO_DO = (
    "Give it a new store (another --out or --store). If the change cannot alter any value, "
    "keep the calls with --same-model, or Store(path, same_model=True)."
)
_OUTPUT = re.compile(rf"model\.{OUTPUT}\.(.*)", re.DOTALL)
_MARGIN = re.compile(rf"model\.margin(\.{CODE}|\.expression\..*)?")


def listed(names: Iterable[str]) -> str:
    """Name a few parts of a model, the shortest names first."""
    return ", ".join(sorted(names, key=lambda name: (len(name), name))[:3])


def _margin_of(model: Callable[..., Any] | None) -> Fingerprint | None:
    """Read all that turns the inputs and the solver's outputs into g, if anything does."""
    inner = model_in(model)
    if inner is None or not (inner.margin_fingerprint() or solver_of(model) is None):
        return None
    return Fingerprint.of([inner.margin_fingerprint(), inner.outputs_read(inner.declared or ())])


def margin_digest(model: Callable[..., Any] | None) -> str:
    """Return what identifies a model's margin and derived quantities, or `OWN` if its solver gives g itself."""
    return margin.digest() if (margin := _margin_of(model)) else OWN


class Watch:
    """A model's solver through one analysis or study. `moved` names the parts that have changed meanwhile."""

    def __init__(self, model: Callable[..., Any] | None) -> None:
        self.model, self.solver, self.moved, self.seconds = model, solver_of(model), set[str](), 0.0
        self.first = self.now = Fingerprint.of(self.solver)
        self.margin = _margin_of(model)

    def look(self) -> set[str]:
        """Read the model again. Return the parts that have another value, and are not merely new or gone."""
        started, before = time.perf_counter(), self.now.parts
        self.now = Fingerprint.of(self.solver)
        self.seconds = time.perf_counter() - started
        self.moved |= (moved := self.now.differences(before))
        return moved & before.keys() & self.now.parts.keys()

    def summary(self) -> dict[str, Any]:
        """Return plain data for `Surrogate.fingerprint`."""
        self.look()
        return {"recipe": RECIPE, "digest": self.first.digest(), "steady": not self.moved} | (
            {"margin": self.margin.digest()} if self.margin else {}
        )

    def doubt_about(self, summary: Mapping[str, Any] | None, any_margin: bool = False) -> tuple[str, bool]:
        """Return why this may not be the model of an earlier `summary`, and whether they are seen to differ.

        With `any_margin` only the solver counts, because the earlier calls have their outputs.
        """
        if not summary or summary.get("recipe") != RECIPE:
            return "nothing shows which model made the earlier calls", False
        if not summary.get("steady"):
            return "the model changed while it made the earlier calls, if only in a counter", False
        other_margin = not any_margin and summary.get("margin") != (self.margin and self.margin.digest())
        if summary.get("digest") != self.first.digest() or other_margin:
            return "the model's code or data are not those that made the earlier calls", True
        return _unread(self.first) or _unread(None if any_margin else self.margin), False


def _unread(fingerprint: Fingerprint | None) -> str:
    return f"a change in {listed(fingerprint.unread)} cannot be seen" if fingerprint and fingerprint.unread else ""


class Provenance:
    """What a store knows of its solver. It keeps these facts:

    - "model" and "recipe": the parts of the fingerprint, and how they were made.
    - "with margin": the parts are of the whole model, as in format 1, where no call has outputs.
    - "unsteady": the parts that have changed during a run. Counters and caches do, but so does an edit.
    - "breaks": the last call before each such change that no counter explains, until the model has been asked.

    `doubt` says why the model must repeat a call before the stored ones are used, and is empty if it need not.
    If the user has `vouched` for the model, only a change to its files during the run is checked.
    `accepted` is called when the model is taken for that of the stored calls.
    """

    def __init__(self, database: Database, watch: Watch, vouched: bool, accepted: Callable[[], None]) -> None:
        self.database, self.watch, self.vouched, self.doubt = database, watch, vouched, ""
        self.unsteady: set[str] = set(database.fact("unsteady", []))
        self.breaks: list[int] = database.fact("breaks", [])
        self.with_margin: bool = database.fact("with margin", False)
        self._calls, self._accepted = 0, accepted

    def _compared(self) -> tuple[dict[str, str], Fingerprint, set[str]]:
        """Return the stored parts, today's, and those that differ. An output that only one of them has does not."""
        stored = self.database.fact("model") or {}
        now = Fingerprint.of(self.watch.model) if self.with_margin else self.watch.now
        both = stored.keys() & now.parts.keys()
        differences = {name for name in now.differences(stored) if name in both or not _OUTPUT.match(name)}
        return stored, now, differences if stored else set()

    def differs(self) -> bool:
        """Whether the fingerprint is another than at the last run."""
        return bool(self._compared()[2])

    def judge(self, anew: bool, outputs: Collection[str], margin_counts: bool) -> None:
        """Refuse a model that has changed. If it is met `anew`, set `doubt` for one that may have.

        Args:
            outputs: those on which stored calls rest. Any other may be read in a new way.
            margin_counts: whether some calls serve only by their g.
        """
        stored, now, differences = self._compared()
        used = {array_of(name)[0] for name in outputs} | {*outputs}
        differences -= {name for name in differences if (found := _OUTPUT.match(name)) and found[1] not in used}
        changes = {name for name in differences if not name.endswith(ORDER)}
        if changes and self.database.fact("recipe") != RECIPE:
            changes = (changes & now.simple & stored.keys()) | set(filter(_MARGIN.fullmatch, stored.keys() ^ now.parts))
        if changes := changes - self.unsteady:
            raise StoreError(
                f"The model has changed since the calls in {self.database.path} were made: see {listed(changes)}. "
                + WHAT_TO_DO
            )
        if not anew:
            return
        if stored and self.unsteady:
            self.doubt = self.why()
        elif differences:
            self.doubt = f"the store cannot vouch for {listed(differences)}"
        elif stored:
            self.doubt = _unread(now) or _unread(self.watch.margin if margin_counts else None)
        if not self.doubt:
            self.accept()

    def why(self) -> str:
        """Return the doubt, or else what changed during a run."""
        return self.doubt or f"{listed(self.unsteady)} changed during a run"

    def accept(self) -> None:
        """Take the model as it is now for the one that made all the stored calls."""
        self.unsteady = {name for name in self.unsteady if not name.startswith(FILE)}
        self.doubt, self.breaks = "", []
        self._accepted()
        # An output that is no longer declared may come back, and must then be read as before.
        outputs = {name: part for name, part in (self.database.fact("model") or {}).items() if _OUTPUT.match(name)}
        self._save(model=outputs | self.watch.now.parts, recipe=RECIPE, **{"with margin": False})
        self.with_margin = False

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
