"""Two daemons that follow the same files, with their broker and a webhook."""

import contextlib
import http.server
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from epochwatch.service.daemon.control import ask
from epochwatch.simulate.encoding import POS_HEADER
from tests.support.daemon import DaemonProcess
from tests.support.servers import free_port
from tests.support.stations import as_pos

SECRET = "known-to-the-two-daemons"


class Webhook(http.server.ThreadingHTTPServer):
    """`told` holds each alert of each message, with the daemon that sent it as `sender` and its `arrival`."""

    def __init__(self):
        self.told, self.refusing = [], set()
        super().__init__(("127.0.0.1", free_port()), _Handler)
        self.url = f"json://127.0.0.1:{self.server_port}/hook"

    def of(self, **equal):
        return [alert for alert in self.told if equal.items() <= alert.items()]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        with contextlib.suppress(ValueError, OSError):  # the sender was killed
            post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            sender = post["link"].removeprefix("http://").partition(".")[0]
            if sender not in self.server.refusing:
                self.server.told += [alert | {"sender": sender, "arrival": time.time()} for alert in post["alerts"]]
            self.send_response(503 if sender in self.server.refusing else 200)
            self.end_headers()

    def log_message(self, *_):
        pass


class Pair:
    """The daemons `a` and `b`. The keywords are the settings of both; `standby` adds to that table."""

    def __init__(self, folder, broker, hook, standby=None, **settings):
        self.folder, self.broker, self.hook = folder, broker, hook
        self.a, self.b = self.daemons = [
            DaemonProcess(
                folder / name,
                name=name,
                mqtt={"url": broker.url},
                standby={"partner": partner, "secret": SECRET} | (standby or {}),
                **{"notify": [{"url": hook.url, "group": 0.05}]} | settings,
            )
            for name, partner in ("ab", "ba")
        ]
        for daemon in self.daemons:
            daemon.configure(web=daemon.settings["web"] | {"url": f"http://{daemon.folder.name}.invalid/"})

    def write(self, station, solutions):
        """To the file that a source `file:../STATION.pos` follows."""
        with (self.folder / f"{station}.pos").open("ab") as file:
            file.write((b"" if file.tell() else POS_HEADER) + as_pos(solutions))

    def __enter__(self):
        with ThreadPoolExecutor() as pool:
            list(pool.map(DaemonProcess.start, self.daemons))
        return self

    def __exit__(self, failed, *_):
        for daemon in self.daemons:
            if daemon.process:
                daemon.kill()
        assert failed or not any("Traceback" in one.log or SECRET in one.log for one in self.daemons)


def firing(daemon, **equal):
    alerts = daemon.read(lambda store: list(store.alerts(state="firing")))
    return [alert for alert in alerts if equal.items() <= alert.items()]


def command(daemon, action, **request):
    return ask(daemon.data, {"action": action, "by": "duty"} | request)
