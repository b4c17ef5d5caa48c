"""The running sources of all sites, and what a site's streams share: corrections and the RTK engine."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from epochwatch.config.root import Config
from epochwatch.config.site import SiteSettings
from epochwatch.config.source import SourceSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.formats.records import BasePosition, Record
from epochwatch.links.tasks import cancel
from epochwatch.monitor.model import Role
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.feed import Feed
from epochwatch.service.decoding import DecodingSink, resume_point
from epochwatch.service.origin import DAEMON, RECEIVER, STATIC
from epochwatch.sources.archive import Archive
from epochwatch.sources.open import Sources
from epochwatch.sources.rtk.pool import RtkPool, RtkSite

if TYPE_CHECKING:
    from epochwatch.sources.static.live import StaticSite
    from epochwatch.sources.static.station import Outcome

log = logging.getLogger(__name__)

_CHATTY = 50  # with more stations than this, each connection is not worth a line in the log
_TELLING = 100  # frames after which a station that has sent no observations is taken to have none
_BUFFERS = "observations"  # the folder in `data_dir`
_NO_BASE = 'it sends raw observations, so its site needs a station with role = "base" and a source'
_ECHO = "the observations in its stream are the base's own, and it sends no RTK position"


class SiteFeeds:
    def __init__(self, settings: SiteSettings, feeds: "Feeds") -> None:
        self.name = settings.name
        self.settings = settings
        self.engine, self.clean = feeds.engine, feeds.clean
        self.archive: Archive | None = None
        self.quiet = False
        self.feeds: dict[str, Feed] = {}
        self.rovers: list[Feed] = []  # those that get the base's corrections
        self.rtk: RtkSite | None = None  # while a rover needs it, or may come to
        self.static: StaticSite | None = None  # while a station has static solutions
        self._static_task: asyncio.Task[None] | None = None
        self._all = feeds
        self._base_says: BasePosition | None = None
        self._echoes: dict[str, bool] = {}

    def pass_on(self, frames: bytes) -> None:
        for rover in self.rovers if frames else ():
            if rover.source:
                rover.source.write(frames)

    def base_records(self, records: list[Record]) -> None:
        self._base_says = next((r for r in reversed(records) if isinstance(r, BasePosition)), self._base_says)
        if self.static:
            self.static.base(records)
        spare = self._spare()
        if spare or self.settings.rtk.ephemerides or (self.rtk and self.rtk.rovers):
            self.solver().base(records, spare)
        else:
            self.close_solver()

    @property
    def _kinematic_too(self) -> bool:
        return self.settings.rtk.kinematic and self._all.pool.available

    def _spare(self) -> int:
        """Bytes of the base to keep for a rover that may yet connect with a backlog of observations."""
        heard, buffer, spare = self.rtk.rovers if self.rtk else (), self.settings.rtk.buffer, 0
        for feed in self.feeds.values():
            if feed.origin.choice == RECEIVER or feed.name in heard or feed.settings.role is Role.BASE:
                continue
            if feed.static and not self._kinematic_too:
                continue
            if feed.origin.choice == DAEMON:
                return buffer
            if feed.decoder.frames < _TELLING:
                spare = buffer // len(self._all.sites)  # it may as well solve for itself, so the sites share
        return spare

    def rover_records(self, feed: Feed, records: list[Record]) -> None:
        if not (self.settings.base and self.settings.base.source):
            feed.engine_problem(_NO_BASE)
            return
        # Some receivers repeat the corrections that they get. Solved, those would show a station that never moves.
        for record in records:
            if isinstance(record, BasePosition) and feed.settings.solved_by != DAEMON:
                self._echoes[feed.name] = record == self._base_says
        if self._echoes.get(feed.name):
            feed.engine_problem(_ECHO)
            return
        if feed.static and self.static:
            self.static.rover(feed.name, records)
        if not feed.static or (feed.origin.engine and self._kinematic_too):
            self.solver().rover(feed.name, records)

    def ephemerides(self, records: list[Record]) -> None:
        self.solver().ephemerides(records)
        if self.static:
            self.static.ephemerides(records)

    def static_problem(self, station: str) -> str | None:
        if not self.static:
            return _NO_BASE
        return _ECHO if self._echoes.get(station) else self.static.problem(station)

    def start_static(self, data_dir: Path) -> None:
        base, names = self.settings.base, _static_stations(self.settings)
        if self.static or not (names and base and base.source):
            return
        from epochwatch.sources.static.backlog import Backlog, folder_name
        from epochwatch.sources.static.live import StaticSite

        folder, rtk = data_dir / _BUFFERS / folder_name(self.name), self.settings.rtk
        self.static = StaticSite(
            Backlog(folder, names, rtk, self.settings.epoch, base.position),
            rtk,
            self._all.solving,
            self._solved_statically,
            self.engine.recorder.stored,
        )
        self._static_task = asyncio.create_task(self.static.run())

    async def stop_static(self) -> None:
        """What is not yet solved waits on disk."""
        static, task, self.static, self._static_task = self.static, self._static_task, None, None
        if static and task:
            await cancel([task])
            await static.write()

    def _solved_statically(self, station: str, outcome: "Outcome") -> bool:
        """False while a reload is replacing the station's stream."""
        if feed := self.feeds.get(station):
            feed.solved_statically(outcome)
        return feed is not None

    def solver(self) -> RtkSite:
        if self.rtk is None:
            base = self.settings.base
            self.rtk = self._all.pool.site(
                self.name,
                self.settings.rtk,
                base.position if base else None,
                lambda name, solution: self.feeds[name].solved(solution) if name in self.feeds else None,
                lambda name, problem: self.feeds[name].engine_problem(problem) if name in self.feeds else None,
            )
        return self.rtk

    def close_solver(self) -> None:
        if self.rtk:
            self.rtk.close()
            self.rtk = None

    def diagnose(self, station: str) -> str | None:
        found = self.feeds[station].diagnosis(time.time()) if station in self.feeds else None
        return found[1] if found else None


