"""Station or base? Every shift is measured from the base, so a moved base shows as a shift of all reference stations.

Each step is given the shift that they had in common at its time. A station's tests can then take off exactly as much
of it as their own windows hold.
"""

import math
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from epochwatch.monitor import tuning
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.model import Estimate, Values
from epochwatch.monitor.series.contrasts import MEAN, contrasts
from epochwatch.monitor.series.screen import Point
from epochwatch.monitor.vectors import PARTS, ZERO, median, minus, plus, scaled, share, sigmas

_RECENT = 24  # steps that the base's present shift is taken from
_APART = 7  # members, up to which each is compared with the others alone
_LEANS = 0.8  # of its limit, from which a reference station counts as shifted when another is past it


@dataclass(slots=True)
class BaseShift:
    """The reference stations' common shift, which is the base's with the sign reversed."""

    shift: Values
    size: float  # of the parts that are more than noise
    parts: list[bool]
    score: float
    since: float
    stations: list[str]


class Datum:
    def __init__(self) -> None:
        self.members: list[str] = []  # the stations that hold it now
        self.renewed: set[str] = set()  # those with a new reference since the base moved
        self.variance: Values = (1e-6, 1e-6, 1e-5)  # of one step of a member
        self._latest: dict[str, tuple[float, Values]] = {}  # each station's shift, and until when it counts
        self._recent: deque[tuple[float, Values]] = deque(maxlen=_RECENT)
        self._since = math.inf

    @property
    def shift(self) -> Values:
        """The common shift at present: the mean of the latest steps, as far back as they agree."""
        if not self._recent:
            return ZERO
        shifts = [shift for _, shift in self._recent]
        newest = median(shifts[-3:])
        alike = [shift for shift in shifts if sigmas(minus(shift, newest), self.variance) < tuning.GATE] or [newest]
        return [sum(axis) / len(alike) for axis in zip(*alike, strict=True)]

    def across(self, onset: float) -> Values | None:
        """How the common shift changed at a time, once that is known."""
        before = [shift for time, shift in self._recent if time < onset]
        after = [shift for time, shift in self._recent if time > onset + tuning.STEP]
        return minus(median(after[:3]), median(before[-3:])) if before and after else None

    def attach(self, time: float, points: Mapping[str, Point], channels: Mapping[str, Channel], moved: bool) -> None:
        """Gives each point the common shift. `moved`: the base is known to have moved."""
        for name, point in points.items():
            series = channels[name].series
            if series.reference and series.reference.coefficients:
                shift = minus(point.values, series.reference.expected(point.time))
                self._latest[name] = time + series.spacing - tuning.STEP, shift
        live = {name: shift for name, (until, shift) in self._latest.items() if until >= time}
        heard = {name: live[name] for name in self.members if name in live}
        vote = self.shift if moved else ZERO
        if heard:
            self.variance = channels[next(iter(heard))].series.step_variance
        common = self._common(list(heard.values()), vote)
        if heard:
            self._recent.append((time, common))
        for name, point in points.items():
            point.datum = common
            if name in heard and len(heard) <= _APART:
                # With no other reference station, the objects break the tie between this one and the base.
                others = heard if len(heard) > 1 else live
                point.datum = self._common([shift for other, shift in others.items() if other != name], vote)

    def late(self, points: Mapping[str, Point], moved: bool) -> None:
        """A backlog is judged without the others."""
        for point in points.values():
            point.datum = self.shift if moved and point.time >= self._since else ZERO

    def _common(self, shifts: list[Values], vote: Values) -> Values:
        """What most of them agree on. In a tie the base stands where it stood, since blaming it would hide a slide."""
        if not shifts:
            return vote
        middle = median(shifts)
        agreeing = sum([sigmas(minus(shift, middle), self.variance) < tuning.GATE for shift in shifts])
        if 2 * agreeing > len(shifts):
            return middle
        return median([*shifts, vote]) if len(shifts) % 2 == 0 else vote

    def base_shift(self, channels: Mapping[str, Channel], reporting: Collection[str], moved: bool) -> BaseShift | None:
        """Significant if most members are shifted alike, and none of those differs from the others."""
        members = [name for name in self.members if self._latest.get(name, (-math.inf,))[0] >= self._now]
        found = {name: raw for name in members if (raw := _raw(channels[name]))}
        if not (found or moved) or not any(name in reporting for name in members):
            return None
        common, best = self.shift, max(found.values(), key=lambda raw: raw.score, default=None)
        score = 0.0
        if best and share(common, best.values, best.variance) >= 0.5:
            alike = [raw for raw in found.values() if share(raw.values, best.values, best.variance) >= 0.5]
            score = best.score if 2 * len(alike) > len(members) else 0.0
            self._since = self._since if moved else best.time - best.span / 2
        parts = [sigmas(common[axes], self.variance[axes]) > 1.5 for axes in PARTS]
        if best and score >= 1:
            parts[best.part] = True
        size = math.hypot(*[value for axes, shown in zip(PARTS, parts, strict=True) if shown for value in common[axes]])
        return BaseShift(common, size, parts, score, self._since, members)

    @property
    def _now(self) -> float:
        return self._recent[-1][0] if self._recent else math.inf

    def accept(self, channels: Collection[Channel]) -> None:
        """No station remembers the old position of the base, so the new one becomes the datum."""
        shift = self.shift
        for channel in channels:
            channel.setups.offset = plus(channel.setups.offset, shift)
            channel.series.screen.restart()
            channel.series.cut(channel.series.history.count)
        self._recent.clear()
        self._latest, self.renewed = {}, set()

    def all_alike(self, names: Collection[str], shift: Values) -> bool:
        """Whether all of these stations that have data show at least half of a shift."""
        shifts = [self._latest[name][1] for name in names if name in self._latest]
        least = 0.5 - 2 / max(sigmas(shift, scaled(self.variance, 2)), 1e-9)
        shares = [share(one, shift, self.variance) for one in shifts]
        return bool(shares) and min(shares) >= least and sum(shares) >= 0.5 * len(shares)


def _raw(channel: Channel) -> Estimate | None:
    """A member's displacement with nothing taken off, if that is near its limit and its own tests have excused it."""
    series, best = channel.series, None
    for level, rows in enumerate(series.near if series.reference and not series.moved else ()):
        for row in rows:
            if series.reference and row in contrasts(level).of[MEAN] and series.estimates.usable(level, row, 0):
                found = series.estimates.displacement(level, row, series.reference, raw=True)
                best = found if found.score >= _LEANS and (not best or found.score > best.score) else best
    return best
