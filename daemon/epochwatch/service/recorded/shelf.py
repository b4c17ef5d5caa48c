"""Keeps the tables that several stations of one replay or import read, so that each is parsed once."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from epochwatch.config.stream import FormatSettings

if TYPE_CHECKING:
    from epochwatch.formats.tables.series import Series


class Shelf:
    """`report` is told how far the file at hand has been parsed."""

    def __init__(self, report: Callable[[float], None] = lambda fraction: None) -> None:
        self.report = report
        self._shared: dict[tuple[str, str], Series] = {}
        self._latest: dict[tuple[str, str], Series] = {}

    def get(self, path: Path | str, settings: FormatSettings) -> "Series | None":
        key = str(path), settings.reading_key
        return self._shared.get(key) or self._latest.get(key)

    def put(self, path: Path | str, settings: FormatSettings, series: "Series") -> None:
        """One station's files may be any number, so only the last of those is kept."""
        entry = {(str(path), settings.reading_key): series}
        if len(series.tracks) > 1:
            self._shared |= entry
        else:
            self._latest = entry
