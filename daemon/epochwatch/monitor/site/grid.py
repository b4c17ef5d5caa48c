"""A site's stations in the national grid and height system."""

import math
from collections.abc import Callable

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import GEODETIC, Frame, Vector
from epochwatch.geodesy.crs import Grid
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.heights.model import Height
from epochwatch.geodesy.heights.survey import Marks
from epochwatch.monitor.model import Array
from epochwatch.monitor.results import Sample
from epochwatch.monitor.site.catalogue import MEASUREMENT, Entry, check_entries

Fields = dict[str, float | str | bool | None]
Heights = Callable[[Marks], list[Height]]


class SiteGrid:
    """`grid` is the operation for the whole site, where its place is known beforehand; `heights` its height model."""

    def __init__(self, site: SiteSettings, grid: Grid | None, heights: Heights | None) -> None:
        self._site, self._shared, self._heights = site, grid, heights
        self._stations = {station.name: station for station in site.station}
        self._pinned: dict[str, Grid] = {}
        self._last: dict[str, tuple[Vector, Height]] = {}

    def fields(self, station: str, lat: float, lon: float, h: float, frame: Frame = GEODETIC) -> Fields:
        """What is published beside a displacement. Whatever cannot be had is None, and `grid_problem` says why."""
        if frame.datum != GEODETIC.datum:
            return {"grid_problem": f"the station's positions are in the {frame.datum} datum"}
        fields: Fields = {}
        problems = []
        if frame.height != GEODETIC.height:
            h = math.nan
            problems += ["the station sends heights above a geoid of its own, not ellipsoidal ones"] * bool(
                self._heights
            )
        if self._site.crs:
            try:
                fields["grid_x"], fields["grid_y"] = self._grid(station, lat, lon).to_grid(lat, lon, h)[0].tolist()
            except GeodesyError as error:
                fields |= {"grid_x": None, "grid_y": None}
                problems.append(str(error))
        if self._heights:
            fields |= dict.fromkeys(("physical_height", "physical_height_sigma", "height_extrapolated"))
            mark = h - self._stations[station].antenna_height
            try:
                if found := self._height(station, lat, lon, mark):
                    fields["physical_height"], fields["physical_height_sigma"] = mark - found.N, found.sigma
                    fields["height_extrapolated"] = "extrapolated" in found.flags
            except GeodesyError as error:
                problems.append(str(error))
        return fields | ({"grid_problem": "; ".join(problems)} if problems else {})

    def _grid(self, station: str, lat: float, lon: float) -> Grid:
        site = self._site
        if self._shared is None and station not in self._pinned:
            self._pinned[station] = Grid(str(site.crs), lat, lon, source=site.gnss_datum, operation=site.crs_operation)
        return self._shared or self._pinned[station]

    def _height(self, station: str, lat: float, lon: float, h: float) -> Height | None:
        """The model at a mark. Within a metre N changes by hundredths of a millimetre, so it is seldom recomputed."""
        if self._heights is None or math.isnan(h):
            return None
        cell = round(lat, 5), round(lon, 5), round(h, 1)
        if station not in self._last or self._last[station][0] != cell:
            self._last[station] = cell, self._heights(Marks.of([station], *cell))[0]
        return self._last[station][1]

    def check(self, time: float, positions: dict[str, Vector], covariances: dict[str, Array]) -> list[Sample]:
        """The catalogue checks, for the epoch ending at `time` if a multiple of `catalogue_every` falls within it."""
        site, every = self._site, self._site.catalogue_every
        listed = {name: station.catalogue for name, station in self._stations.items() if station.catalogue}
        if not listed or self._shared is None or time // every == (time - site.epoch) // every:
            return []
        entries, absent = [], []
        for name, catalogue in listed.items():
            problem = self.fields(name, *positions[name]).get("grid_problem") if name in positions else "no position"
            if problem:
                absent.append(Sample(MEASUREMENT, time, name, {"verdict": "unknown", "problem": problem}))
            else:
                entries.append(self._entry(name, catalogue, positions[name], covariances[name]))
        try:
            return [*(check_entries(time, entries, self._shared, site) if entries else []), *absent]
        except GeodesyError as error:
            return [Sample(MEASUREMENT, time, None, {"count": len(entries), "problem": str(error)}), *absent]

    def _entry(self, station: str, catalogue: tuple[float, ...], position: Vector, covariance: Array) -> Entry:
        mark = position[0], position[1], position[2] - self._stations[station].antenna_height
        found = self._height(station, *mark)
        listed = catalogue[0], catalogue[1], catalogue[2] if len(catalogue) > 2 else math.nan
        return Entry(station, listed, mark, covariance, *((found.N, found.sigma) if found else (math.nan, math.nan)))
