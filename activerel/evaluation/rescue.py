"""Finished calls that the store could not take."""

import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from activerel.errors import InputError
from activerel.evaluation.export import calls_table
from activerel.evaluation.forms import Row
from activerel.tables.writing import delimited, write_table


class Rescue:
    """Keeps them in a table that `tell` reads: beside the store, or else on the first other disk that has room."""

    def __init__(self, store: Path) -> None:
        self.store, self.rows = store, list[Row]()
        self.path: Path | None = None
        self._name = f"{store.stem}-unstored-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}.csv"
        self._saved = 0

    def add(self, rows: list[Row]) -> None:
        """Write these calls and the earlier ones."""
        self.rows += rows
        for folder in self._folders():
            with suppress(InputError):
                write_table(folder / self._name, *calls_table(self.rows))
                self.path, self._saved = folder / self._name, len(self.rows)
                return

    def _folders(self) -> Iterator[Path]:
        yield self.path.parent if self.path else self.store.absolute().parent
        for find in (Path.cwd, Path.home, tempfile.gettempdir):  # a batch system clears the last one
            with suppress(OSError, RuntimeError):
                yield Path(find())

    def explain(self, error: BaseException) -> None:
        """Say on the error that ends the run where the calls are. If no disk took them, it holds the table itself."""
        if not self.rows:
            return
        calls = f"{len(self.rows)} finished call{'s' * (len(self.rows) > 1)} could not be stored"
        how = "Give it to `activerel tell` or Store.import_calls, with the same store, before you run again"
        if self._saved == len(self.rows):
            error.add_note(f"{calls}. The table is {self.path}\n{how}.")
        else:
            header, lines = calls_table(self.rows)
            error.add_note(f"{calls}, nor written anywhere. Save this table as CSV. {how}:")
            error.add_note(delimited([header, *lines]))
