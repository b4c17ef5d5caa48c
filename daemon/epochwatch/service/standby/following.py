"""Carries out here what people did on the partner, and writes down for it what they do here."""

import logging
import math
import time
from contextlib import suppress

from epochwatch.errors import InputError
from epochwatch.monitor.results import Alert, as_record
from epochwatch.service.daemon import commands
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.commands import Acknowledge, Done, NewReference, Resolve, Silence
from epochwatch.service.daemon.engine import Engine, Unreachable
from epochwatch.service.standby.matching import SLACK, seen_of
from epochwatch.service.standby.notes import Command
from epochwatch.service.standby.pair import Pair
from epochwatch.times import DAY

log = logging.getLogger(__name__)

_ALL = ""  # the part of a command that stands for the whole of it


class Following:
    def __init__(self, pair: Pair) -> None:
        self._pair, self._ledger, self._engine = pair, pair.ledger, pair.engine
        self._first_tried: dict[str, float] = {}

    def share(self, done: Done) -> None:
        judged = self._pair.judged(done.site)
        command = Command(
            author=self._pair.name,
            at=done.wall,
            site=done.site,
            request=done.request,
            judged=judged if judged > -math.inf else None,
            seen=seen_of(as_record(done.site, done.alert), judged) if done.alert else None,
            times=done.times,
        )
        self._ledger.write(command)
        self._ledger.mark_done(command, _ALL)

    def _commands(self) -> list[Command]:
        known = [one for one in self._ledger.about(Command) if self._engine.judged(one.site) is not None]
        return sorted(known, key=lambda one: one.at)

    def _is_done(self, command: Command, part: str) -> bool:
        return not self._ledger.done[command.name].isdisjoint((part, _ALL))

    async def on_alerts(self) -> None:
        """An alert may open here after the command has come, so each command stays on offer to those that it covers."""
        silenced: set[str] = set()  # sites, whose later silences must stay on top
        for command in self._commands():
            request = command.request
            if isinstance(request, NewReference):
                continue
            alert = self._alert(command)
            if command.seen and not alert:
                continue
            part = f"{alert.id} {alert.time}" if alert else _ALL
            if self._is_done(command, part) and not (isinstance(request, Silence) and command.site in silenced):
                continue
            if alert and not self._may_act(command, alert):
                continue
            if not await self._carry_out(command, request, alert):
                continue
            self._ledger.mark_done(command, _ALL if isinstance(request, Resolve) else part)  # what comes back stays
            if isinstance(request, Silence):
                silenced.add(command.site)

    def _alert(self, command: Command) -> Alert | None:
        if not command.seen:
            return None
        _, station, kind, topic = command.seen.key
        alerts = self._engine.firing_at(command.site)
        return next((one for one in alerts if (one.station, one.kind, one.topic) == (station, kind, topic)), None)

    def _may_act(self, command: Command, alert: Alert) -> bool:
        assert command.seen
        if isinstance(command.request, Acknowledge):
            if (alert.acknowledged_at or 0.0) >= command.at:
                return False
            # Ahead of a backlog, it would make the growth that people knew of seem news.
            waited = steady() - self._first_tried.setdefault(command.name, steady())
            behind = max(self._pair.judged(command.site), alert.time) < command.seen.time
            if behind and waited < self._pair.settings.wait / 2:
                return False
        return self._pair.covers(command.seen, as_record(command.site, alert))

    async def _carry_out(self, command: Command, request: Acknowledge | Silence | Resolve, alert: Alert | None) -> bool:
        """False if it has to be weighed again."""
        # A wrong date on the partner must not enter the log of decisions.
        at = command.judged if command.judged and command.judged < self._pair.judged(command.site) + DAY else None
        try:
            return await self._engine.at(command.site, _act, command, request, alert, at)
        except Unreachable:
            return False
        except InputError as error:
            log.warning("`%s` from the partner has no effect here: %s", request.action, error)
            return True

    async def on_references(self) -> None:
        """Apart from the alerts, since this may have to work through a site's history again."""
        for command in self._commands():
            request, names = command.request, [name for name in command.times if not self._is_done(command, name)]
            if isinstance(request, NewReference) and names:
                with suppress(Unreachable):
                    if settled := await self._engine.at(command.site, _take_reference, command, request, names):
                        self._ledger.mark_done(command, *settled)


# These two run in the process that watches the site.


async def _act(
    engine: Engine, command: Command, request: Acknowledge | Silence | Resolve, alert: Alert | None, at: float | None
) -> bool:
    """It acts only on the alert that was weighed: one that has worsened since is news."""
    if not (runner := engine.runners.get(command.site)):
        return False
    book = runner.pipeline.book
    if alert and not ((present := book.find(alert.id)) and present.revision == alert.revision):
        return False
    try:
        commands.on_alerts(engine, request.model_copy(update={"id": alert.id}) if alert else request, command.at, at)
    finally:
        book.wall = time.time()
    return True


async def _take_reference(engine: Engine, command: Command, request: NewReference, names: list[str]) -> list[str]:
    """Returns the stations for which the command is settled. One without data has to wait."""
    if not (runner := engine.runners.get(command.site)):
        return []
    intakes = runner.pipeline.intakes
    if not (names := [name for name in names if name in intakes and not intakes[name].timeline.blank]):
        return []
    # One that began to watch a station only afterwards took its zero from how things stood by then.
    given = (command.judged or math.inf) + SLACK
    watched = [name for name in names if intakes[name].timeline.first <= max(given, command.times[name])]
    try:
        if times := await _not_yet_decided(engine, command, request, watched):
            await commands.new_reference(runner, request.model_copy(update={"stations": list(times)}), times)
    except InputError as error:
        log.warning("a new reference or offset from the partner has no effect here: %s", error)
    except Exception:  # it would fail again at every try
        engine.fault(f"a new reference or offset from the partner, at site {command.site}")
    return names


async def _not_yet_decided(
    engine: Engine, command: Command, request: NewReference, names: list[str]
) -> dict[str, float]:
    """While the two were apart, a person may have given both the same offset. It must be taken off once."""
    await engine.recorder.commit()
    logged = await engine.recorder.read(lambda store: store.decisions(command.site))
    same = {(one.station, one.time) for one in logged if request.offset and one.offset == request.offset}
    return {name: command.times[name] for name in names if (name, command.times[name]) not in same}
