"""Keeps a channel's series continuous when its antenna, base or frame changes.

The step that such a change makes is measured and taken off all that follows. A set-up that returns, as a base does
after a glitch, gets its old offset back exactly.
"""

from dataclasses import dataclass

from epochwatch.monitor.model import Setup, Step, Values
from epochwatch.monitor.series.reference import Reference
from epochwatch.monitor.vectors import median, minus

_REMEMBERED = 4


@dataclass(slots=True)
class Break:
    """A change of set-up whose step has been measured."""

    time: float
    old: Setup
    new: Setup
    step: Values  # that was taken off
    position: Values  # after it, in the continuous series
    reference: Reference | None = None  # of the set-up, if it is one that has returned


def comparable(old: Setup, new: Setup) -> bool:
    """What a stream has not said yet is no change."""
    return old == new or (old.base_id is None and old._replace(base_id=new.base_id) == new)


class Setups:
    def __init__(self, axes: int) -> None:
        self.current: Setup | None = None
        self.offset: Values = [0.0] * axes
        self.gathered: list[Step] = []  # of a new set-up, until its step can be measured
        self._known: dict[Setup, tuple[Values, Reference]] = {}

    def fits(self, step: Step) -> bool:
        if self.current is None or comparable(self.current, step.setup):
            self.current, self.gathered = step.setup, []
        return self.current == step.setup

    def offset_of(self, setup: Setup | None) -> Values | None:
        """None while the step of a new set-up is still being measured."""
        if setup == self.current or not (setup and self.current) or comparable(setup, self.current):
            return self.offset
        return self._known[setup][0] if setup in self._known else None

    def bridge(self, step: Step, needed: int, before: Values, reference: Reference) -> Break | None:
        """Takes a step of a new set-up. `before` is where the channel last stood."""
        old, new = self.current, step.setup
        assert old
        self.gathered.append(step)
        known = self._known.pop(new, None)
        if not known and len(self.gathered) < needed:
            return None
        level = median([one.values[: len(before)] for one in self.gathered[-1 if known else 0 :]])
        offset = list(known[0]) if known else minus(level, before)
        # Another kind of height leaves latitude and longitude comparable, and the ground may have moved meanwhile.
        if not known and comparable(
            old._replace(frame=old.frame._replace(height=new.frame.height), flat=new.flat), new
        ):
            offset[:2] = self.offset[:2]
        offset = [value if value == value else 0.0 for value in offset]
        self._known = dict([*self._known.items(), (old, (self.offset, reference))][-_REMEMBERED:])
        found = Break(self.gathered[0].time, old, new, minus(offset, self.offset), minus(level, offset))
        found.position = [value if value == value else 0.0 for value in found.position]
        found.reference = known[1] if known else None
        self.current, self.offset, self.gathered = new, offset, []
        return found

    def forget(self) -> None:
        """A person has set a new reference, which no returning set-up may undo."""
        self._known.clear()
