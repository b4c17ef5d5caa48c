"""What people can tell the daemon to do. A request is JSON, so the command line and the page share this."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, TypeAdapter, ValidationError

from epochwatch.config.site import Period, parse_period
from epochwatch.errors import InputError
from epochwatch.formats.records import Vector
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.ingest.base import TOPIC as BROADCAST
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.model import MOVEMENT, Action, Decision, Kind
from epochwatch.monitor.results import Alert, Json, as_record
from epochwatch.outputs.views.silences import silence_record
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.rebuild import rebuild
from epochwatch.service.daemon.runner import SiteRunner, publish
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


@dataclass(frozen=True)
class Done:
    """A request that has had its effect, with what a partner needs to give it the same."""

    request: Acknowledge | Silence | Resolve | NewReference
    site: str
    wall: float
    alert: Alert | None = None  # that it named, as it stood before
    times: dict[str, float] = field(default_factory=dict)  # of the data, by station


async def execute(engine: Engine, values: Any, on_done: Callable[[Done], None] = lambda done: None) -> Json:
    """Carry out a request, or raise InputError. The reply has `message` and the `alerts` that changed."""
    try:
        request = _REQUEST.validate_python(values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, fault['loc'][1:])) or 'request'}: {fault['msg']}") from None
    site = getattr(request, "site", None) or ""
    if identifier := getattr(request, "id", None):
        site = next((site for site, alerts in engine.firing().items() if identifier in (a.id for a in alerts)), "")
    reply, done = await engine.at(site, _carry_out, request)
    if done:
        on_done(done)
    return reply


async def _carry_out(engine: Engine, request: Request) -> tuple[Json, Done | None]:
    if isinstance(request, Rebuild):
        runner = _runner(engine, request.site)
        known = _intake(runner, request.station).timeline
        spans = {request.station: (min(known.first, request.since), max(known.last, request.until))}
        learnt = max([end for _, end in runner.pipeline.reference_spans(request.station)], default=math.inf)
        relearn = [request.station] * (request.since < learnt)
        await rebuild(runner, "an import", request.since, relearn, spans=spans, by=request.by)
        return {"message": f"The site {request.site} was worked through again.", "alerts": []}, None
    if isinstance(request, NewReference):
        message, times = await new_reference(_runner(engine, request.site), request, {})
        return {"message": message, "alerts": []}, Done(request, request.site, time.time(), times=times)
    named = next((replace(a) for book in engine.books() for a in book.firing() if a.id == request.id), None)
    site, reply = on_alerts(engine, request, wall := time.time())
    return reply, Done(request, site, wall, named)


def on_alerts(
    engine: Engine, request: Acknowledge | Silence | Resolve, wall: float, at: float | None = None
) -> tuple[str, Json]:
    """The site and the reply. `at` is the data time at which it was decided, if that is not the present."""
    book, changes, message = _change_alerts(engine, request, wall, at)
    publish(engine.recorder, book, changes)
    if book.site:
        runner = engine.runners[book.site]
        why = request.why if isinstance(request, Resolve) else request.note or ""
        for alert in changes:
            when, subject = max(at or runner.pipeline.streams.judged[0], alert.time), f"{alert.kind} {alert.topic}"
            runner.log_decision(Decision(when, Action(request.action), alert.station, request.by, why, subject=subject))
    if isinstance(request, Silence) and not request.id:
        what = request.seconds, request.by, request.note
        engine.recorder.publish(silence_record(book.site, request.station, wall, *what))
    return book.site, {"message": message, "alerts": [as_record(book.site, alert) for alert in changes]}


def _runner(engine: Engine, site: str) -> SiteRunner:
    if site not in engine.runners:
        raise InputError(f"the daemon has no site {site!r}; if it was just added, reload the settings with SIGHUP")
    return engine.runners[site]


def _intake(runner: SiteRunner, station: str) -> Intake:
    if station not in runner.pipeline.intakes:
        raise InputError(f"{station!r} is not a rover of the site {runner.name!r} in the running daemon")
    return runner.pipeline.intakes[station]


def _change_alerts(
    engine: Engine, request: Acknowledge | Silence | Resolve, wall: float, at: float | None
) -> tuple[AlertBook, list[Alert], str]:
    book = next((book for book in engine.books() if request.id and book.find(request.id)), engine.book)
    if isinstance(request, Acknowledge):
        return book, book.acknowledge(request.id, request.by, request.note, wall), f"Acknowledged {request.id}."
    if isinstance(request, Resolve):
        streams = engine.runners[book.site].pipeline.streams if book.site else None
        if (alert := book.find(request.id)) and alert.kind in (Kind.NO_DATA, Kind.NO_FIX):
            raise InputError(f"{request.id}: only data ends a `{alert.kind}` alert; acknowledge or silence it instead")
        changes = book.resolve(request.id, request.by, request.why, at or (streams.judged[0] if streams else wall))
        if streams and streams.base and changes[0].topic == BROADCAST:
            streams.base.accept()
        lasting = changes[0].kind in MOVEMENT and changes[0].kind is not Kind.JUMP
        return book, changes, f"Closed {request.id}." + " It comes back if its cause is still there." * lasting
    until = wall + request.seconds if request.seconds else None
    note = f"{'Silenced' if until else 'Silence ended'} by {request.by}" + (f": {request.note}" if request.note else "")
    message = f"Notifications are held back until {clock_text(until)}." if until else "Notifications go out again."
    if request.id:
        return book, book.silence(request.id, until, note), message
    if not request.site:
        raise InputError("name an alert, a station or a site to silence")
    pipeline = _runner(engine, request.site).pipeline
    if request.station not in (None, *(one.name for one in pipeline.settings.channels)):
        raise InputError(f"the site {request.site!r} has no station {request.station!r}")
    pipeline.book.wall = wall
    return pipeline.book, pipeline.book.silence_station(request.station, until, note), message


async def new_reference(
    runner: SiteRunner, request: NewReference, times: Mapping[str, float]
) -> tuple[str, dict[str, float]]:
    """The message, and each station's data time of the decision. `times` are those that a partner has settled."""
    period = None if request.period is None else _period(request.period)
    start = period.start if period and period.start is not None else request.at
    action = Action.OFFSET if request.offset or request.bridge else Action.REFERENCE
    async with runner.rebuilding:
        pipeline = runner.pipeline
    decisions = []
    for name in request.stations:
        last = _intake(runner, name).timeline.last
        if name not in pipeline.judging.channels or (request.offset and name not in pipeline.judging.epochs):
            raise InputError(f"{name} is a sensor that has no {'antenna' if request.offset else 'reference'}")
        if last == -math.inf:
            raise InputError(f"{name} has sent no data yet, so it has no reference to change")
        if start is not None and start > max(last, time.time()) + YEAR:
            raise InputError(f"{clock_text(start)} is more than a year away; check the date")
        when = times.get(name, last if start is None else start)
        decisions.append(Decision(when, action, name, request.by, request.why, request.offset, period))
    since = min(decision.time for decision in decisions)
    if any(one.time < pipeline.intakes[one.station or ""].timeline.last for one in decisions):
        await rebuild(runner, request.why, since, request.stations, decisions, by=request.by)
    else:
        for decision in decisions:
            runner.log_decision(decision)
            pipeline.decide(decision)
        runner.publish(pipeline.advance())
        runner.checkpoint()
    what = "The offset is taken off" if request.offset else "A new reference is learnt for"
    message = f"{what} {', '.join(request.stations)} from {clock_text(since)} on."
    return message, {one.station or "": one.time for one in decisions}


def _period(text: str) -> Period:
    try:
        return parse_period(text)
    except ValueError as error:
        raise InputError(f"period: {error}") from None
