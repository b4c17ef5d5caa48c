"""What the monitor is compared with: the released build, and the rules of thumb that it would replace."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from epochwatch.times import DAY, HOUR, iso
from tests.support.data import ROOT

RELEASE = "b8cad0e"


@cache
def released_checkout():
    """It needs this repository's history."""
    folder = Path(tempfile.gettempdir(), f"epochwatch-{RELEASE}-{os.getuid()}")
    if not (folder / "tests").exists():
        command = ["git", "archive", RELEASE, "daemon", "tests"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
        folder.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def released():
    """The environment in which Python imports the released build."""
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(released_checkout() / "daemon"), str(ROOT)])}


def ask_released(module, *arguments):
    """The JSON that a benchmark prints when it drives the released build."""
    command = [sys.executable, "-m", module, *arguments]
    return json.loads(subprocess.run(command, env=released(), cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


def _alert(name, time, kind, level):
    return {"type": "alert", "station": name, "time": iso(time), "kind": kind, "level": level, "change": "fired"}


def by_hand(series, reference=3 * DAY):
    """Records of a threshold and an inverse-velocity line, as one would put them on a graph.

    The threshold is five robust standard deviations of the reference period's hourly medians. The line goes through
    the inverse velocities of the last eight intervals, and is an alarm when it fits (r < −0.9) and reaches zero within
    as many again.
    """
    records = []
    for name, (times, values) in series.items():
        width = min(HOUR, (times[-1] - times[0]) / 100)
        edges = np.flatnonzero(np.diff(times // width)) + 1
        ends = np.array([part[-1] for part in np.split(times, edges)])
        medians = np.array([np.median(part[:, :2], axis=0) for part in np.split(values, edges)])
        count = max(10, int((ends < times[0] + reference).sum()))
        away = np.linalg.norm(medians - np.median(medians[:count], axis=0), axis=1)
        limit, past = 5 * max(1.4826 * np.median(away[:count]), 1e-4), False
        speeds, failing = np.diff(away) / np.diff(ends), False
        for at in range(count, len(ends)):
            if away[at] > limit and not past:
                records.append(_alert(name, ends[at], "displacement", "warning"))
            past = away[at] > limit * (0.5 if past else 1)
            was, failing = failing, False
            if past and (recent := speeds[at - 8 : at]).min() > 0 and np.ptp(recent) > 0:
                ago = ends[at - 7 : at + 1] - ends[at]
                slope, now = np.polyfit(ago, 1 / recent, 1)
                failing = np.corrcoef(ago, 1 / recent)[0, 1] < -0.9 and -now / slope < -ago[0]
            if failing:
                records.append({"type": "forecast", "time": iso(ends[at]), "failure": iso(ends[at] - now / slope)})
                records += [_alert(name, ends[at], "acceleration", "alarm")] * (not was)
    return records
