"""A site of three reference and four object stations, and five ways in which it can move."""

from dataclasses import replace

import numpy as np

from epochwatch.geodesy.frames import LocalFrame
from epochwatch.simulate.encoding import POS_HEADER, pos_line
from epochwatch.simulate.noise import STANDARD, Noise
from epochwatch.times import DAY, HOUR

START = 1_714_521_600.0
ONSET = START + 2 * DAY + 1.45 * HOUR  # of a sudden movement
PLACES = {
    "R1": (-150.0, 40.0, 5.0),
    "R2": (60.0, 260.0, 20.0),
    "R3": (330.0, 90.0, 12.0),
    "P1": (50.0, 20.0, -8.0),
    "P2": (150.0, 30.0, -15.0),
    "P3": (60.0, 120.0, -5.0),
    "P4": (160.0, 130.0, -12.0),
}


def sudden(east=0.0, north=0.0, up=0.0, after=0.45 * HOUR):
    """A movement, in millimetres, as a function of the seconds since the reference was learnt."""
    return lambda seconds: np.outer(seconds >= after, (east, north, up)) / 1000


def creeping(east=0.0, north=0.0, up=0.0, over=DAY):
    return lambda seconds: np.outer(np.clip(seconds / over, 0, 1), (east, north, up)) / 1000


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


def slope(moves, seed, shared, hours, interval=100.0, names=tuple(PLACES)):
    """Two days of reference and `hours` of movement, by station. All have the `shared` part of the variance."""
    seconds = np.arange(0, 2 * DAY + hours * HOUR, interval) - 2 * DAY - HOUR

    def noise(number, share):
        return Noise(seed * 100 + number, interval, settings=replace(STANDARD, scale=share**0.5)).take(len(seconds))[1]

    common = noise(99, shared) - (moves["BASE"](seconds) if "BASE" in moves else 0)
    times = START + seconds - seconds[0]
    return {
        name: (
            times,
            PLACES[name] + noise(number, 1 - shared) + common + (moves[name](seconds) if name in moves else 0),
        )
        for number, name in enumerate(names)
    }


def write_site(folder, moves, seed, shared, hours, interval=100.0, names=tuple(PLACES), keys=""):
    """The same as .pos files, and the settings that replay them."""
    frame = LocalFrame(48.7, 19.1, 500.0)
    text = f'[[site]]\nname = "slope"\nreference = "2d"\n{keys}\n[[site.station]]\nname = "BASE"\nrole = "base"\n'
    for name, (times, enu) in slope(moves, seed, shared, hours, interval, names).items():
        centre = np.array(frame.to_geodetic(*PLACES[name]))
        slopes = np.array([frame.to_geodetic(*(PLACES[name] + step)) for step in np.eye(3)]) - centre
        (folder / f"{name}.pos").write_bytes(
            POS_HEADER + b"".join(map(pos_line, times.tolist(), (centre + (enu - PLACES[name]) @ slopes).tolist()))
        )
        role = "reference" if name[0] == "R" else "object"
        text += f'[[site.station]]\nname = "{name}"\nrole = "{role}"\nsource = "file:{name}.pos"\n'
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def warnings_of(records):
    return {(r["station"], r["kind"]) for r in records if r["type"] == "alert" and r["level"] != "notice"}
