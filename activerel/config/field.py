"""The nodes of a random field in a problem file."""

from typing import Any

import numpy as np

from activerel.config.toml import Section
from activerel.errors import InputError
from activerel.tables import read_table

FIELD_KEYS = ("coordinates", "columns", "ids", "sheet", "decimal")


def read_nodes(section: Section) -> dict[str, Any]:
    """Return `coordinates` and `ids`: as they are listed, or from the named `columns` of a table."""
    if isinstance(section.data["coordinates"], list):
        for key in (key for key in ("columns", "sheet", "decimal") if key in section):
            raise section.error(key, "it has a use only if coordinates is a file. Remove it.")
        return {"coordinates": section.data["coordinates"], "ids": section.get("ids", list)}
    if "columns" not in section:
        raise section.error("coordinates", 'name the columns of this file that hold them, as in columns = ["x", "y"].')
    columns, ids = section.texts("columns"), section.get("ids", str)
    options = {key: section.get(key, str) for key in ("sheet", "decimal")}
    with section.at("coordinates"):
        table = read_table(section.path("coordinates"), [*columns, *([ids] if ids else [])], **options)
        if not table.rows:
            raise InputError(f"{table.place} has no node. Put one in each row.")
        return {"coordinates": np.column_stack([table.filled(c) for c in columns]), "ids": ids and table.filled(ids)}
