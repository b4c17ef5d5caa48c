"""The notes of both daemons, kept in the store. The broker keeps nothing, so it can be lost with all that it holds."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from typing import TypeVar

from pydantic import ValidationError

from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.standby.notes import NOTE, Command, Note
from epochwatch.store.writer import Store

log = logging.getLogger(__name__)
N = TypeVar("N")

SKEW = 60.0  # seconds by which the two hosts' clocks may differ
_KIND = "standby"


class Ledger:
    def __init__(self, recorder: Recorder, author: str, partner: str) -> None:
        self.author, self.partner = author, partner
        self.unconfirmed: dict[str, Note] = {}  # what the partner is not known to have
        self.to_send = asyncio.Event()
        self.done: defaultdict[str, set[str]] = defaultdict(set)  # of a command, the parts that had their effect here
        self._recorder = recorder
        self._notes: defaultdict[tuple[object, ...], dict[str, Note]] = defaultdict(dict)

    async def load(self) -> None:
        await self._recorder.commit()
        for (_, name), row in (await self._recorder.read(lambda store: store.latest(_KIND))).items():
            try:
                note, done = NOTE.validate_python(row["note"]), set(row["done"])
            except (ValidationError, KeyError, TypeError):
                log.warning("a damaged note of the standby was passed over")
                continue
            self._notes[note.subject][name] = note
            if done:
                self.done[name] = done

    def about(self, kind: type[N], *subject: object) -> list[N]:
        """The notes of both daemons on a subject."""
        notes = self._notes.get((kind.__name__.lower(), *subject), {})
        return [note for note in notes.values() if isinstance(note, kind)]

    def write(self, note: Note) -> None:
        """It is committed together with what it tells of."""
        if (old := self._notes[note.subject].get(note.name)) and note.at <= old.at <= note.at + SKEW:
            note = note.model_copy(update={"at": math.nextafter(old.at, math.inf)})
        self._keep(note)
        self.unconfirmed[note.name] = note
        self.to_send.set()

    def receive(self, note: Note) -> bool:
        """Whether it was news."""
        now = time.time()
        if not note.at - SKEW <= now < note.expires:
            return False
        if (old := self._notes[note.subject].get(note.name)) and note.at <= old.at <= now + SKEW:
            return False
        self._keep(note)
        return True

    def mark_done(self, command: Command, *parts: str) -> None:
        self.done[command.name].update(parts)
        self._keep(command)

    def _keep(self, note: Note) -> None:
        name = note.name
        self._notes[note.subject][name] = note
        row = {"note": note.model_dump(mode="json"), "done": sorted(self.done.get(name, ()))}
        self._recorder.batch.note(_KIND, "", name, row)

    def send_all_again(self) -> None:
        """The partner has started anew, perhaps with an older store: so it also gets back its own commands."""
        notes = [(name, note) for named in self._notes.values() for name, note in named.items()]
        notes = [(name, note) for name, note in notes if note.author == self.author or isinstance(note, Command)]
        self.unconfirmed = dict(sorted(notes, key=lambda pair: (not isinstance(pair[1], Command), -pair[1].at)))
        self.to_send.set()

    def confirm(self, got: dict[str, float]) -> None:
        for name, at in got.items():
            if (note := self.unconfirmed.get(name)) and note.at == at:
                del self.unconfirmed[name]

    async def prune(self) -> None:
        now = time.time()
        old = [(name, note) for named in self._notes.values() for name, note in named.items() if note.expires < now]
        for name, note in old:
            del self._notes[note.subject][name]
            self.unconfirmed.pop(name, None)
            self.done.pop(name, None)

        def delete(store: Store) -> None:
            with store.transaction() as db:
                rows = [(_KIND, name) for name, _ in old]
                db.executemany("DELETE FROM latest WHERE kind = ? AND site = '' AND name = ?", rows)

        if old:
            await self._recorder.write(delete)
