"""How each station stands now.

It is read from the store and not from an outbox, so it never goes back in time while a backlog drains.
"""

import asyncio
import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from epochwatch.config.root import Config
from epochwatch.monitor.model import Kind, Level, Role, Verdict
from epochwatch.monitor.results import Json
from epochwatch.outputs.base import Entry, Outbox
from epochwatch.outputs.firing import Firing
from epochwatch.outputs.views.present import published_now
from epochwatch.store.extracts import present_positions
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

Station = tuple[str, str]  # site, name

RENEW = 300.0  # seconds after which a state is published again, changed or not
_OFFSET = 60.0  # keeps the renewal away from the top of the hour, when all windows close
_REST = 0.2  # seconds between two readings, during which changes gather
_LOOK = 2.0  # seconds between looks at the clock, and at stations not yet heard from
_AT_ONCE = 50  # stations in one query, so that no alert waits long for the store
_NOW_EVERY = 4.0  # seconds between looks at the present positions
_NOWS_A_SECOND = 20  # with more stations the looks come more seldom; an alert brings its station's at once
_ALERT_KEYS = ("id", "station", "kind", "level", "started", "acknowledged_by")
BLINDING = (Kind.NO_DATA, Kind.NO_FIX)


def watched(config: Config) -> tuple[Station, ...]:
    """The stations that get a verdict; a base has none."""
    return tuple((site.name, one.name) for site in config.site for one in site.station if one.role is not Role.BASE)


def as_silent(state: Json) -> Json:
    """A state once nothing more is known. Silence is never stable, and does not take back a movement."""
    verdict = state["verdict"] if state["verdict"] == Verdict.MOVED else "unknown"
    return state | {"silent": True, "verdict": verdict, "activity": "unknown"}


def station_state(station: Station, epoch: Json | None, alerts: Sequence[Json], now: Json | None = None) -> Json:
    """A station's state, from its newest epoch, the firing alerts of it and its site, and the `now` of its health."""
    verdict = epoch["verdict"] if epoch else "unknown"
    if verdict == Verdict.STABLE and any(_shows_movement(alert) for alert in alerts):
        verdict = "suspect"  # the alert is newer than the epoch, or rests on another test
    state = {
        "type": "state",
        "site": station[0],
        "station": station[1],
        "verdict": verdict,
        "silent": False,
        "level": max((alert["level"] for alert in alerts), key=lambda level: Level(level).rank, default=None),
        "alerts": [{key: alert[key] for key in _ALERT_KEYS} for alert in alerts],
        "epoch": epoch,
        "activity": (epoch or {}).get("activity") or "unknown",
        "now": published_now(now),
    }
    blind = not (epoch and epoch["count"]) or any(alert["kind"] in BLINDING for alert in alerts)
    return as_silent(state) if blind else state


def _shows_movement(alert: Json) -> bool:
    return alert["station"] is not None and alert["kind"] not in BLINDING and alert["level"] != Level.NOTICE


def _unheard(noted: str | None) -> bool:
    """Whether nothing has come from a station since the daemon started; an old note is of an earlier run."""
    return noted is None or time.time() - parse_time(noted) > RENEW


def _stored(stations: Sequence[Station], store: Reader) -> list[tuple[Json | None, bool, Json | None]]:
    epochs, heard, nows = store.last_epochs(stations), store.heard(stations), present_positions(store, stations)
    return [(epochs.get(one), _unheard(heard.get(one)), nows.get(one)) for one in stations]


def _end(epoch: Json | None) -> float:
    return parse_time(epoch["end"]) if epoch else -math.inf


class Board:
    def __init__(self, outbox: Outbox, stations: Sequence[Station]) -> None:
        self.stations = stations
        self.firing = Firing()
        self.shown: dict[Station, Json] = {}
        self._outbox = outbox
        self._of_site: defaultdict[str, set[str]] = defaultdict(set)
        for site, name in stations:
            self._of_site[site].add(name)
        self._epochs: dict[Station, Json] = {}  # from the outbox, until the store is seen to hold them
        self._urgent: set[Station] = set()
        self._touched: set[Station] = set()
        self._unheard: set[Station] = set()
        self._wake = asyncio.Event()

    def note(self, entries: Sequence[Entry]) -> None:
        """Have those stations looked at whose state these records may have changed."""
        self.firing.note(entries)
        for record in (entry.record for entry in entries):
            station = site, name = record["site"], record["station"]
            names = self._of_site.get(site, set())
            if record["type"] == "alert":
                self._urgent.update((site, one) for one in names if name in (None, one))
            elif record["type"] == "epoch" and name in names and _end(record) >= _end(self._epochs.get(station)):
                self._epochs[station] = record
                self._touched.add(station)
        if self._urgent or self._touched:
            self._wake.set()

    async def _read(self, stations: Sequence[Station]) -> dict[Station, Json]:
        alerts: defaultdict[tuple[str, str | None], list[Json]] = defaultdict(list)
        for alert in (await self.firing.read(self._outbox, {site for site, _ in stations})).values():
            alerts[alert["site"], alert["station"]].append(alert)
        states = {}
        stored = await self._outbox.read(partial(_stored, stations))
        for one, (epoch, unheard, now) in zip(stations, stored, strict=True):
            if _end(self._epochs.get(one)) > _end(epoch):
                epoch = self._epochs[one]
            else:
                self._epochs.pop(one, None)
            state = station_state(one, epoch, alerts[one] + alerts[one[0], None], now)
            if unheard and not state["silent"]:  # after a restart: `no_data` takes minutes to fire
                self._unheard.add(one)
            states[one] = as_silent(state) if unheard else state
        return states

    async def _with_new_position(self) -> set[Station]:
        nows = await self._outbox.read(lambda store: present_positions(store, self.stations))
        return {one for one, state in self.shown.items() if state["now"] != published_now(nows.get(one))}

    async def show(self, publish: Callable[[list[Json]], Awaitable[None]]) -> None:
        """Publish every state, and from then on each change, until `publish` fails."""
        period, look_at, now_at = None, 0.0, 0.0
        stale: set[Station] = set()
        while True:
            if period != (period := (time.time() - _OFFSET) // RENEW):
                stale = set(self.stations)
            self._wake.clear()
            if time.monotonic() >= look_at:
                look_at = time.monotonic() + _LOOK * max(len(self._unheard) / (4 * _AT_ONCE), 1)
                self._touched, self._unheard = self._touched | self._unheard, set()
            if time.monotonic() >= now_at:
                now_at = time.monotonic() + max(_NOW_EVERY, len(self.stations) / _NOWS_A_SECOND)
                moved = await self._with_new_position()
                self._touched |= moved
            ordered, self._touched = sorted(self._touched | stale, reverse=True), set()
            while self._urgent or ordered:
                some = [self._urgent.pop() for _ in range(min(len(self._urgent), _AT_ONCE))]
                states = await self._read(some or [ordered.pop() for _ in range(min(len(ordered), _AT_ONCE))])
                news = [state for one, state in states.items() if one in stale or state != self.shown.get(one)]
                self.shown |= states  # first: a daemon that stops must also take back what is still in flight
                if news:
                    await publish(news)
                stale.difference_update(states)
            await asyncio.sleep(_REST)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LOOK):
                    await self._wake.wait()
