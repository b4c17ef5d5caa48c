"""Gathers one channel's points into steps and epoch windows, and queues them for its site."""

import math
from array import array
from collections import deque

from epochwatch.formats.records import Vector
from epochwatch.monitor.ingest.locator import Locator
from epochwatch.monitor.ingest.windows import Points, Window, centre_and_scatter, window_end
from epochwatch.monitor.jumps.detector import Jump
from epochwatch.monitor.model import Decision, Setup, Step
from epochwatch.monitor.tuning import STEP

Item = Step | Window | Jump | Decision
Turn = tuple[float, int]  # when an item is judged: by time, and then in this order
STEPS, WINDOWS, JUMPS, DECISIONS = range(4)

_MOST_BLANKS = 2000  # empty epochs written for one gap


class Reducer:
    """The intake appends to `points` and the counters directly, and calls `roll` when it reaches `boundary`."""

    __slots__ = (
        "_given_up",
        "_step",
        "_step_end",
        "_step_times",
        "_window",
        "_window_doubts",
        "_window_received",
        "boundary",
        "doubtful",
        "doubts",
        "epoch",
        "frozen",
        "jump",
        "locator",
        "points",
        "queue",
        "readings",
        "received",
        "resolution",
        "roughness",
        "setup",
        "step_closed",
        "times",
        "unheard",
        "window_end",
    )

    def __init__(self, epoch: float | None) -> None:
        """A channel without an `epoch` gets steps only."""
        self.queue: deque[tuple[Turn, Item]] = deque()
        self.boundary = self.step_closed = -math.inf
        self.points = array("d")  # east, north, up, ... since the last boundary
        self.times = 0.0  # their times summed, counted back from the boundary to keep the digits
        self.received = self.doubts = 0
        self.readings: list[Vector] = []
        # As of the latest point:
        self.locator: Locator | None = None
        self.setup: Setup | None = None
        self.resolution, self.roughness = (0.0, 0.0), 1.0
        self.doubtful = False
        self.frozen: float | None = None
        self.jump: tuple[float, float] | None = None  # the smallest that would be noticed
        self.unheard = False  # windows were given up; unlike its presence, this outlasts a restart
        self.epoch = epoch or math.inf
        self._step_end = self._given_up = -math.inf
        self.window_end = -math.inf if epoch else math.inf
        self._step, self._step_times = array("d"), 0.0
        self._window, self._window_received, self._window_doubts = Points(), 0, 0

    def roll(self, time: float, interval: float, *, blanks: bool) -> None:
        """Close what has ended by `time`. With `blanks`, windows that were skipped are reported as empty."""
        if self.received:
            self._settle()
        if time >= self._step_end:
            if self._step:
                self.close_step()
            self.step_closed, self._step_end = self._step_end, window_end(time, STEP)
        if time >= self.window_end:
            if self.window_end > self._given_up or self._window_received:
                self._put(self._summary(interval))
            if blanks and self.window_end > -math.inf:
                self._blanks(time, partial=False)
            self.drop_window()
            self.window_end = window_end(time, self.epoch)
        self.boundary = min(self._step_end, self.window_end)

    def _settle(self) -> None:
        if points := self.points:
            if self._step_end > self.step_closed:
                self._step += points
                self._step_times += self.times + len(points) // 3 * (self.boundary - self._step_end)
            if self.window_end < math.inf:
                self._window.extend(points)
            self._window_doubts += self.doubts
            del points[:]
        self._window_received += self.received
        self.times, self.received, self.doubts = 0.0, 0, 0

    def close_step(self) -> None:
        """Whatever else comes for this step counts only towards the epoch."""
        self._settle()
        if self._step and self.setup:
            end, count, (values, scatter) = self._step_end, len(self._step) // 3, centre_and_scatter(self._step)
            step = Step(end, end + self._step_times / count, values, count, self.setup, self.resolution, scatter)
            step.doubtful, step.frozen, step.roughness = self.doubtful, self.frozen, self.roughness
            if self.readings:
                step.readings, self.readings = self.readings, []
            self.queue.append(((end, STEPS), step))
            self._step, self._step_times = array("d"), 0.0
        self.step_closed = self._step_end

    def close_window(self, interval: float) -> None:
        """For a solution that stands for its whole epoch."""
        self._settle()
        self._put(self._summary(interval))
        self.drop_window()
        self._given_up = self.window_end

    def change_epoch(self, epoch: float) -> None:
        self.drop_window()
        self.epoch, self.boundary, self.window_end, self._given_up = epoch, -math.inf, -math.inf, -math.inf

    def drop_step(self) -> None:
        """The open step's points belong before a change, and are left out of detection."""
        self._settle()
        self._step, self._step_times = array("d"), 0.0

    def drop_window(self) -> None:
        """Forget the open window's points, as when they are of a set-up that has ended."""
        self._settle()
        self._window, self._window_received, self._window_doubts = Points(), 0, 0

    def summarise(self, start: float, points: Points, received: int, doubts: int, interval: float) -> Window:
        window = Window(start, start + self.epoch, points.count, received)
        if self.locator and points.count:
            window.unreduced, window.setup = (points, self.locator), self.setup
            window.coverage = min(1.0, points.count * interval / self.epoch) if interval else 1.0
            window.doubtful, window.jump = 2 * doubts > points.count, self.jump
        return window

    def _summary(self, interval: float) -> Window:
        return self.summarise(self.open_start, self._window, self._window_received, self._window_doubts, interval)

    def _put(self, window: Window) -> None:
        self.queue.append(((window.end, WINDOWS), window))

    def _blanks(self, until: float, *, partial: bool) -> None:
        first = max(self.window_end, self._given_up)
        count = math.floor((until - first) / self.epoch)
        for number in range(max(0, count - _MOST_BLANKS), count):
            start = first + number * self.epoch
            self._put(Window(start, start + self.epoch, partial=partial))
            self._given_up = start + self.epoch

    def give_up(self, reached: float, blank_until: float, interval: float) -> None:
        """The station is silent: report the open window if it has ended by `reached`, yet keep it for a backlog."""
        if not -math.inf < self.window_end <= reached:
            return
        self.unheard = True
        if self._given_up < self.window_end:
            self._settle()
            window = self._summary(interval)
            window.reduce()  # now, as its points may grow
            window.partial, self._given_up = True, self.window_end
            self._put(window)
        self._blanks(blank_until, partial=True)

    def resume(self) -> None:
        """Data has come again: what was given up but not yet judged will be made anew."""
        self.unheard = False
        while self.queue and isinstance(last := self.queue[-1][1], Window) and last.partial:
            self.queue.pop()
        self._given_up = min(self._given_up, -math.inf if self._window_received else self.window_end)

    def finish(self, interval: float) -> None:
        self.close_step()
        if self._window_received and self.window_end < math.inf:
            self.close_window(interval)

    @property
    def open_start(self) -> float:
        return self.window_end - self.epoch
