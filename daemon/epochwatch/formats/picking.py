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

    A source that is not `shared` and names only one station is the station's own, whatever it calls it.
    """

    def __init__(self, name: str | None, chosen: str | None = None, *, shared: bool = False) -> None:
        self.wanted = chosen or name or ""
        self._named = chosen not in (None, name)
        self.strict = shared or chosen is not None
        self._adopted: str | None = None  # the other name under which the source has the station
        self.found = False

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
        kept = []
        for record in records:
            if not isinstance(record, Solution | Reading) or record.station is None or self._takes(record.station):
                kept.append(record)
            elif not (self.strict and self.found):
                rejected["other_station"] += 1
                if not self.strict and rejected["other_station"] == 1:
                    taken = self.wanted if self.found else self._adopted
                    text = f"the messages are of several stations, and only {taken!r} is read; `station` chooses one"
                    kept.append(Note("other_station", text, warning=True))
        return kept

    def _takes(self, label: str) -> bool:
        if self.is_own(label):
            self.found = True
            return True
        if self.strict or self.found:
            return False
        self._adopted = self._adopted or label
        return label == self._adopted
