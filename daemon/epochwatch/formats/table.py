"""The library's way in to the reader of tables."""

from epochwatch.formats.tables.table import NAME, Column, Table, read_matrix, read_table

__all__ = ["NAME", "Column", "Table", "read_matrix", "read_table"]
