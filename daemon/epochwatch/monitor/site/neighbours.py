"""What the other stations of a site say about one station's jump."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from epochwatch.monitor.channel import Channel
from epochwatch.monitor.jumps.detector import CLEAR, Ending, Jump
from epochwatch.monitor.jumps.follower import MEMORY
from epochwatch.monitor.model import Role, Values
from epochwatch.monitor.site.datum import Datum
from epochwatch.monitor.tuning import BUDGET, STEP
from epochwatch.monitor.vectors import cosine
from epochwatch.times import DAY, MINUTE, YEAR

_CONE = math.radians(30)  # jumps within this angle are alike
_LEEWAY = 10.0  # s: a slide does not reach every station's gate in the same second
_KEPT = 12
_RATE_MEMORY = 14 * DAY
_QUICK = STEP / 30  # solutions in a step, from which a reference station would have shown a jump within half a minute


@dataclass(slots=True)
class Testimony:
    references: int = 0  # how many reference stations jumped alike, if most of them did
    witnesses: list[str] = field(default_factory=list)  # neighbours that jumped alike, beyond chance
    garbage: bool = False  # reception is poor, here or at the site


@dataclass(slots=True)
class _Log:
    jumps: list[tuple[float, Jump]] = field(default_factory=list)  # when each was first reported, and its latest report
    tally: float = 0.0  # each fading with _RATE_MEMORY, as of the last

    def rate(self, time: float, observed: float) -> float:
        """Jumps a second before this one. Wrong fixes come in spells, so the last hours count if they were worse."""
        observed = _RATE_MEMORY * -math.expm1(-observed / _RATE_MEMORY)
        recent = sum(MINUTE < time - jump.onset < DAY / 4 for _, jump in self.jumps)
        return max(max(self.tally - 0.5, 0.5) / (observed + 2 * DAY), (recent - 1) / (DAY / 4))

    def at(self, jump: Jump, leeway: float) -> Jump | None:
        """Its own jump at the same time, unless it came back from that."""
        for reported, own in reversed(self.jumps):
            if own.before - leeway < jump.onset and jump.before - leeway < own.onset and reported <= jump.time:
                return None if own.ending is Ending.RETURNED else own
        return None


def _same_shift(first: Values, second: Values) -> bool:
    """Within half the second's length, with heights counted at their usual worth."""
    one, other = ((east, north, up / 2.5) for east, north, up in (first, second))
    return math.dist(one, other) < 0.5 * math.hypot(*other)


class Neighbours:
    def __init__(self) -> None:
        self._logs: dict[str, _Log] = {}

    def record(self, name: str, jump: Jump) -> None:
        log = self._logs.setdefault(name, _Log())
        if log.jumps and not jump.first:
            log.jumps[-1] = log.jumps[-1][0], jump
        else:
            elapsed = jump.onset - log.jumps[-1][1].onset if log.jumps else 0.0
            log.tally = log.tally * math.exp(-elapsed / _RATE_MEMORY) + 1
            log.jumps = [*log.jumps[1 - _KEPT :], (jump.time, jump)]

    def is_alone(self, name: str, jump: Jump) -> bool:
        """Whether no other station has jumped at that time, so that none can verify this one."""
        return not any(log.at(jump, 2 * MEMORY) for other, log in self._logs.items() if other != name)

    def hear(self, name: str, jump: Jump, channels: Mapping[str, Channel], datum: Datum) -> Testimony:
        heard = {
            other: step
            for other in datum.members
            if other != name and (step := channels[other].step)
            if jump.onset - step.end < 2 * max(STEP, channels[other].series.spacing)
        }
        # A jump near the size of the gate passes it at one station minutes later than at another, or not at all.
        theirs = [self._logs.get(other, _Log()).at(jump, 2 * MEMORY) for other in heard]
        alike = sum(own is not None and _same_shift(own.shift, jump.shift) for own in theirs)
        if (across := datum.across(jump.onset)) and _same_shift(across, jump.shift):
            alike = len(heard)
        testimony = Testimony(alike if 2 * alike > len(heard) else 0)
        quick = jump.gates > 2 and all(step.count >= _QUICK or step.end > jump.onset for step in heard.values())
        if jump.steady and jump.gates >= CLEAR and (quick or not heard or across):
            testimony.witnesses = self._witnesses(name, jump, channels)
        return testimony

    def _witnesses(self, name: str, jump: Jump, channels: Mapping[str, Channel]) -> list[str]:
        """The neighbours that jumped alike, if so many would agree by chance less often than the budget allows.

        With independent wrong fixes at rates λ, a neighbour agrees with probability p = λ·w·θ/π, where w is the window
        of simultaneity and θ/π the share of directions in the cone (in a plane; in space it is less). Any k of the n
        neighbours then agree λ₀·C(n, k)·Πp times a year.
        """

        def rate(station: str) -> float:
            series = channels[station].series
            return self._logs[station].rate(jump.onset, series.history.count * series.spacing)

        others = [
            one.name for one in channels.values() if one.name != name and one.role is Role.OBJECT and one.axes > 1
        ]
        chances = {}
        for other in others:
            own = self._logs[other].at(jump, _LEEWAY) if other in self._logs else None
            if own and own.steady and cosine(own.shift, jump.shift) > math.cos(_CONE):
                window = own.onset - own.before + jump.onset - jump.before + 2 * _LEEWAY
                chances[other] = min(rate(other) * window, 1.0) * _CONE / math.pi
        expected = rate(name) * YEAR * math.comb(len(others), len(chances)) * math.prod(chances.values())
        return list(chances) if expected <= BUDGET["jump"] * channels[name].options.budget else []
