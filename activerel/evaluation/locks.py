"""The lock that gives a store one writer at a time."""

import errno
import random
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from activerel.errors import StoreError

# An analysis holds the lock for hours. A `tell` or an `ask` holds it for moments, or as long as a fit takes.
_FOR_A_TURN, _FOR_AN_ANALYSIS, _BETWEEN_ANALYSES = 1800.0, 30.0, 0.5
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_LOCK_ERRORS = (sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK, sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK)
WITHOUT_LOCKS = (
    "is on a file system without working file locks, as some network and cluster mounts are. "
    "Put it on a local disk, or have the mount's locks turned on"
)


def lacks_locks(folder: Path, error: sqlite3.Error) -> bool:
    """Whether a mount without locks is behind an error. SQLite calls that a disk error, or takes the file as in use."""
    code = getattr(error, "sqlite_errorcode", 0)
    if code in _LOCK_ERRORS:
        return True
    if sys.platform == "win32" or code & 0xFF not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR):
        return False
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as file:  # closing a file of the store would drop our locks on it
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as failure:
        return failure.errno in _NO_LOCKS
    return False


def acquire(lock: Path, store: Path, brief: bool) -> sqlite3.Connection:
    """Wait for our turn, and return the connection that holds the lock until it closes or its process dies.

    The lock is SQLite's own, on an empty file, and unlike flock it does not live on in forked workers. A `brief` holder
    lets others read that file and an analysis does not, so those who wait can tell them apart.
    """
    started = last_brief = time.monotonic()
    pause = random.Random()  # the user's global generator is left alone
    while True:
        connection = sqlite3.connect(lock, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN IMMEDIATE" if brief else "BEGIN EXCLUSIVE")
            return connection
        except sqlite3.Error as error:
            connection.close()
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or lacks_locks(lock.parent, error):
                raise
        now = time.monotonic()
        last_brief = now if _readable(lock) else last_brief
        if now > last_brief + (_FOR_AN_ANALYSIS if brief else _BETWEEN_ANALYSES) or now > started + _FOR_A_TURN:
            fix = "Try again when it has ended" if brief else "Wait for it to end, or give this one a store of its own"
            raise StoreError(f"The store {store} is in use by another analysis. {fix}.")
        time.sleep(pause.uniform(0.005, min(0.02 + (now - started) / 10, 0.4)))


def _readable(lock: Path) -> bool:
    try:
        with closing(sqlite3.connect(lock, timeout=0)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error:
        return False
    return True
