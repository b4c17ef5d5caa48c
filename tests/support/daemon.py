"""The daemon as a real process, and the settings that it runs on."""

import json
import os
import signal
import socket
import subprocess
import sys

from epochwatch.store.reader import Reader
from epochwatch.times import parse_time
from tests.support.servers import free_port, wait_for

COMMAND = [sys.executable, "-m", "epochwatch"]
PROCESSES = int(os.environ.get("EPOCHWATCH_TEST_PROCESSES", 0))  # puts the daemons of all tests into workers


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def write_settings(path, **document):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in document.items()), encoding="utf-8")
    return path


def site(stations, name="slope", **settings):
    """A `[[site]]` from {name: source, or the station's whole table}."""
    tables = [{"name": n} | (one if isinstance(one, dict) else {"source": one}) for n, one in stations.items()]
    return {"name": name, **settings, "station": tables}


class Inlet:
    """A port on which the daemon listens for a station, and the receiver that dials in to it."""

    def __init__(self, header=b""):
        self.port = free_port()
        self.url = f"tcp-listen://127.0.0.1:{self.port}"
        self._header = header
        self._link = None

    def send(self, data):
        if self._link is None:
            self._link = wait_for(self._dial, "the daemon to listen")
            self._link.sendall(self._header)
        self._link.sendall(data)

    def _dial(self):
        try:
            return socket.create_connection(("127.0.0.1", self.port))
        except OSError:
            return None

    def close(self):
        if self._link:
            self._link.close()
            self._link = None


class DaemonProcess:
    """`with DaemonProcess(folder, site=[...]) as daemon:`. The keywords are the settings file's own keys."""

    def __init__(self, folder, env=None, **settings):
        self.folder = folder
        self.data = folder / "data"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.env = env or {}
        self.process = None
        self.settings = {"web": {"listen": f"127.0.0.1:{self.port}"}} | ({"processes": PROCESSES} if PROCESSES else {})
        self.configure(**settings)

    def configure(self, **settings):
        self.settings |= settings
        self.config = write_settings(self.folder / "epochwatch.toml", **self.settings)

    def start(self, prefix=()):
        starts = self.log.count("INFO watching")
        with (self.folder / "log").open("ab") as log:
            command = [*prefix, *COMMAND, "run", str(self.config)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | self.env)
        self.wait(lambda: self.log.count("INFO watching") > starts, "the daemon to start")
        return self

    @property
    def log(self):
        """Standard output and standard error of all its runs."""
        path = self.folder / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    def wait(self, condition, what, timeout=120.0):
        def check():
            assert self.process.poll() is None, f"the daemon ended:\n{self.log[-4000:]}"
            return condition()

        try:
            return wait_for(check, what, timeout)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log[-4000:]}") from None

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(120) == 0, self.log[-4000:]
        self.process = None

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, failed, *_):
        if self.process and failed:
            self.kill()
        elif self.process:
            self.stop()
            assert "Traceback" not in self.log, self.log

    def read(self, query):
        with Reader(self.data) as store:
            return query(store)

    def epochs(self, station=None):
        return self.read(lambda store: list(store.epochs(station=station)))

    def alerts(self, **equal):
        """Each change of an alert."""
        changes = self.read(lambda store: list(store.alert_changes()))
        return [alert for alert in changes if all(alert[key] == value for key, value in equal.items())]

    def solutions(self, station, site="slope"):
        return self.read(lambda store: [one for batch in store.solutions(site, station) for one in batch])

    def wait_for_alert(self, **equal):
        return self.wait(lambda: self.alerts(**equal), f"an alert with {equal}")[0]

    def wait_for_epoch(self, station, end):
        """Until the station has an epoch that ends at this ISO time or later."""
        since = parse_time(end) - 1
        first = lambda store: next(store.epochs(station=station, start=since), None)  # noqa: E731
        return self.wait(lambda: self.read(first), f"{station}'s epoch to {end}")