class OrbitFeed(DecodingSink):
    """The sink of a site's third stream, which only brings ephemerides."""

    def __init__(self, site: SiteFeeds, source: SourceSettings) -> None:
        super().__init__(source, FormatSettings())
        self._site = site

    def take(self, records: list[Record], size: int, wall: float) -> None:
        self._site.ephemerides(records)

    def state(self, connected: bool, problem: str | None) -> None:
        if problem:
            log.warning("%s, ephemerides: %s", self._site.name, self._site.clean(problem))


class Feeds:
    def __init__(self, engine: Engine, clean: Callable[[str], str], sources: Sources | None = None) -> None:
        self.engine = engine
        self.clean = clean
        self.pool = RtkPool()
        self.solving = ThreadPoolExecutor(1, "static")
        self.sites: dict[str, SiteFeeds] = {}
        self.archive: Archive | None = None
        self._sources = sources or Sources()
        self._tasks: dict[tuple[str, str | None], asyncio.Task[None]] = {}  # no station: the ephemerides

    def __iter__(self) -> Iterator[tuple[SiteFeeds, Feed]]:
        return ((site, feed) for site in self.sites.values() for feed in site.feeds.values())

    async def retire(self, config: Config | None) -> None:
        """Stop the streams that these settings drop or change; all of them for None."""
        wanted = {site.name: site for site in config.site} if config else {}
        stopped: list[tuple[str, str | None]] = []
        for site in self.sites.values():
            new = wanted.get(site.name)
            stations = {station.name: station for station in new.channels} if new else {}
            stopped += [(site.name, n) for n, f in site.feeds.items() if n not in stations or not f.fits(stations[n])]
            if not new or _solver_settings(new) != _solver_settings(site.settings):
                stopped.append((site.name, None))
        tasks = [self._tasks.pop(key) for key in stopped if key in self._tasks]
        await cancel(tasks)
        for site_name, name in stopped:
            if name is not None:
                self.sites[site_name].feeds[name].flush()
        for site in self.sites.values():
            if site.name not in wanted or _static_settings(wanted[site.name]) != _static_settings(site.settings):
                await site.stop_static()
            elif site.static:
                await site.static.write()  # with the places of the streams that start again
        if config is None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.pool.drain(), 10)
        for site_name, name in stopped:
            if name is None:
                self.sites[site_name].close_solver()
            else:
                del self.sites[site_name].feeds[name]
        self.sites = {name: site for name, site in self.sites.items() if name in wanted}

    async def start(self, config: Config, identity: str) -> None:
        """Start the streams of these settings that are not running."""
        await self.engine.recorder.commit()
        kinds = ("bookmark", "origin", "header")
        marks, origins, headers = await self.engine.recorder.read(lambda store: [store.latest(k) for k in kinds])
        if self.archive:
            with suppress(OSError):
                await asyncio.to_thread(self.archive.flush)
        self.archive = Archive(config.data_dir / "raw", config.retention.raw) if config.retention.raw else None
        quiet = sum(len(site.station) for site in config.site) > _CHATTY
        for settings in config.site:
            site = self.sites.setdefault(settings.name, SiteFeeds(settings, self))
            site.settings, site.archive, site.quiet = settings, self.archive, quiet
            self.engine.runners[site.name].pipeline.diagnose = site.diagnose
            for station in settings.channels:
                key = (site.name, station.name)
                if station.name in site.feeds:
                    site.feeds[station.name].settings = station
                elif station.source:
                    feed = site.feeds[station.name] = Feed(site, station, origins.get(key))
                    feed.recall_header(headers.get(key))
                    feed.recall_day(marks.get(key))
                    place = resume_point(marks.get(key), station.source)
                    feed.source = self._sources.open(
                        station.source, feed, identity=identity, position=station.position, bookmark=place
                    )
                    self._tasks[key] = asyncio.create_task(feed.source.run())
            site.start_static(config.data_dir)
            site.rovers = [feed for feed in site.feeds.values() if feed.settings.send_corrections]
            if settings.rtk.ephemerides and (site.name, None) not in self._tasks:
                source = self._sources.open(
                    settings.rtk.ephemerides, OrbitFeed(site, settings.rtk.ephemerides), identity=identity
                )
                self._tasks[site.name, None] = asyncio.create_task(source.run())


def _solver_settings(site: SiteSettings) -> tuple[object, ...]:
    return site.rtk, site.base and (site.base.position, site.base.source)


def _static_stations(site: SiteSettings) -> list[str]:
    return [one.name for one in site.station if one.solved_by == STATIC and one.role is not Role.BASE]


def _static_settings(site: SiteSettings) -> tuple[object, ...]:
    return _solver_settings(site), site.epoch, _static_stations(site)
