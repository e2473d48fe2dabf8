"""Text and tables as people save them. Every table that activerel reads or writes passes through here."""

from activerel.tables.table import DataTable, read_table
from activerel.tables.text import decode, read_bytes
from activerel.tables.writing import write_file, write_table

__all__ = ["DataTable", "decode", "read_bytes", "read_table", "write_file", "write_table"]
