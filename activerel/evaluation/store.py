"""The store of model calls."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from activerel.errors import InputError, StoreError
from activerel.evaluation import exchange, export
from activerel.evaluation.database import Database
from activerel.evaluation.ledger import Ledger
from activerel.problem import Problem


@dataclass(frozen=True)
class Store:
    """A SQLite file with every call of one model, shared by all methods. A plain path serves as `store=` too.

    Args:
        path: the file, which is made on first use.
        same_model: keep the calls although the model has changed, because the change cannot alter any value.

    Example:
        >>> import activerel as ar
        >>> problem = ar.Problem(None, {"R": ar.Normal(mean=5, std=1)})
        >>> _ = Path("runs.csv").write_text("R,g\\n4.5,1.5\\n6.0,3.0")
        >>> store = Store("calls.db")
        >>> store.import_calls("runs.csv", problem), store.count(), store.export_calls("all.xlsx")
        (2, 2, 2)
    """

    path: str | os.PathLike[str]
    same_model: bool = False

    @classmethod
    def of(cls, store: "Store | str | os.PathLike[str]") -> "Store":
        """Return a store as it is, and a path as a store."""
        if not isinstance(store, Store | str | os.PathLike):
            raise InputError(f"store must be a path such as 'calls.db', not {store!r:.60}.")
        return store if isinstance(store, Store) else cls(store)

    @property
    def _file(self) -> Path:
        return Path(self.path).expanduser()

    @contextmanager
    def open(self, problem: Problem, earlier: Ledger | None = None, *, brief: bool = False) -> Iterator[Ledger]:
        """Lock the store for `problem`, whose model must be the one that made its calls.

        A `brief` holder, unlike an analysis, is waited for.
        """
        with closing(Database(self._file, write=True, brief=brief)) as database:
            ledger = Ledger(database, problem, self.same_model, earlier)
            try:
                yield ledger
            finally:
                if ledger.provenance:
                    with suppress(StoreError):  # at worst, the next analysis takes a counter for a change and says so
                        ledger.provenance.look()

    def import_calls(
        self,
        table: str | os.PathLike[str],
        problem: Problem,
        *,
        modes: Sequence[str] = (),
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> int:
        """Add the calls in a CSV, TSV or xlsx file, all or none, and return how many were new.

        Args:
            table: the file, with a row for each call. For a model with a margin, it has a column for each input of the
                solver and for each output. Otherwise it has one for each random input, for t, and for g (or for
                resistance and load, or for each mode as g.NAME). A history has a row for each time step.
            problem: the problem whose model made the calls.
            modes: the names of a system's modes, where their columns lack the "g.".
            sheet, decimal: the table's sheet, and its decimal mark where that is ambiguous.
        """
        with self.open(problem, brief=True) as ledger:
            return exchange.import_calls(ledger, Path(table).expanduser(), modes, sheet, decimal)

    def export_calls(self, table: str | os.PathLike[str]) -> int:
        """Write all calls to the CSV, TSV or xlsx file `table`, also during an analysis, and return their number."""
        if Path(table).expanduser().resolve() == self._file.resolve():
            raise InputError(f"{table} is the store itself. Name another file.")
        with closing(Database(self._file, write=False)) as database:
            return export.export_calls(database, Path(table).expanduser())

    def count(self) -> int:
        """Return the number of stored calls, which is 0 while there is no file."""
        if not self._file.exists():
            return 0
        with closing(Database(self._file, write=False)) as database:
            return int(database.rows("SELECT count(*) FROM calls")[0][0])
