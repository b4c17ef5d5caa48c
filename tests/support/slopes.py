"""A site of real detectors and the judge, fed with five-minute medians of the standard noise."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np

from epochwatch.config.site import SiteSettings
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.detection import DisplacementAlarm, Watch
from epochwatch.monitor.judge import SiteJudge
from epochwatch.monitor.tuning import STEP
from epochwatch.monitor.model import Step
from epochwatch.simulate.encoding import POS_HEADER, pos_line
from epochwatch.simulate.noise import STANDARD, Noise
from epochwatch.times import DAY, HOUR

PLACES = {
    "R1": (-150.0, 40.0, 5.0),
    "R2": (60.0, 260.0, 20.0),
    "R3": (330.0, 90.0, 12.0),
    "P1": (50.0, 20.0, -8.0),
    "P2": (150.0, 30.0, -15.0),
    "P3": (60.0, 120.0, -5.0),
    "P4": (160.0, 130.0, -12.0),
}
LEARNT = 3 * DAY + 6 * HOUR


def site(names=tuple(PLACES), base="BASE", **keys):
    """Stations whose names start with R are references."""
    stations = [
        {"name": name, "role": "reference" if name[0] == "R" else "object", "source": f"tcp://127.0.0.1:{5000 + at}"}
        for at, name in enumerate(names)
    ]
    return SiteSettings(name="slope", station=stations + [{"name": base, "role": "base"}] * bool(base), **keys)


def sudden(east=0.0, north=0.0, up=0.0, after=0.45 * HOUR):
    """A movement, in millimetres, as a function of the seconds since the reference was learnt."""
    return lambda seconds: np.outer(seconds >= after, (east, north, up)) / 1000


def creeping(east=0.0, north=0.0, up=0.0, over=DAY):
    return lambda seconds: np.outer(np.clip(seconds / over, 0, 1), (east, north, up)) / 1000


class Rig:
    def __init__(self, seed, shared):
        self.time = 0.0
        self._noise = {
            name: Noise(seed * 100 + at, settings=replace(STANDARD, scale=(1 - shared) ** 0.5))
            for at, name in enumerate(PLACES)
        }
        self._common = Noise(seed * 100 + 99, settings=replace(STANDARD, scale=shared**0.5))
        settings = site()
        self.watches = {name: Watch(settings.reference, "none", 1.0) for name in PLACES}
        self.alarms = {name: DisplacementAlarm(name) for name in PLACES}
        self.judge = SiteJudge(settings)
        self.findings, self.epochs = [], []

    def only(self, names, **keys):
        """Makes it a site of fewer stations, or with other settings."""
        state, self.judge = self.judge.state(), SiteJudge(site(names, **keys))
        self.judge.restore(state)
        self.watches = {name: self.watches[name] for name in names}
        return self

    def run(self, hours, moves=None, silent=None):
        """`moves` has a movement for some stations and for BASE; `silent` the hours (from, to) without data."""
        moves, silent = moves or {}, silent or {}
        seconds = self.time - LEARNT + 30.0 * np.arange(hours * 120)
        common = self._common.take(len(seconds))[1] - (moves["BASE"](seconds) if "BASE" in moves else 0)
        data = {}
        for name in self.watches:
            series = self._noise[name].take(len(seconds))[1] + common + (moves[name](seconds) if name in moves else 0)
            start, end = silent.get(name, (0, 0))
            series[(seconds >= start * HOUR) & (seconds < end * HOUR)] = np.nan
            data[name] = series.reshape(hours, 12, 10, 3)
        steps = {name: np.median(series, axis=2).tolist() for name, series in data.items()}
        for hour in range(hours):
            for index in range(12):
                self._step({name: tuple(found[hour][index]) for name, found in steps.items()})
            self._epoch({name: series[hour].reshape(-1, 3) for name, series in data.items()})
        return self

    def _step(self, positions):
        self.time += STEP
        steps = {name: Step(self.time, self.time - 165, at, 10) for name, at in positions.items() if at[0] == at[0]}
        readings = {name: reading for name, step in steps.items() if (reading := self.watches[name].step(step))}
        self.last = self.judge.step(self.time, readings)
        self.findings += self.last.findings
        for name, reading in self.last.readings.items():
            self.findings += self.alarms[name].judge(reading, self.last.caveat)

    def _epoch(self, series):
        shifts = {}
        for name, rows in series.items():
            rows = rows[np.isfinite(rows[:, 0])]
            if len(rows) >= 12:
                position = tuple(np.median(rows, axis=0))
                if shift := self.watches[name].compare(self.time - HOUR, self.time, position, len(rows) / 120):
                    shifts[name] = shift
        if shifts:
            self.epochs.append(self.judge.epoch(self.time - HOUR, self.time, shifts, PLACES))
            self.findings += self.epochs[-1].findings

    @property
    def raised(self):
        return {(finding.station, finding.kind.value) for finding in self.findings if finding.level}

    @property
    def firing(self):
        levels = {(f.station, f.kind.value, f.by): f.level for f in self.findings}
        return {key[:2] for key, level in levels.items() if level}

    def first(self, station, kind):
        return next(f for f in self.findings if (f.station, f.kind) == (station, kind))


@cache
def _learnt(seed, shared):
    return Rig(seed, shared).run(round(LEARNT / HOUR))


def rig(seed=1, shared=0.0):
    """A site that has learnt its reference and been calm for six hours. `shared` is the share of common variance."""
    return copy.deepcopy(_learnt(seed, shared))


OBJECTS = ("P1", "P2", "P3", "P4")


def displaced(*names):
    return {(name, "displacement") for name in names}


def scenario(name, movement, size):
    """The movements of one of five scenarios, and the only alerts that it may raise."""
    return {
        "base": ({"BASE": movement(size, -0.4 * size)}, {("BASE", "datum")}),
        "reference": ({"R2": movement(0.3 * size, size)}, {("R2", "datum")}),
        "object": ({"P3": movement(size, 0.3 * size, -0.5 * size)}, displaced("P3")),
        "block": (dict.fromkeys(OBJECTS, movement(size, 0.3 * size)), displaced(*OBJECTS)),
        "stretch": (
            {one: movement(size * PLACES[one][0] / 50) for one in OBJECTS},
            displaced(*OBJECTS) | {(None, "deformation")},
        ),
    }[name]


SCENARIOS = ("base", "reference", "object", "block", "stretch")


def write_site(folder, moves, seed, shared, hours, interval=100.0, names=tuple(PLACES), keys=""):
    """Two days of reference and `hours` of movement as .pos files, and the settings that replay them."""
    start, frame = 1_714_521_600.0, LocalFrame(48.7, 19.1, 500.0)
    seconds = np.arange(0, 2 * DAY + hours * HOUR, interval) - 2 * DAY - HOUR

    def noise(number, share):
        return Noise(seed * 100 + number, interval, settings=replace(STANDARD, scale=share**0.5)).take(len(seconds))[1]

    common = noise(99, shared) - (moves["BASE"](seconds) if "BASE" in moves else 0)
    times = (start + seconds - seconds[0]).tolist()
    text = f'[[site]]\nname = "slope"\nreference = "2d"\n{keys}\n[[site.station]]\nname = "BASE"\nrole = "base"\n'
    for number, name in enumerate(names):
        series = noise(number, 1 - shared) + common + (moves[name](seconds) if name in moves else 0)
        centre = np.array(frame.to_geodetic(*PLACES[name]))
        slopes = np.array([frame.to_geodetic(*(PLACES[name] + step)) for step in np.eye(3)]) - centre
        (folder / f"{name}.pos").write_bytes(
            POS_HEADER + b"".join(map(pos_line, times, (centre + series @ slopes).tolist()))
        )
        role = "reference" if name[0] == "R" else "object"
        text += f'[[site.station]]\nname = "{name}"\nrole = "{role}"\nsource = "file:{name}.pos"\n'
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def warnings_of(records):
    return {(r["station"], r["kind"]) for r in records if r["type"] == "alert" and r["level"] != "notice"}
