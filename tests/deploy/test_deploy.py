"""The unit, the image and the stack, checked without systemd or a container engine running."""

import asyncio
import configparser
import json
import os
import queue
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import urllib.parse
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from epochwatch.config.outputs import MqttSettings
from epochwatch.service.standby.link import probe
from epochwatch.simulate.encoding import POS_HEADER, pos_line
from tests.support.cli import invoke
from tests.support.daemon import DaemonProcess
from tests.support.data import ROOT
from tests.support.outputs import NOON, Subscriber, until
from tests.support.pair import command
from tests.support.servers import InfluxDB, Mosquitto, fetch, free_port, program, wait_for

DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent
UNIT = (DEPLOY / "epochwatch.service").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
SERVICES = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]
SERVICES_OF_STANDBY = yaml.safe_load((DEPLOY / "compose.standby.yml").read_text())["services"]


def run(*command, **options):
    return subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)


def analyse(folder, text, *arguments):
    (folder / "epochwatch.service").write_text(text.replace("/opt/epochwatch/bin", str(BIN)))
    return run(program("systemd-analyze"), *arguments, folder / "epochwatch.service")


def instruction(name):
    """The argument list of the Dockerfile's last instruction of this name."""
    return json.loads(re.findall(rf"^{name} [^\[\n]*(\[.*\])$", DOCKERFILE, re.MULTILINE)[-1])


def test_systemd_accepts_the_unit_and_would_notice_a_misspelt_key(tmp_path):
    verify = ("verify", "--recursive-errors=no")
    result = analyse(tmp_path, UNIT, *verify)
    assert result.returncode == 0, result.stderr
    assert analyse(tmp_path, UNIT.replace("ProtectHome", "ProtectHmoe"), *verify).returncode != 0


def test_the_unit_is_hardened_and_supervised(tmp_path):
    result = analyse(tmp_path, UNIT, "security", "--offline=true", "--threshold=25")
    assert result.returncode == 0, result.stdout
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(UNIT)
    assert (unit["Service"]["Type"], unit["Service"]["Restart"]) == ("notify", "always")
    assert int(unit["Service"]["WatchdogSec"]) > 0


def test_the_compose_file_fits_its_schema_and_its_mounts_exist():
    result = run(BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", *DEPLOY.glob("compose*.yml"))
    assert result.returncode == 0, result.stdout
    mounts = [volume.split(":") for service in SERVICES.values() for volume in service["volumes"]]
    assert all((DEPLOY / source).is_dir() and rest[-1] == "ro" for source, *rest in mounts if source.startswith("."))
    provider = yaml.safe_load((ROOT / "grafana/provisioning/dashboards/epochwatch.yaml").read_text())["providers"][0]
    assert ["../grafana/dashboards", provider["options"]["path"], "ro"] in mounts
    wanted = re.findall(r"\$(\w+)", (ROOT / "grafana/provisioning/datasources/influxdb.yaml").read_text())
    assert set(wanted) <= set(SERVICES["grafana"]["environment"])


def test_versions_are_pinned_no_password_has_a_default_and_nothing_listens_abroad():
    images = [one["image"] for one in SERVICES.values() if "image" in one] + re.findall(r"FROM (\S+)", DOCKERFILE)
    assert len(images) == 5 and all(re.search(r":\d+\.\d+\.\d+", image) for image in images)
    values = [item for service in SERVICES.values() for item in service["environment"].items()]
    assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for key, value in values if re.search("PASSWORD|SECRET", key))
    assert all(":-127.0.0.1}:" in port for service in SERVICES.values() for port in service.get("ports", ()))


def test_the_image_is_built_from_what_the_builder_is_sent_and_does_not_run_as_root():
    sent = re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    copied = " ".join(re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.MULTILINE)).split()
    assert sorted(copied) == sorted(sent) and all((ROOT / name).exists() for name in copied)
    assert re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE) == re.findall(r"--uid ([1-9]\d*)", DOCKERFILE) != []


def make_secrets(folder):
    for name in ("make-secrets.sh", "compose.yml"):
        shutil.copy(DEPLOY / name, folder)
    assert run(folder / "make-secrets.sh").returncode == 0
    return dict(line.split("=") for line in (folder / ".env").read_text().split())


