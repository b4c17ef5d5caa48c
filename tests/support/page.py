"""Asking the daemon's page, as a program and as a browser."""

import http.client
import json
from base64 import b64encode
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.support.servers import program

PATIENCE = 90_000  # milliseconds; it only ends a hang
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True, "color_scheme": "dark"}


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def ask(url, path, body=None, headers=None, **query):
    """A GET, or with `body` a POST; a body that is not bytes is sent as JSON."""
    if body is not None and not isinstance(body, bytes):
        body, headers = json.dumps(body).encode(), {"Content-Type": "application/json"} | (headers or {})
    link = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE / 1000)
    try:
        link.request(
            "GET" if body is None else "POST", path + (f"?{urlencode(query)}" if query else ""), body, headers or {}
        )
        reply = link.getresponse()
        return Reply(reply.status, reply.headers, reply.read())
    finally:
        link.close()


def basic(name, password):
    return {"Authorization": "Basic " + b64encode(f"{name}:{password}".encode()).decode()}


def api(daemon, path, **query):
    reply = ask(daemon.url, f"/api/v1/{path}", **query)
    assert reply.status == 200, reply.body
    return reply.json


def standings(daemon):
    return {one["station"]: one["standing"] for site in api(daemon, "overview")["sites"] for one in site["stations"]}


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """A page in a fresh profile, with all that it has asked for and complained of."""

    def __init__(self, browser, **options):
        self.page = browser.new_context(**options).new_page()
        self.page.set_default_timeout(PATIENCE)
        self.requests, self.complaints = [], []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.page.on("console", lambda line: line.type in ("error", "warning") and self.complaints.append(line.text))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.page.unroute_all(behavior="ignoreErrors")
        self.page.context.close()

    def panels(self):
        """What the charts hold, by title."""
        return {panel["title"]: panel for panel in self.page.evaluate("document.getElementById('charts').panels")}

    def overflows(self):
        return self.page.evaluate("document.documentElement.scrollWidth") > self.page.viewport_size["width"]
