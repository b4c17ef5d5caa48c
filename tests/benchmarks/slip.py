"""How long a slip takes from a 1 Hz stream to the page in Chromium: `python -m tests.benchmarks slip`."""

import statistics
import tempfile
import time
from pathlib import Path

from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.times import HOUR
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.page import PHONE, Tab, chromium
from tests.support.stations import as_pos, track

SLIP, TURNS, HISTORY = 0.175, 3, 14  # metres; for each device; hours
_CALM, _GIVE_UP = 20, 60  # seconds at 1 Hz before the slip, and after it
_SHOWN = "parseFloat(document.querySelector('.tile strong')?.textContent) > 150"


def _delay(browser, device, folder):
    inlet = Inlet(POS_HEADER)
    with (
        DaemonProcess(folder, site=[site({"P1": inlet.url}, reference="12h")]) as daemon,
        Tab(browser, **device) as tab,
    ):
        inlet.send(as_pos(track(HISTORY, start=round(time.time()) - HISTORY * HOUR)))
        tab.page.goto(f"{daemon.url}/#station?site=slope&station=P1")
        tab.page.wait_for_selector(".tile")
        start = round(time.time()) + 1
        hours, step = (_CALM + _GIVE_UP) / HOUR, ((_CALM - 0.5) / HOUR, (SLIP, 0, 0))
        for solution in track(hours, interval=1.0, steps=[step], start=start):
            while time.time() < solution.time:
                if tab.page.evaluate(_SHOWN):
                    return time.time() - start - _CALM
                time.sleep(0.1)
            inlet.send(as_pos([solution]))
    return float("inf")


def main():
    with chromium() as browser, tempfile.TemporaryDirectory() as scratch:
        for name, device in (("desktop", {}), ("phone", PHONE)):
            delays = [_delay(browser, device, Path(scratch, f"{name}{turn}")) for turn in range(TURNS)]
            print(f"A slip shows at {name} size after {statistics.median(delays):.1f} s; at worst {max(delays):.1f}")


if __name__ == "__main__":
    main()
