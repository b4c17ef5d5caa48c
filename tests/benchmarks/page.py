"""How long the page takes to load in Chromium: `python -m tests.benchmarks.page`.

The daemon is real. Its store is filled beforehand with copies of a real epoch record, under other names and times.
"""

import statistics
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from epochwatch.service.recorded.replay import into_store
from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.times import HOUR, iso
from tests.support.daemon import DaemonProcess, site
from tests.support.page import Tab, api, ask, chromium, standings
from tests.support.stations import START, Bench, as_pos, track

STATIONS, YEAR_OF_EPOCHS, TURNS = 1000, 8766, 5
_LATER = 48  # hours; the copies lie after the little that the stations really send


def _epochs(names):
    model, random = Bench().add(track(30)).epochs()[-1], np.random.default_rng(1)
    for index, name in enumerate(names):
        place = {"station": name, "lat": 48.7 + random.uniform(0, 0.01), "lon": 19.1 + random.uniform(0, 0.02)}
        for hour in range(_LATER + (YEAR_OF_EPOCHS - 1 if index else 0), _LATER + YEAR_OF_EPOCHS):
            shift = dict(zip(("de", "dn", "du"), random.normal(0, 0.002, 3).round(6).tolist(), strict=True))
            yield model | place | shift | {"start": iso(START + hour * HOUR), "end": iso(START + (hour + 1) * HOUR)}


def _cpu():
    """Of the daemon and the browser, which are this process's children; not of playwright's driver."""
    total = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += sum(child.cpu_times()[:2]) if child.name() != "node" else 0
    return total


def _load(browser, url, sign, before=None):
    """In a fresh profile, so with nothing cached but what the address `before` has loaded."""
    with Tab(browser, viewport={"width": 1280, "height": 900}) as tab:
        if before:
            tab.page.goto(before)
            tab.page.wait_for_selector("#charts[data-drawn]")
        tab.page.wait_for_timeout(1000)  # the browser's own start is not the page's
        used, began = _cpu(), time.perf_counter()
        tab.page.goto(url, wait_until="commit")
        tab.page.wait_for_function("sign => Boolean(document.querySelector(sign))", arg=sign, polling=20)
        figures = time.perf_counter() - began, _cpu() - used
        assert not tab.complaints, tab.complaints
    return figures


def _answer(daemon, path):
    began = time.perf_counter()
    size = len(ask(daemon.url, path, headers={"Accept-Encoding": "gzip"}).body)
    return time.perf_counter() - began, size / 1000


def _tell(label, measure, unit):
    measure()
    seconds, other = zip(*(measure() for _ in range(TURNS)), strict=True)
    print(
        f"{label}: {statistics.median(seconds):.2f} s (best {min(seconds):.2f}); {statistics.median(other):.2f} {unit}"
    )


def main():
    names = [f"P{number}" for number in range(STATIONS)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in names:
            (folder / f"{name}.pos").write_bytes(POS_HEADER + as_pos(track(0.05)))
        into_store(_epochs(names), folder / "data")
        slope = site(
            {name: {"source": {"url": f"file:{name}.pos", "poll": "1m"}} for name in names}, no_data_after="1d"
        )
        with DaemonProcess(folder, site=[slope]) as daemon, chromium() as browser:
            daemon.wait(lambda: set(standings(daemon).values()) == {"stable"}, "every station", 200)
            series = "/api/v1/series?station=P0&fields=de,dn,du,se,sn,su,total_e,total_n,total_u,speed,speed_sigma"
            station, drawn = (
                f"{daemon.url}/#station?site=slope&station=P0&range=1y",
                f'[data-drawn="{YEAR_OF_EPOCHS}"]',
            )
            print(
                f"Medians of {TURNS}, at a load average of {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores"
            )
            _tell("API, overview of 1,000 stations", lambda: _answer(daemon, "/api/v1/overview"), "kB")
            _tell("API, a year of hourly epochs", lambda: _answer(daemon, series), "kB")
            _tell("API, /metrics", lambda: _answer(daemon, "/metrics"), "kB")
            for label, *where in (
                ("overview, first visit", daemon.url, ".plan"),
                ("the year's chart, from the overview", station, drawn, daemon.url),
                ("the station's figures, first visit", station, ".tiles"),
                ("the year's chart, first visit", station, drawn),
            ):
                _tell(f"Page, {label}", partial(_load, browser, *where), "s of CPU")
            print(f"The daemon's memory: {api(daemon, 'status')['memory'] / 2**20:.0f} MB")


if __name__ == "__main__":
    main()
