"""The tables of a store, and the way from those of format 1."""

import json
import sqlite3

from activerel.evaluation.forms import Form, numbers

FORMAT = 2
APPLICATION = int.from_bytes(b"AcRl")

# `Row` and `Form` say what the columns hold. The form with the number N is the fact "form N".
_TABLES = (
    """CREATE TABLE calls (
        form INTEGER NOT NULL, inputs BLOB NOT NULL, t REAL NOT NULL, point BLOB, id INTEGER PRIMARY KEY AUTOINCREMENT,
        outputs BLOB, g REAL, parts TEXT, error TEXT, attempts INTEGER NOT NULL, seconds REAL, run TEXT NOT NULL,
        UNIQUE (inputs, form)
    )""",
    """CREATE TABLE asked (
        form INTEGER NOT NULL, inputs BLOB NOT NULL, t REAL NOT NULL, point BLOB, id INTEGER PRIMARY KEY AUTOINCREMENT,
        UNIQUE (inputs, form)
    )""",
    f"PRAGMA user_version = {FORMAT}",
)
NEW = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL)",
    *_TABLES,
    f"PRAGMA application_id = {APPLICATION}",
)
POINTS = "CREATE INDEX IF NOT EXISTS points ON calls (point) WHERE point IS NOT NULL"

# In format 1 all rows have one form, with the fact "names" as its inputs.
_POINT = "1 AS form, inputs, t, NULL AS point, id"
_ERROR = "CASE WHEN g IS NULL THEN coalesce(error, '') END AS error"
_FROM_1 = {"asked": _POINT, "calls": f"{_POINT}, NULL AS outputs, g, parts, {_ERROR}, attempts, seconds, run"}


def _form_1(sql: sqlite3.Connection) -> str:
    facts = dict(sql.execute("SELECT name, json FROM facts WHERE name IN ('names', 'system')").fetchall())
    return Form(numbers(json.loads(facts.get("names", "[]"))), system=json.loads(facts.get("system", "null"))).to_json()


def migrate(sql: sqlite3.Connection) -> None:
    """Rewrite a store of format 1, inside the caller's transaction."""
    for table in _FROM_1:
        sql.execute(f"ALTER TABLE {table} RENAME TO earlier_{table}")
    for statement in _TABLES:
        sql.execute(statement)
    sql.execute("INSERT INTO facts VALUES ('form 1', ?)", [_form_1(sql)])
    for table, columns in _FROM_1.items():
        sql.execute("UPDATE sqlite_sequence SET name = ? WHERE name = ?", [table, f"earlier_{table}"])
        sql.execute(f"INSERT INTO {table} SELECT {columns} FROM earlier_{table}")
        sql.execute(f"DROP TABLE earlier_{table}")
    sql.execute("INSERT INTO facts SELECT 'with margin', 'true' FROM facts WHERE name = 'model'")


def show_as_migrated(sql: sqlite3.Connection) -> None:
    """Let a reader see a store of format 1 in today's tables, and leave the file as it is."""
    sql.execute("PRAGMA temp_store = MEMORY")
    sql.execute("CREATE TEMP TABLE facts AS SELECT * FROM main.facts UNION SELECT 'form 1', ?", [_form_1(sql)])
    for table, columns in _FROM_1.items():
        sql.execute(f"CREATE TEMP VIEW {table} AS SELECT {columns} FROM main.{table}")
