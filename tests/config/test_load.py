"""Reading the settings file."""

import pytest

from epochwatch.config.load import load_config, secrets_of
from epochwatch.config.secrets import Redactor
from epochwatch.config.site import Period
from epochwatch.outputs.notifications.recipients import recipients
from epochwatch.times import DAY, HOUR, parse_time
from tests.support.cli import document, invoke, refusal
from tests.support.data import ROOT

SITE = '[[site]]\nname = "slope"\n{site}\n[[site.station]]\nname = "P1"\nsource = "tcp://127.0.0.1:5001"\n{station}\n'
SECRET = "s3cr/et@#pass"


def settings(tmp_path, top="", site="", station=""):
    path = tmp_path / "slope.toml"
    path.write_text(top + "\n" + SITE.format(site=site, station=station), encoding="utf-8")
    return path


def test_the_shortest_file_gets_the_defaults(tmp_path):
    config = load_config(settings(tmp_path))
    (site,) = config.site
    assert (site.epoch, site.reference, site.false_alerts_per_year) == (HOUR, Period(3 * DAY), 1)
    assert config.data_dir == tmp_path / "data"


@pytest.mark.parametrize(
    "text", ["2016-01-01/2016-01-31", "2016-01-01/30d", "2016-01-01T01:00+01:00/2016-01-31T00:00Z"]
)
def test_a_reference_can_be_dates(tmp_path, text):
    (site,) = load_config(settings(tmp_path, site=f'reference = "{text}"')).site
    assert site.reference == Period(30 * DAY, parse_time("2016-01-01"))


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ({"site": 'epohc = "1h"'}, "site 'slope', epohc: unknown key; did you mean 'epoch'?"),
        ({"station": 'rol = "base"'}, "site 'slope', station 'P1', rol: unknown key; did you mean 'role'?"),
        ({"top": '[influxdb]\nurl = "http://127.0.0.1"\ndatabse = "x"'}, "influxdb.databse: unknown key; did you mean"),
        ({"station": 'role = "rover"'}, "station 'P1', role: should be 'object', 'reference' or 'base'"),
        ({"site": 'epoch = "soon"'}, "epoch: 'soon' is not a duration"),
        ({"site": 'epoch = "7m"'}, "epoch: windows are aligned to UTC"),
        ({"site": "epoch = 1h"}, "line 4"),
        ({"site": 'epoch =\u00a0"1h"'}, "no-break space"),
        ({"site": 'reference = "2019-01-01/2016-01-01"'}, "must end after it starts"),
        ({"site": "false_alerts_per_year = 0"}, "false_alerts_per_year: should be greater than 0"),
        ({"site": "false_alerts_per_year = nan"}, "false_alerts_per_year: should be a finite number"),
        ({"station": "position = [200, 0, 0]"}, "position: write [latitude, longitude, height]"),
        ({"station": '[[site.station]]\nname = "P1"\nsource = "file:a"'}, "more than one station is named 'P1'"),
        ({"station": '[[site.station]]\nname = "P2"'}, "station 'P2': `source` is missing"),
        ({"station": '[[site.station]]\nname = "a\\nb"\nsource = "file:a"'}, "control characters"),
        ({"station": "send_corrections = true"}, 'needs a station with role = "base"'),
        ({"top": 'data_dir = "${NOT_SET_ANYWHERE}"'}, "data_dir: the environment variable NOT_SET_ANYWHERE is not set"),
        ({"top": 'data_dir = "${DATA:-data}"'}, "data_dir: a variable takes no default; write ${DATA}"),
        ({"top": 'data_dir = "~no-such-user/data"'}, "data_dir: the home folder ~no-such-user is not known"),
        ({"top": 'data_dir = "a\\u0000b"'}, "data_dir: no file or folder can have this name"),
    ],
)
def test_a_bad_setting_is_refused_with_file_key_and_cause(tmp_path, part, words):
    path = settings(tmp_path, **part)
    for command in ("check", "run"):
        message = refusal(command, path)
        assert f"{path}: " in message
        assert words in message
    assert not (tmp_path / "data").exists()


