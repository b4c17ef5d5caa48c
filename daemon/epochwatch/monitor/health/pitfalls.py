"""Recognises set-ups that hide movement or fake it, from a station's own records."""

import math

from epochwatch.formats.records import BasePosition, Note, Quality, Record, Solution
from epochwatch.monitor.model import Role

_SPACING = 10.0  # s between the solutions that are looked at, so that smoothing at high rates plays no part
_RUN = 30
# The best kinematic solutions, between two antennas side by side, step by some 2 mm.
_SMALLEST_STEP = 0.0004
_SHRINKING_RUN, _SHRUNK = 60, 9.0  # variance falls as 1/n in static mode
_JITTER = 1.5  # of a variance, from rounding or a setting satellite
_SUDDEN = 2.5  # static mode at most halves it in one step; a fall like this is a change of satellites
_COARSE = (0.005, 0.02)
_METRES_A_DEGREE = 111_120.0
_MAX_NOTES = 20


class Pitfalls:
    __slots__ = (
        "_base",
        "_count",
        "_first_variance",
        "_found",
        "_last",
        "_least_variance",
        "_role",
        "_shrinking",
        "_time",
        "_travel",
        "ambiguity_mode",
        "resolution",
    )

    def __init__(self, role: Role) -> None:
        self._role = role
        self._found: dict[str, str] = {}
        self.resolution = (0.0, 0.0)
        self.ambiguity_mode: str | None = None
        self._time = -math.inf
        self._last: Solution | None = None  # the last fixed one that was looked at
        self._count = self._shrinking = 0
        self._travel = self._first_variance = self._least_variance = 0.0
        self._base: BasePosition | None = None

    def warnings(self) -> list[str]:
        return list(self._found.values())

    def record(self, record: Record) -> None:
        if isinstance(record, Note):
            if record.code == "ambiguity_mode":
                self.ambiguity_mode = record.text.rpartition(": ")[2]
            self._set(record.code, record.warning and len(self._found) < _MAX_NOTES, record.text)
        elif isinstance(record, BasePosition) and self._role is Role.BASE:
            self._broadcast(record)

    def _broadcast(self, base: BasePosition) -> None:
        before, self._base = self._base, base
        if before is None or before == base:
            return
        shift = math.dist((before.x, before.y, before.z), (base.x, base.y, base.z))
        if shift > 100 or before.station_id != base.station_id:
            self._found["base_swapped"] = (
                "the mountpoint has changed its base: choose one fixed station, not the nearest"
            )
        elif shift > 0:
            self._found["self_averaging"] = (
                f"the base's broadcast position has changed by {shift * 1000:.1f} mm: "
                "if it averages its own position, give it a fixed one"
            )

    def solution(self, solution: Solution) -> None:
        if -_SPACING < solution.time - self._time < _SPACING or solution.quality is Quality.NONE:
            return
        self._time = solution.time
        if self._role is Role.BASE or solution.static:
            return
        if solution.resolution != self.resolution and solution.quality is not Quality.SERIES:
            self._printed(*solution.resolution)
        self.resolution = solution.resolution
        text = "the receiver holds its position (base or timing mode) and would not show movement: make it a rover"
        self._set("held", solution.quality is Quality.HELD, text)
        if solution.quality is Quality.FIXED:
            last, self._last = self._last, solution
            if last and last.frame == solution.frame:
                self._scatter(last, solution)
            if solution.covariance:
                self._sigmas(sum(solution.covariance[:3]))

    def _printed(self, horizontal: float, vertical: float) -> None:
        text = (
            f"positions come in steps of {horizontal * 1000:.3g} mm ({vertical * 1000:.4g} mm in height), which hides "
            "small movement: switch on high-precision NMEA or NAV-HPPOSLLH"
        )
        self._set("coarse", horizontal > _COARSE[0] or vertical > _COARSE[1], text)

    def _scatter(self, last: Solution, solution: Solution) -> None:
        a, b, up = (new - old for new, old in zip(solution.position, last.position, strict=True))
        if not solution.frame.baseline:
            a, b = a * _METRES_A_DEGREE, b * _METRES_A_DEGREE * math.cos(math.radians(solution.position[0]))
        self._travel += math.hypot(a, b, up if up == up else 0.0)
        self._count += 1
        if self._count == _RUN:
            text = (
                "positions scatter too little to be kinematic: a static mode or a position hold resists real movement"
            )
            self._set("too_still", self._travel / _RUN < _SMALLEST_STEP and "coarse" not in self._found, text)
            self._count, self._travel = 0, 0.0

    def _sigmas(self, variance: float) -> None:
        rise = _SHRUNK if "shrinking" in self._found else _JITTER
        if not self._least_variance / _SUDDEN < variance < self._least_variance * rise:
            self._shrinking, self._first_variance, self._least_variance = 0, variance, variance
        self._least_variance = min(variance, self._least_variance)
        self._shrinking += 1
        shrunk = self._shrinking >= _SHRINKING_RUN and self._first_variance > _SHRUNK * variance
        self._set("shrinking", shrunk, "the stated sigmas only ever shrink, as in static mode, which resists movement")

    def _set(self, code: str, present: bool, text: str) -> None:
        if present:
            self._found[code] = text
        else:
            self._found.pop(code, None)
