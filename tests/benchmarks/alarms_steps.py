"""Simulated stations as detection sees them, for the alarm tests and benchmarks."""

import numpy as np

from epochwatch.config.site import Period
from epochwatch.monitor.detection import DisplacementAlarm, Watch
from epochwatch.monitor.tuning import STEP
from epochwatch.monitor.model import Step
from epochwatch.simulate.noise import STANDARD, Noise, NoiseSettings, flicker
from epochwatch.store.states import freeze, seal, thaw
from epochwatch.times import DAY

START = 1_700_006_400.0  # a UTC midnight
DAILY = NoiseSettings(white=0.0007, markov=flicker(0.0005, DAY, 1e9), harmonics=())  # for one solution a day


def reduce(times, enu):
    """Mean times, medians and counts of the solutions in each step."""
    firsts = np.flatnonzero(np.diff(times // STEP, prepend=-1))
    counts = np.diff(firsts, append=len(times))
    medians = np.empty((len(firsts), 3))
    for count in np.unique(counts):
        alike = counts == count
        ordered = np.sort(enu[firsts[alike][:, None] + np.arange(count)], axis=1)
        medians[alike] = (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
    return np.add.reduceat(times, firsts) / counts, medians, counts


def simulate(seed, days, settings=STANDARD, interval=30.0):
    """`reduce` of a station at rest."""
    noise = Noise(seed, interval, START, settings)
    total, block = round(days * DAY / interval), round(600 * STEP * max(1, interval // 30) / min(interval, 30))
    blocks = [reduce(*noise.take(min(block, total - done))) for done in range(0, total, block)]
    return tuple(np.concatenate(column) for column in zip(*blocks, strict=True))


def part(series, first_day, last_day):
    within = slice(*np.searchsorted(series[0], (START + first_day * DAY, START + last_day * DAY)))
    return tuple(column[within] for column in series)


def stepped(series, day, offset):
    """The series with a lasting step."""
    times, positions, counts = series
    return times, positions + np.outer(times >= START + day * DAY, offset), counts


def steps(times, positions, counts, floor=(0.0, 0.0)):
    for time, position, count in zip(times.tolist(), positions.tolist(), counts.tolist(), strict=True):
        yield Step((time // STEP + 1) * STEP, time, tuple(position), count, floor)


class Station:
    """A watch with its alarm."""

    def __init__(self, reference=3 * DAY, trend="none", budget=1.0):
        self.watch, self.alarm = Watch(Period(reference), trend, budget), DisplacementAlarm("P1")
        self._settings = reference, trend, budget
        self.findings, self.fired, self.reading = [], [], None

    def run(self, *series, until_alert=False, floor=(0.0, 0.0)):
        for step in steps(*series, floor):
            self.reading = self.watch.step(step)
            for finding in self.alarm.judge(self.reading) if self.reading else ():
                if finding.level and not (self.findings and self.findings[-1].level):
                    self.fired.append(finding.time)
                self.findings.append(finding)
                if until_alert:
                    return self
        return self

    def restarted(self):
        """A station that carries on from this one's stored state."""
        twin = Station(*self._settings)
        twin.watch.restore(thaw(seal(freeze(self.watch.state()))))
        twin.alarm.restore(thaw(seal(freeze(self.alarm.state()))))
        return twin


def state_bytes(state):
    if isinstance(state, dict | list):
        return sum(map(state_bytes, state.values() if isinstance(state, dict) else state))
    return getattr(state, "nbytes", 8)
