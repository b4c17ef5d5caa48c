"""Loading a site's CRS, geoid and benchmarks. A site that names none of them loads none of the libraries."""

import logging
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.geodesy.errors import GeodesyError

if TYPE_CHECKING:
    from epochwatch.geodesy.crs import Grid
    from epochwatch.monitor.site.grid import Heights, SiteGrid

# The fit holds several full matrices, which the daemon's memory allows for no more than this.
MOST_BENCHMARKS = 600

log = logging.getLogger(__name__)


def load_grid(site: SiteSettings) -> "SiteGrid | None":
    """Everything that can be known to be wrong before the first position arrives is an InputError here."""
    catalogued = [station.name for station in site.station if station.catalogue]
    if catalogued and not site.crs:
        raise InputError(f"site {site.name!r}: station {catalogued[0]!r} has a `catalogue`, so the site needs a `crs`")
    if not (site.crs or site.geoid or site.benchmarks):
        return None
    from epochwatch.monitor.site.grid import SiteGrid

    try:
        grid = SiteGrid(site, _shared_grid(site, site.crs) if site.crs else None, _height_model(site))
    except (GeodesyError, InputError) as error:
        raise InputError(f"site {site.name!r}: {error}") from None
    for station in site.station:
        if station.position and (problem := grid.fields(station.name, *station.position).get("grid_problem")):
            raise InputError(f"site {site.name!r}, station {station.name!r}: {problem}")
    return grid


def _shared_grid(site: SiteSettings, crs: str) -> "Grid | None":
    """One operation for all stations where the settings say where the site is: two can differ by decimetres."""
    from epochwatch.geodesy.crs import Grid, Projection, parse_crs

    projection = Projection(crs)
    if site.gnss_datum:
        parse_crs(site.gnss_datum)
    places = [(station, *station.position[:2]) for station in site.station if station.position]
    for station in site.station:
        if station.catalogue:
            try:
                lat, lon = projection.to_geodetic(station.catalogue[:2])
            except GeodesyError as error:
                raise GeodesyError(f"the `catalogue` of station {station.name!r}: {error}") from None
            places.append((station, float(lat[0]), float(lon[0])))
    for station, latitude, longitude in places[:1]:
        try:
            return Grid(crs, latitude, longitude, source=site.gnss_datum, operation=site.crs_operation)
        except GeodesyError as error:
            raise GeodesyError(f"station {station.name!r}: {error}") from None
    return None


def _probe(vertical_crs: str) -> None:
    """A vertical CRS is tied to a grid only at some place, so a few in its area are tried."""
    from epochwatch.geodesy.crs import Geoid, parse_crs

    if (area := parse_crs(vertical_crs).area_of_use) is None:
        return
    errors = []
    for north, east in product((0.5, 0.25, 0.75), repeat=2):
        lat, lon = area.south + north * (area.north - area.south), area.west + east * ((area.east - area.west) % 360)
        try:
            Geoid(vertical_crs).undulation(lat, lon)
        except GeodesyError as error:
            errors.append(error)
        else:
            return
    raise GeodesyError(f"{errors[0]}; if the site lies elsewhere, give a station its `position`")


def _height_model(site: SiteSettings) -> "Heights | None":
    from epochwatch.formats.surveys.height_tables import read_benchmarks
    from epochwatch.geodesy.crs import Geoid
    from epochwatch.geodesy.heights.model import fit_heights, geoid_heights
    from epochwatch.geodesy.heights.survey import Survey
    from epochwatch.service.recorded.files import read_file

    geoid = Geoid(site.geoid).undulation if site.geoid else None
    if site.benchmarks is None:
        if site.geoid and not Path(site.geoid).suffix and not any(station.position for station in site.station):
            _probe(site.geoid)
        return partial(geoid_heights, geoid, sigma=site.geoid_sigma) if geoid else None
    marks, notes = read_benchmarks(read_file(site.benchmarks), str(site.benchmarks))
    if len(marks.names) > MOST_BENCHMARKS:
        raise InputError(f"{site.benchmarks}: a site takes at most {MOST_BENCHMARKS} benchmarks; keep the nearest")
    try:
        model = fit_heights(Survey(marks, geoid=geoid))
    except GeodesyError as error:
        raise InputError(f"{site.benchmarks}: {error}") from None
    for note in notes:
        log.warning("%s", note)
    for check in model.checks:
        if not check.used:
            log.warning(
                "%s: %r is %.0f mm off the others, and was left out", site.benchmarks, check.name, check.error * 1e3
            )
    return model.heights
