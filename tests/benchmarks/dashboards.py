"""Pictures of the dashboards on the demo's landslide: `python -m tests.benchmarks.dashboards [FOLDER]`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from epochwatch.outputs.identity import FILE
from epochwatch.store.reader import Reader
from tests.support.grafana import Viewer, bundle
from tests.support.page import chromium
from tests.support.servers import InfluxDB, free_port, wait_for

WIDTH = 1600
TOP = 1208  # pixels of the Station dashboard that the manual shows
CHOICES = {"overview": "", "station": "var-station=BODY&from=now-7d&to=now", "site": "", "health": ""}


def draw(viewer, pictures):
    for name, query in CHOICES.items():
        viewer.open(name, query)
        height = viewer.page.locator("main").bounding_box()["height"] + 80
        viewer.page.set_viewport_size({"width": WIDTH, "height": round(height)})
        viewer.page.wait_for_load_state("networkidle")
        viewer.page.screenshot(path=pictures / f"{name}.png")
    with Image.open(pictures / "station.png") as whole:
        top = whole.convert("RGB").crop((0, 0, WIDTH, TOP))
        top.quantize(256, Image.Quantize.FASTOCTREE).save(pictures / "grafana.png", optimize=True)


def caught_up(influxdb, folder):
    if len(influxdb.rows("SELECT last(de) FROM displacement WHERE time > now() - 61m GROUP BY station")) < 8:
        return False
    with Reader(folder) as store:
        return not any(store.backlog().values())


def main(pictures):
    pictures.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, InfluxDB(Path(scratch, "influxdb")) as influxdb:
        built, folder = bundle(Path(scratch, "viewer")), Path(scratch, "demo")
        folder.mkdir()
        (folder / FILE).write_text("drill")
        command = [sys.executable, "-m", "epochwatch", "demo", "--speed", "1000000", "--data-dir", folder]
        command += ["--influxdb", influxdb.url, "--listen", f"127.0.0.1:{free_port()}"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo:
            try:
                wait_for(lambda: caught_up(influxdb, folder), "the demo to catch up with the clock", timeout=900)
                with chromium() as browser, Viewer(browser, built, influxdb.url, WIDTH) as viewer:
                    draw(viewer, pictures)
            finally:
                demo.terminate()
    print(f"The pictures are in {pictures}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else tempfile.mkdtemp(prefix="dashboards-")))
