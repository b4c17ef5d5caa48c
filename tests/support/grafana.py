"""The dashboards in Chromium, drawn by Grafana's own packages (tests/grafana/viewer) on data from a real InfluxDB."""

import re
import subprocess
from urllib.parse import urlsplit

import pytest

from grafana.generator.dashboards import FOLDER
from tests.support.data import ROOT
from tests.support.page import Tab

VIEWER = ROOT / "tests" / "grafana" / "viewer"
_ICONS = VIEWER / "node_modules/@grafana/ui/dist/public/img/icons"
_FONTS = {  # as Grafana's styles ask for them
    f"Inter-{name}.woff2": VIEWER / f"node_modules/@fontsource/inter/files/inter-latin-{weight}-normal.woff2"
    for name, weight in (("Regular", 400), ("Medium", 500))
}
_PAGE = """<!doctype html><meta charset="utf-8"><base href="/"><link rel="stylesheet" href="main.css">
<body><script src="main.js"></script>"""
_BUNDLE = """main.jsx --bundle --minify --jsx=automatic --define:global=window --log-level=error
    --loader:.ttf=empty --alias:react-router-dom-v5-compat=react-router-dom"""


def bundle(folder):
    """Builds the viewer into a folder. Its packages are 440 MB, so no test installs them."""
    esbuild = VIEWER / "node_modules" / ".bin" / "esbuild"
    if not esbuild.exists():
        pytest.skip("Grafana's packages are not here: run `npm install` in tests/grafana/viewer")
    subprocess.run([esbuild, *_BUNDLE.split(), f"--outdir={folder}"], cwd=VIEWER, check=True)
    return folder


class Viewer(Tab):
    """The viewer's files seem to come from InfluxDB's own address, so that the page may query it."""

    def __init__(self, browser, built, url, width=1600):
        super().__init__(browser, viewport={"width": width, "height": 1000})
        self.page.add_init_script("window.grafanaBootData = {settings: {}, user: {}, navTree: []}")
        self.built, self.url = built, url
        self.page.route(re.compile(r"^(?!.*/query\?)"), self._serve)

    def _serve(self, route):
        path = urlsplit(route.request.url).path
        if path.startswith("/d/"):
            route.fulfill(body=_PAGE, content_type="text/html")
        elif path == "/dashboards":
            route.fulfill(body=f"[{','.join(one.read_text(encoding='utf-8') for one in sorted(FOLDER.iterdir()))}]")
        else:
            file = _ICONS / path.partition("/icons/")[2] if "/icons/" in path else self.built / path[1:]
            file = _FONTS.get(file.name, file)
            route.fulfill(path=file) if file.is_file() else route.abort()

    def open(self, name, query=""):
        """The series of each panel, by its title."""
        return self.go(f"/d/epochwatch-{name}?{query}")

    def go(self, path):
        self.page.goto(self.url + path)
        return self.page.evaluate("window.drawn")

    def panel(self, title):
        return self.page.locator(f'[data-panel="{title}"]')

    def heights(self, title, values):
        """How far up a chart's axis these values stand, from 0 to 1."""
        self.page.wait_for_function("title => window.plots[title]", arg=title)
        ask = "(plot, values) => values.map(v => 1 - plot.valToPos(v, plot.series[1].scale) / plot.over.clientHeight)"
        return self.page.evaluate_handle("title => window.plots[title]", title).evaluate(ask, values)
