"""Where a site's stations are: in relation to each other, on the globe, and in the national grid."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epochwatch.formats.records import Frame, Vector
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.results import Epoch, Sample

if TYPE_CHECKING:
    from epochwatch.monitor.site.grid import SiteGrid


class Places:
    def __init__(self) -> None:
        self.given: Mapping[str, Vector | None] = {}  # by the settings
        self.base: Vector | None = None
        self._latest: dict[str, tuple[Vector, Frame]] = {}  # in the frame of each station's solutions

    def note(self, name: str, place: Vector, frame: Frame) -> None:
        self._latest[name] = place, frame

    def _geodetic(self, name: str, total: Vector | None = None) -> Vector | None:
        """Latitude, longitude and height, where the stream or the settings give enough to know them."""
        (place, frame), given = self._latest[name], self.given.get(name)
        if not frame.baseline:
            return place
        # A series of displacements starts at zero; a baseline does not end at its own base.
        if self.base and math.hypot(place[0], place[1]) > 1 and not given:
            return LocalFrame(*self.base).to_geodetic(*place)
        return LocalFrame(*given).to_geodetic(*total) if given and total else given

    def local(self) -> dict[str, Vector] | None:
        """East, north and up in one frame."""
        latest = {name: known for name, known in self._latest.items() if name in self.given}
        points = {name: point for name in latest if (point := self._geodetic(name))}
        if points and len(points) == len(latest):
            frame = LocalFrame(*(self.base or next(iter(points.values()))))
            return {name: frame.to_local(*point) for name, point in points.items()}
        if all(frame.baseline and math.hypot(place[0], place[1]) > 1 for place, frame in latest.values()):
            return {name: place for name, (place, _) in latest.items()}
        return None

    def on_the_map(self, epochs: list[Epoch], grid: "SiteGrid | None", *, check: bool) -> list[Sample]:
        """Adds latitude and longitude to baselines, and grid coordinates and physical heights to all."""
        positions, covariances = {}, {}
        for epoch in epochs:
            point = self._geodetic(epoch.station, epoch.total) if epoch.position else None
            if point and epoch.baseline:
                epoch.extra |= dict(zip(("lat", "lon", "height"), point, strict=True))
            if point and grid:
                frame = self._latest[epoch.station][1]
                epoch.extra |= grid.fields(epoch.station, *point, frame)
                if epoch.sigma and frame.datum == "wgs84":
                    positions[epoch.station] = point if frame.height == "ellipsoidal" else (*point[:2], math.nan)
                    covariances[epoch.station] = np.diag(np.square(epoch.sigma))
        return grid.check(epochs[0].end, positions, covariances) if grid and positions and check else []