def test_a_missing_file_is_named(tmp_path):
    assert "nothing.toml: cannot be read" in refusal("check", tmp_path / "nothing.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = settings(tmp_path, site='no_fix_after = "10 min"  # Ľubietová')
    clean = load_config(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == clean


def test_a_password_from_the_environment_may_hold_any_sign(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", SECRET)
    base = '[[site.station]]\nname = "B"\nrole = "base"\nsource = "ntrip://me:${PASSWORD}@127.0.0.1:2101/B"'
    config = load_config(settings(tmp_path, station=base))
    assert config.site[0].base.source.login == ("me", SECRET)
    assert SECRET not in repr(config) + Redactor(secrets_of(config)).clean(f"refused {SECRET}")


@pytest.mark.parametrize(
    "part",
    [
        {"station": '[[site.station]]\nname = "B"\nsource = "ntrip://me:hunter22@127.0.0.1:port/B"'},
        {"station": '[[site.station]]\nname = "B"\nsource = "ntirp://me:hunter22@127.0.0.1/B"'},
        {"station": 'sorce = "ntrip://me:hunter22@127.0.0.1/B"'},
        {"site": 'epoch = "ntrip://me:hunter22@127.0.0.1/B"'},
        {"top": '[influxdb]\nurl = "http://127.0.0.1"\ntoken = hunter22'},
        {"top": '[influxdb]\nurl = "http://127.0.0.1"\ntoken = "hunter22"'},
        {"top": '[[notify]]\nurl = "nonsense://me:hunter22@127.0.0.1"'},
    ],
)
def test_no_error_repeats_a_secret(tmp_path, part):
    assert "hunter22" not in refusal("check", settings(tmp_path, **part))


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_are_valid(path, monkeypatch):
    for name in ("NTRIP_PASSWORD", "INFLUX_TOKEN", "MAIL_PASSWORD", "MQTT_PASSWORD", "WEB_PASSWORD"):
        monkeypatch.setenv(name, "example-secret")
    assert document("check", path)["valid"]
    assert "example-secret" not in invoke("check", path).output


def test_a_code_page_is_guessed_only_for_comments(tmp_path):
    path = settings(tmp_path, site="# Hang bei Müllheim")
    clean = load_config(path)
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252"))
    assert load_config(path) == clean
    path.write_bytes(path.read_bytes().replace(b"slope", "Žďár".encode("cp1250")))
    assert "save it as UTF-8" in refusal("check", path)


@pytest.mark.parametrize(
    "url",
    [
        "mailto://me:${PASSWORD}@127.0.0.1:25?from=a@example.org",
        "mailto://127.0.0.1:25?user=me&pass=${PASSWORD}&from=a@example.org",
        "mailto://${SERVER}?pass=${PASSWORD}&${OPTIONS}&to=b@example.org",
    ],
)
def test_a_variable_means_the_same_wherever_it_stands_in_a_url(tmp_path, monkeypatch, url):
    password = "a&b+c #%4/@;ž\u00a0?x"
    values = {"PASSWORD": password, "SERVER": "me@127.0.0.1:25", "OPTIONS": "from=a@example.org&format=text"}
    for name, value in values.items():
        monkeypatch.setenv(name, value)
    (route,) = load_config(settings(tmp_path, top=f'[[notify]]\nurl = "{url}"')).notify
    (mail,) = (one.plugin for one in recipients(route.url.get_secret_value()))
    assert (mail.user, mail.password, mail.host, mail.from_addr[1]) == ("me", password, "127.0.0.1", "a@example.org")


def test_a_variable_that_is_not_text_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "caf\udce9")
    path = settings(tmp_path, top='[mqtt]\nurl = "mqtt://me:${PASSWORD}@127.0.0.1"')
    assert "mqtt.url: the environment variable PASSWORD is not UTF-8" in refusal("check", path)


def test_a_silence_of_years_is_refused_in_the_commands_own_words(tmp_path):
    assert "a year at most" in refusal("silence", settings(tmp_path), "--site", "slope", "--for", "3y")


def test_check_says_where_nobody_would_be_told(tmp_path):
    assert "there is no [[notify]]" in document("check", settings(tmp_path))["warnings"][0]
    other = SITE.format(site="", station="").replace("slope", "dam").replace("5001", "5002")
    path = settings(tmp_path, top='[[notify]]\nurl = "json://127.0.0.1"\nsites = "dam"', station=other)
    assert [text.partition(" covers")[0] for text in document("check", path)["warnings"]] == ["slope: no [[notify]]"]
