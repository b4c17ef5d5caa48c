"""Picks one station's part of a source that carries several."""

from collections import Counter
from collections.abc import Sequence

from epochwatch.errors import InputError
from epochwatch.formats.records import Note, Reading, Record, Solution
from epochwatch.plain import printable


class NotAmong(InputError):
    """A table holds no rows of the station."""


class Picker:
    """`name` is the station's own, and `chosen` its setting `station`.

    A source that names only one station is the station's own, whatever it calls it, unless it is `shared` with
    others or is a topic whose `wildcard` may stand for any device.
    """

    def __init__(
        self, name: str | None, chosen: str | None = None, *, shared: bool = False, wildcard: bool = False
    ) -> None:
        self.wanted = chosen or name or ""
        self._named = chosen not in (None, name)
        self.strict = shared or wildcard or chosen is not None
        self._adopted: str | None = None  # the other name under which the source has the station
        self.found = self._names_seen = False
        self._doubt = shared

    def is_own(self, label: str) -> bool:
        return label.casefold() == self.wanted.casefold()

    def choose(self, labels: Sequence[str | None], file: str) -> str | None:
        """Which of a table's stations; None is that of rows without a name."""
        own = [label for label in labels if label and self.is_own(label)]
        if own or (len(labels) == 1 and not (self.strict if labels[0] else self._named)):
            self.found = True
            return self.wanted if self.wanted in own else own[0] if own else labels[0]
        names = [label for label in labels if label]
        if not names:
            raise NotAmong(
                f"`station` asks for {self.wanted!r}, but {file} has no column of stations; "
                "name it with --column station=HEADING (the setting `columns`)"
            )
        some = printable(", ".join(names[:12])) + ", …" * (len(names) > 12)
        raise NotAmong(f"{file} has rows of {some}, and none of {self.wanted!r}; choose with --station (`station`)")

    def keep(self, records: list[Record], rejected: Counter[str]) -> list[Record]:
        """A stream's records without those of other stations, which count as rejected while they look like a fault."""
        kept: list[Record] = []
        for record in records:
            if not isinstance(record, Solution | Reading):
                kept.append(record)
            elif record.station is None:
                kept += self._unnamed(record, rejected)
            elif self._takes(record.station):
                kept.append(record)
            elif not (self.strict and self.found):
                rejected["other_station"] += 1
                if not self.strict and rejected["other_station"] == 1:
                    taken = self.wanted if self.found else self._adopted
                    text = f"the messages are of several stations, and only {taken!r} is read; `station` chooses one"
                    kept.append(Note("other_station", text, warning=True))
        return kept

    def _unnamed(self, record: Record, rejected: Counter[str]) -> list[Record]:
        """Among messages that name their stations, one that does not could be anybody's."""
        if self._named or (self.strict and self._names_seen):
            rejected["no_station"] += 1
            return []
        if not self._doubt:
            return [record]
        self._doubt = False
        text = "other stations read the same messages, which name no station: name their key in `columns` as `station`"
        return [Note("no_station", text, warning=True), record]

    def _takes(self, label: str) -> bool:
        self._names_seen = True
        if self.is_own(label):
            self.found = True
            return True
        if self.strict or self.found:
            return False
        self._adopted = self._adopted or label
        return label == self._adopted
