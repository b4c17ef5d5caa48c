"""What people can tell the daemon to do. A request is JSON, so the command line and the page share this."""

import asyncio
import math
import sqlite3
import time
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, TypeAdapter, ValidationError

from epochwatch.config.site import Period, parse_period
from epochwatch.errors import InputError
from epochwatch.formats.records import Vector
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.changes import Change
from epochwatch.monitor.ingest.base import TOPIC as BROADCAST
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.model import Kind
from epochwatch.monitor.results import Alert, Json, as_record
from epochwatch.outputs.views.silences import silence_record
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.runner import SiteRunner, publish
from epochwatch.store.batch import dumps
from epochwatch.times import YEAR, clock_text

Who = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    by: Who


class Acknowledge(_Request):
    action: Literal["ack"]
    id: str
    note: Words | None = None


class Silence(_Request):
    """Of one alert, or of a station or site. Zero seconds ends a silence."""

    action: Literal["silence"]
    seconds: float = Field(ge=0, le=YEAR)
    id: str | None = None
    site: str | None = None
    station: str | None = None
    note: Words | None = None


class Resolve(_Request):
    action: Literal["resolve"]
    id: str
    why: Words


class NewReference(_Request):
    """A known `offset`, or else a new reference; with `bridge` the step in between is not the ground's."""

    action: Literal["reference"]
    site: str
    stations: list[str] = Field(min_length=1)
    why: Words
    at: float | None = None
    period: str | None = None
    offset: Vector | None = None
    bridge: bool = False


class Rebuild(_Request):
    action: Literal["rebuild"]
    site: str
    station: str
    since: float
    until: float


Request = Acknowledge | Silence | Resolve | NewReference | Rebuild
_REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="action")])


async def execute(engine: Engine, values: Any) -> Json:
    """Carry out a request, or raise InputError. The reply has `message` and the `alerts` that changed."""
    try:
        request = _REQUEST.validate_python(values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, fault['loc'][1:])) or 'request'}: {fault['msg']}") from None
    if isinstance(request, Rebuild):
        runner = _runner(engine, request.site)
        known = _intake(runner, request.station).timeline
        span = min(known.first, request.since), max(known.last, request.until)
        await runner.rebuild("an import", request.since, spans={request.station: span})
        return {"message": f"The site {request.site} was worked through again.", "alerts": []}
    if isinstance(request, NewReference):
        return {"message": await _new_reference(_runner(engine, request.site), request), "alerts": []}
    book, changes, message = _on_alerts(engine, request)
    publish(engine.recorder, book, changes)
    if isinstance(request, Silence) and not request.id:
        what = request.seconds, request.by, request.note
        engine.recorder.publish(silence_record(book.site, request.station, time.time(), *what))
    return {"message": message, "alerts": [as_record(book.site, alert) for alert in changes]}


def _runner(engine: Engine, site: str) -> SiteRunner:
    if site not in engine.runners:
        raise InputError(f"the daemon has no site {site!r}; if it was just added, reload the settings with SIGHUP")
    return engine.runners[site]


def _intake(runner: SiteRunner, station: str) -> Intake:
    if station not in runner.monitor.intakes:
        raise InputError(f"{station!r} is not a rover of the site {runner.name!r} in the running daemon")
    return runner.monitor.intakes[station]


def _on_alerts(engine: Engine, request: Acknowledge | Silence | Resolve) -> tuple[AlertBook, list[Alert], str]:
    wall = time.time()
    books = [runner.monitor.book for runner in engine.runners.values()]
    book = next((book for book in books if request.id and book.find(request.id)), engine.book)
    if isinstance(request, Acknowledge):
        return book, book.acknowledge(request.id, request.by, request.note, wall), f"Acknowledged {request.id}."
    if isinstance(request, Resolve):
        monitor = engine.runners[book.site].monitor if book.site else None
        if (alert := book.find(request.id)) and alert.kind in (Kind.NO_DATA, Kind.NO_FIX):
            raise InputError(f"{request.id}: only data ends a `{alert.kind}` alert; acknowledge or silence it instead")
        changes = book.resolve(request.id, request.by, request.why, monitor.judged_until if monitor else wall)
        if monitor and monitor.base and changes[0].topic == BROADCAST:
            monitor.base.accept()
        return book, changes, f"Closed {request.id}."
    until = wall + request.seconds if request.seconds else None
    note = f"{'Silenced' if until else 'Silence ended'} by {request.by}" + (f": {request.note}" if request.note else "")
    message = f"Notifications are held back until {clock_text(until)}." if until else "Notifications go out again."
    if request.id:
        return book, book.silence(request.id, until, note), message
    if not request.site:
        raise InputError("name an alert, a station or a site to silence")
    monitor = _runner(engine, request.site).monitor
    if request.station not in (None, *(station.name for station in monitor.settings.station)):
        raise InputError(f"the site {request.site!r} has no station {request.station!r}")
    return monitor.book, monitor.book.silence_station(request.station, until, note), message


async def _new_reference(runner: SiteRunner, request: NewReference) -> str:
    period = None if request.period is None else _period(request.period)
    start = period.start if period and period.start is not None else request.at
    async with runner.rebuilding:
        intakes = runner.monitor.intakes
    changes = {}
    for name in request.stations:
        last = _intake(runner, name).timeline.last
        if last == -math.inf:
            raise InputError(f"{name} has sent no data yet, so it has no reference to change")
        time_ = last if start is None else start
        changes[name] = Change(time_, request.why, request.by, request.offset, period, request.bridge)
    if any(change.time < intakes[name].timeline.last for name, change in changes.items()):
        await runner.rebuild(request.why, min(change.time for change in changes.values()), changes)
    else:
        async with runner.judging:
            for name, change in changes.items():
                runner.publish(runner.monitor.change(name, change.not_before(intakes[name].timeline.last)))
            runner.publish(runner.monitor.advance())
            runner.checkpoint()
    what = "The offset is taken off" if request.offset else "A new reference is learnt for"
    return f"{what} {', '.join(changes)} from {clock_text(min(change.time for change in changes.values()))} on."


def _period(text: str) -> Period:
    try:
        return parse_period(text)
    except ValueError as error:
        raise InputError(f"period: {error}") from None


async def answer(engine: Engine, number: int, values: Json) -> None:
    """Carry out a command left in the store. Its reply is committed together with its effect."""
    try:
        reply = await execute(engine, values)
    except InputError as error:
        reply = {"error": str(error)}
    except Exception as error:
        engine.fault("a command")
        reply = {"error": f"internal error ({type(error).__name__}); see the daemon's log"}
    engine.recorder.batch.replies.append((dumps(reply), number))
    engine.recorder.hurry()


async def serve_commands(engine: Engine) -> None:
    """Poll the store. A long command, such as an import, does not hold up an acknowledgement."""
    started: set[int] = set()
    while True:
        with suppress(sqlite3.Error):
            waiting = dict(await engine.recorder.read(lambda store: store.commands()))
            for number in waiting.keys() - started:
                engine.spawn(answer(engine, number, waiting[number]), "a command")
            started = set(waiting)
        await asyncio.sleep(0.5)
