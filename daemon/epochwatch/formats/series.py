"""The library's way in to the reader of coordinate series."""

from epochwatch.formats.tables.series import is_series, read_series

__all__ = ["is_series", "read_series"]