def test_secrets_are_random_private_and_made_once(tmp_path):
    (tmp_path / ".env").write_text("WEB_PASSWORD=my-own")
    made = make_secrets(tmp_path)
    assert made.pop("WEB_PASSWORD") == "my-own"
    assert len(set(made.values())) == len(made) and all(len(value) == 40 for value in made.values())
    assert make_secrets(tmp_path) == made | {"WEB_PASSWORD": "my-own"}
    with (tmp_path / ".env").open("a") as file:
        file.write("PAGE_ADDRESS=10.8.0.1\n")
    assert make_secrets(tmp_path) == made | {"WEB_PASSWORD": "my-own", "PAGE_ADDRESS": "10.8.0.1"}
    (tmp_path / ".env").unlink()
    assert not set(make_secrets(tmp_path).values()) & set(made.values())
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0


class StackBroker(Mosquitto):
    """Started by the stack's own script, with the container's paths and port moved."""

    def command(self):
        paths = re.compile(r"/mosquitto/config/|/mosquitto/data/|/tmp/")
        for source in (DEPLOY / "stack/mosquitto").iterdir():
            text = paths.sub(lambda found: f"{self.folder}/{found[0].split('/')[-2]}-", source.read_text())
            text = text.replace(
                "listener 1883", f"listener {self.port} 127.0.0.1" + "\nuser root" * (os.geteuid() == 0)
            )
            (self.folder / f"config-{source.name}").write_text(text)
        (self.folder / "data-").mkdir()
        path = f"PATH={Path(program('mosquitto')).parent}{os.pathsep}{os.environ['PATH']}"
        return ["env", path, *(f"{key}={value}" for key, value in self.environment.items()), "sh", "config-start.sh"]


class Stack:
    """The stack's settings and logins, on the servers that are installed here."""

    def __init__(self, folder):
        self.secrets = make_secrets(folder)
        self.broker, self.influxdb = StackBroker(folder / "mosquitto"), InfluxDB(folder / "influxdb")
        self.broker.environment, self.influxdb.auth = self.environment("mosquitto"), True
        self.settings = folder / "epochwatch.toml"
        text = (DEPLOY / "stack/epochwatch/epochwatch.toml").read_text().replace("/var/lib/epochwatch", "data")
        ports = {"influxdb:8086": self.influxdb.port, "mosquitto:1883": self.broker.port, "0.0.0.0:8750": free_port()}
        self.settings.write_text(re.sub("|".join(ports), lambda found: f"127.0.0.1:{ports[found[0]]}", text))

    def environment(self, service, services=SERVICES):
        values = services[service]["environment"].items()
        return {key: re.sub(r"\$\{(\w+):.*\}", lambda found: self.secrets[found[1]], value) for key, value in values}

    def query(self, statement, user, password, database=""):
        login = urllib.parse.urlencode({"u": user, "p": password, "db": database})
        return fetch(f"{self.influxdb.url}/query?{login}", urllib.parse.urlencode({"q": statement}).encode()).decode()

    def initialise_influxdb(self):
        """What the image does with its variables at the first start."""
        given = {key.removeprefix("INFLUXDB_"): value for key, value in self.environment("influxdb").items()}
        admin = given["ADMIN_USER"], given["ADMIN_PASSWORD"]
        self.query("""CREATE USER "{}" WITH PASSWORD '{}' WITH ALL PRIVILEGES""".format(*admin), *admin)
        self.query(f"CREATE DATABASE {given['DB']}", *admin)
        for right in ("WRITE", "READ"):
            user, password = given[f"{right}_USER"], given[f"{right}_USER_PASSWORD"]
            self.query(
                f"CREATE USER {user} WITH PASSWORD '{password}'; GRANT {right} ON {given['DB']} TO {user}", *admin
            )

    def command(self, words):
        return [BIN / "epochwatch", *(word.replace("/etc/epochwatch", str(self.settings.parent)) for word in words[1:])]

    def exit_status(self, words):
        return run(*self.command(words), env=os.environ | self.environment("epochwatch")).returncode


