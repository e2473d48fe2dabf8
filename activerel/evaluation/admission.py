"""Whether a problem may use a store, and what becomes of the rows in it that are not plainly its own."""

from dataclasses import replace

from activerel.errors import StoreError
from activerel.evaluation.database import Database
from activerel.evaluation.forms import OWN, Form
from activerel.evaluation.provenance import WHAT_TO_DO, Provenance
from activerel.evaluation.reading import Reading
from activerel.problem.model import External


class Admission:
    """`vouched` is the user's word that no value has changed."""

    def __init__(self, database: Database, reading: Reading, vouched: bool) -> None:
        self.database, self.reading, self.vouched = database, reading, vouched

    def admit(self, provenance: Provenance | None, anew: bool) -> list[str]:
        """Refuse a store none of whose calls can serve, or whose solver has changed. Return warnings."""
        reading, parts = self.reading, self.reading.composition
        # A g that was told by hand is taken to be that of the first model which could have been given one.
        fresh = parts and not isinstance(parts.model, External) and not (provenance and provenance.with_margin)
        reading.adopted = set() if fresh and not self.vouched else {None}
        if self.vouched and parts and provenance and provenance.differs():
            reading.adopted.add(OWN)  # the model was split in two, so its g is no output
        if not (good := self._counts("error IS NULL")):
            self._drop_failures(provenance if anew else None)
        elif not any(map(reading.serves, good)):
            self._refuse(list(good))
        if provenance and not self.vouched and (good or self._counts("outputs IS NOT NULL")):
            by_g = any(reading.serves(form) and not reading.by_outputs(form) for form in good)
            outputs = {name for form in good for name in form.output_names or form.declared}
            provenance.judge(anew, outputs, margin_counts=by_g and bool(parts))
        elif provenance:
            provenance.accept()
        else:
            self.adopt()
        unused = sum(count for form, count in self._counts("error IS NULL").items() if not reading.serves(form))
        text = f"{unused:,} of the stored calls have no outputs and belong to another margin. They were not used."
        return [text] * bool(unused and parts)

    def adopt(self) -> None:
        """Mark the rows whose g has been taken for ours, once the model is accepted."""
        ours = self.reading.form
        for number, form in self.database.forms.items():
            if form.margin in self.reading.adopted - {ours.margin} and self.reading.by_g(form):
                self.database.replace_form(number, replace(form, margin=ours.margin, declared=ours.declared))
        self.database.set_facts({"names": self.reading.names, "margin": [ours.margin, list(ours.declared)]})
        if ours.margin is not None and self.database.fact("first margin") is None:
            self.database.set_facts({"first margin": ours.margin})

    def _counts(self, condition: str, table: str = "calls") -> dict[Form, int]:
        counts: dict[Form, int] = {}
        for number, count in self.database.rows(f"SELECT form, count(*) FROM {table} WHERE {condition} GROUP BY form"):
            form = self.database.forms[number]
            counts[form] = counts.get(form, 0) + count
        return counts

    def _refuse(self, forms: list[Form]) -> None:
        reading, last, path = self.reading, forms[-1], self.database.path
        theirs, ours = (dict(form.inputs).get("t", ()) for form in (last, reading.with_outputs(())))
        if theirs != ours:
            made, wanted = (
                f"runs over {shape[0]} instants" if shape else "single instants" for shape in (theirs, ours)
            )
            mismatch = f"{made}, and this problem needs {wanted}"
        elif last.outputs is not None and (reading.composition or reading.problem.solver):
            mismatch = f"a solver of {', '.join(last.names)}, and this one takes {', '.join(reading.sent)}"
        elif (names := [name for name, _ in last.point or last.inputs]) != reading.names:
            mismatch = f"a model of {', '.join(names)}, and this one takes {', '.join(reading.names)}"
        elif last.system != reading.form.system:
            mismatch = f"system={last.system!r}, and this is system={reading.form.system!r}"
        elif last.outputs is not None:
            mismatch = "a solver with outputs, and this problem has no margin for them"
        elif self.vouched:
            reading.adopted.add(last.margin)
            return
        else:
            raise StoreError(
                f"The model has changed since the calls in {path} were made: see model.margin. They have no outputs "
                f"from which another margin could be computed. {WHAT_TO_DO}"
            )
        raise StoreError(f"The store {path} holds calls of {mismatch}. Give this problem a new store.")

    def _drop_failures(self, provenance: Provenance | None) -> None:
        """Clear a store that has only failures, if the model has changed: they may well be the reason for that."""
        reading, failed = self.reading, self._counts("1")
        if failed and (not any(map(reading.serves, failed)) or (provenance and provenance.differs())):
            self.database.rows("DELETE FROM calls")
        elif failed and provenance and self.database.fact("model") and provenance.watch.now.unread:
            self.database.forget_failures()
        asked = self._counts("1", "asked")
        if asked and not any(reading.serves(form) or form.inputs == reading.form.inputs for form in asked):
            self.database.rows("DELETE FROM asked")
