"""The SQLite file behind a store: its rows, its lock, and what to say when it cannot be used."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from activerel.errors import StoreError
from activerel.evaluation import locks, schema
from activerel.evaluation.forms import Form, Row

_LEAST_BYTES = 512
_DAMAGED = (
    "is damaged or is not a store, and was left as it is. Restore it from a copy, or start a new store; "
    "`sqlite3 FILE .recover` may save some of its calls"
)
_UNWRITABLE = "cannot be written. Make the file and its folder writable, or copy it to a folder that is"
_ADVICE = {
    sqlite3.SQLITE_FULL: "cannot grow because the disk is full. Its calls are safe: free some space and run again",
    sqlite3.SQLITE_IOERR: "cannot be read or written; the disk or the quota may be full. Mend that and run again",
    sqlite3.SQLITE_READONLY: _UNWRITABLE,
    sqlite3.SQLITE_CANTOPEN: _UNWRITABLE,
    sqlite3.SQLITE_PERM: _UNWRITABLE,
    sqlite3.SQLITE_BUSY: "is in use by another analysis. Wait for it to end, or give this one a store of its own",
}


def _create(file: Path) -> None:
    """Make an empty store in one step, so that a crash leaves none that looks truncated."""
    draft = file.with_name(f"{file.name}.part")
    for stale in (draft, Path(f"{draft}-journal"), Path(f"{file}-journal")):
        stale.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as connection:
        connection.executescript(f"BEGIN; {'; '.join(schema.NEW)}; COMMIT")
    draft.replace(file)


class Database:
    """One connection, which threads may share. A writer holds the lock until it closes or its process dies.

    A writer that is `brief` promises to close soon, so others wait for it.
    """

    def __init__(self, path: Path, write: bool, brief: bool = False) -> None:
        self.path, self._turn = path, threading.RLock()
        self._open: list[sqlite3.Connection] = []
        try:
            with self._explained():
                self._connect(write, brief)
        except BaseException:
            self.close()
            raise

    def _connect(self, write: bool, brief: bool) -> None:
        if self.path.is_dir() or not (write or self.path.exists()):
            raise StoreError(f"There is no store at {self.path}. Name a file, such as calls.db.")
        file = self.path.resolve()
        if write:
            file.parent.mkdir(parents=True, exist_ok=True)
            lock = file.with_name(f"{file.name}.lock")  # a file of its own, so that readers stay free to look
            used_before = lock.exists()
            self._open.append(locks.acquire(lock, self.path, brief))
            if not file.exists() or not (used_before or file.stat().st_size):
                _create(file)
        if file.stat().st_size < _LEAST_BYTES:  # SQLite would take what is left of the file for a new one
            raise StoreError(f"The store {self.path} {_DAMAGED}.")
        self._sql = sqlite3.connect(file, timeout=60, isolation_level=None, check_same_thread=False)
        self._open.append(self._sql)
        application, version, pages, size = (
            self.rows(f"PRAGMA {name}")[0][0] for name in ("application_id", "user_version", "page_count", "page_size")
        )
        whole = file.stat().st_size >= pages * size and self.rows("PRAGMA quick_check") == [("ok",)]
        if application != schema.APPLICATION or not whole:
            raise StoreError(f"The store {self.path} {_DAMAGED}.")
        if version > schema.FORMAT:
            raise StoreError(f"The store {self.path} has format {version}. Upgrade activerel to use it.")
        if write:
            # Unlike a write-ahead log, a rollback journal needs no shared memory, which network file systems lack.
            self._sql.execute("PRAGMA journal_mode = TRUNCATE")
            self._sql.execute(f"PRAGMA user_version = {version}")  # a write now, before any call is paid for
        if version < schema.FORMAT and write:
            with self.transaction() as sql:
                schema.migrate(sql)
        elif version < schema.FORMAT:
            schema.show_as_migrated(self._sql)
        self._read_forms()

    def _read_forms(self) -> None:
        rows = self.rows("SELECT CAST(substr(name, 6) AS INTEGER), json FROM facts WHERE name GLOB 'form *' ORDER BY 1")
        self.forms = {number: Form.from_json(text) for number, text in rows}

    def form_number(self, form: Form) -> int:
        """Return the number of a form, which is stored if it is new."""
        with self._turn:
            if number := next((number for number, known in self.forms.items() if known == form), None):
                return number
            self.replace_form(number := max(self.forms, default=0) + 1, form)
            return number

    def replace_form(self, number: int, form: Form) -> None:
        """Give all the rows with this number another form."""
        with self.transaction() as sql:
            sql.execute("REPLACE INTO facts VALUES (?, ?)", (f"form {number}", form.to_json()))
            if form.point:
                sql.execute(schema.POINTS)
        self.forms = self.forms | {number: form}  # a new dict, as another thread may be going through the old one

    def stored(self, table: str, condition: str = "1", *values: Any) -> list[Row]:
        """Return the rows of "calls" or "asked" that meet a condition in SQL, oldest first."""
        rows = self.rows(f"SELECT * FROM {table} WHERE {condition} ORDER BY id", *values)
        if not self.forms.keys() >= {row[0] for row in rows}:  # we only read, and a writer has added one
            self._read_forms()
        return [Row(self.forms[row[0]], *row[1:]) for row in rows]

    def forget_failures(self, keys: Sequence[bytes] | None = None) -> None:
        """Remove the calls that failed, or those of them with `keys`.

        Without `keys`, one that gave some outputs stays for another margin, but no longer counts as an attempt.
        """
        with self.transaction() as sql:
            if keys is None:
                sql.execute("DELETE FROM calls WHERE error IS NOT NULL AND outputs IS NULL")
                sql.execute("UPDATE calls SET attempts = 0 WHERE error IS NOT NULL")
            else:
                sql.executemany("DELETE FROM calls WHERE error IS NOT NULL AND inputs = ?", zip(keys))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._turn:
                yield
        except sqlite3.Error as error:
            advice = _ADVICE.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, _DAMAGED)
            advice = locks.WITHOUT_LOCKS if locks.lacks_locks(self.path.absolute().parent, error) else advice
            raise StoreError(f"The store {self.path} {advice} ({error}).") from None
        except OSError as error:
            raise StoreError(f"The store {self.path} {_UNWRITABLE} ({error.strerror}).") from None

    @contextmanager
    def transaction(self, wait_for_disk: bool = True) -> Iterator[sqlite3.Connection]:
        """Commit all that the block writes, or none of it.

        Either way the commit outlives this process. Only `wait_for_disk` makes it safe against a power cut too.
        """
        with self._explained():
            try:
                self._sql.execute(f"PRAGMA synchronous = {'FULL' if wait_for_disk else 'OFF'}")
                self._sql.execute("BEGIN IMMEDIATE")
                yield self._sql
                self._sql.commit()
            finally:
                self._sql.rollback()

    def rows(self, statement: str, *values: Any) -> list[Any]:
        """Run one statement, and return its rows."""
        with self._explained(), closing(self._sql.execute(statement, values)) as cursor:
            return cursor.fetchall()

    def fact(self, name: str, default: Any = None) -> Any:
        """Return a stored piece of plain data."""
        found = self.rows("SELECT json FROM facts WHERE name = ?", name)
        return json.loads(found[0][0]) if found else default

    def set_facts(self, facts: dict[str, Any]) -> None:
        """Store pieces of plain data by name."""
        if changed := [(name, json.dumps(value)) for name, value in facts.items() if self.fact(name) != value]:
            with self.transaction() as sql:
                sql.executemany("REPLACE INTO facts VALUES (?, ?)", changed)

    def close(self) -> None:
        """Let go of the file and the lock, and leave no empty journal."""
        with self._turn:
            if len(self._open) == 2:
                with suppress(sqlite3.Error):
                    self._sql.execute("PRAGMA journal_mode = DELETE")
            while self._open:
                self._open.pop().close()