@pytest.fixture
def supervisor():
    """The address at which systemd hears from a service, which has to be short, and a queue of what it hears."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(address := f"{folder}/notify")
        heard = queue.Queue()

        def listen():  # all the time: the kernel holds only ten messages, and drops the rest
            while message := link.recv(1000):
                heard.put(message.decode())

        thread = threading.Thread(target=listen, daemon=True)
        thread.start()
        yield SimpleNamespace(address=address, heard=heard)
        link.sendto(b"", address)
        thread.join()


def hear(supervisor, word):
    while word not in supervisor.heard.get(timeout=120):
        pass


async def test_the_stacks_parts_work_together_under_the_units_and_the_images_commands(tmp_path, supervisor):
    stack = Stack(tmp_path)
    start = instruction("ENTRYPOINT") + instruction("CMD")
    assert re.search(r"^ExecStart=/opt/epochwatch/bin/(.*)", UNIT, re.MULTILINE)[1].split() == start
    check, signal = (line.split() for line in re.findall(r"^ExecReload=(.*)", UNIT, re.MULTILINE))
    grafana, environment = stack.environment("grafana"), os.environ | stack.environment("epochwatch")
    login = grafana["INFLUX_USER"], grafana["INFLUX_PASSWORD"], grafana["INFLUX_DATABASE"]
    data = POS_HEADER + b"".join(pos_line(NOON + 30 * n, (50.0, 14.0, 300.0)) for n in range(300))
    with stack.broker, stack.influxdb:
        stack.initialise_influxdb()
        reader = Subscriber(stack.broker, username="reader", password=stack.secrets["MQTT_READER_PASSWORD"])
        field = Subscriber(stack.broker, username="field", password=stack.secrets["MQTT_FIELD_PASSWORD"])
        reader.topic = "epochwatch/+/+/epoch"
        environment["NOTIFY_SOCKET"] = supervisor.address
        with subprocess.Popen(stack.command(start), env=environment) as daemon:
            try:
                hear(supervisor, "READY=1")
                async with reader, field:
                    await field.client.publish("epochwatch/slope/P1/epoch", '"forged"', qos=1)
                    await field.client.publish("epochwatch/slope/P1/data", data, qos=1, retain=True)
                    assert (await reader.last("/epoch"))["station"] == "P1"
                    assert "forged" not in reader.of("/epoch") and not field.messages
                await until(lambda: "slope" in stack.query("SELECT * FROM displacement", *login), "Grafana's read")
                hear(supervisor, "WATCHDOG=1")
                assert stack.exit_status(instruction("HEALTHCHECK")) == stack.exit_status(check) == 0
                run("sh", "-c", " ".join(signal), env={"MAINPID": str(daemon.pid)})
                hear(supervisor, "RELOADING=1")
                hear(supervisor, "READY=1")
            finally:
                daemon.terminate()
            hear(supervisor, "STOPPING=1")
    assert daemon.returncode == 0
    assert stack.exit_status(instruction("HEALTHCHECK")) == 1


def test_the_stacks_two_daemons_pair_up_and_only_each_ones_login_writes_its_topic(tmp_path, monkeypatch):
    stack = Stack(tmp_path)
    text = re.sub(r"(?m)^# (name =|\[standby|partner =|secret =)", r"\1", stack.settings.read_text())
    text = re.sub(r"(?s)\[web\].*?(?=\[mqtt\])", "[web]\nenabled = false\n", text)
    first = stack.environment("epochwatch")
    main = DaemonProcess(tmp_path / "main", first)
    standby = DaemonProcess(tmp_path / "standby", first | stack.environment("epochwatch", SERVICES_OF_STANDBY))
    for daemon in (main, standby):
        daemon.config.write_text(text)

    def refusal(name, user):
        mqtt = MqttSettings(url=stack.broker.url, user=user, password=stack.secrets[f"MQTT_{user.upper()}_PASSWORD"])
        return asyncio.run(probe(mqtt, name))

    with stack.broker, main, standby:
        command(main, "silence", site="slope", seconds=60)
        assert wait_for(lambda: standby.read(lambda store: list(store.samples("slope", "silence"))), "the silence")
        for name, owner in (("main", "daemon"), ("standby", "standby")):
            refusals = {user: refusal(name, user) for user in ("daemon", "standby", "field", "reader")}
            assert refusals.pop(owner) is None and all("not authorized" in one for one in refusals.values())
        for key, value in (standby.env | {"DAEMON": "main", "PARTNER": "standby"}).items():
            monkeypatch.setenv(key, value)
        tried = invoke("check", standby.config, "--connect", "--wait", "0.1s")
        assert "may not publish to epochwatch-standby/main" in tried.stdout
