"""Where the page listens, and its login, through a start and reloads."""

import socket
from base64 import b64encode
from types import SimpleNamespace

import pytest

from epochwatch.config.web import WebSettings
from epochwatch.errors import InputError
from epochwatch.service.daemon.page import Page
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.page import ask
from tests.support.servers import free_port, listening


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
async def page():
    page = Page(SimpleNamespace(listeners=[], engine=SimpleNamespace(trouble=lambda *_: None)))
    yield page
    await page.close()


async def test_a_default_address_that_is_taken_gives_way_to_a_free_one(page, taken, caplog):
    await page.configure(WebSettings.model_construct(set(), listen=taken), first=True)
    assert page.url.startswith("http://127.0.0.1:")
    assert page.url != f"http://{taken}"
    assert "is taken" in caplog.text


async def test_a_chosen_address_that_is_taken_stops_the_start(page, taken):
    with pytest.raises(InputError, match=f"web.listen: {taken} cannot be used: Address already in use"):
        await page.configure(WebSettings(listen=taken), first=True)


def basic(password):
    return {"Authorization": "Basic " + b64encode(f"duty:{password}".encode()).decode()}


def test_the_login_and_the_address_follow_the_settings(tmp_path, taken):
    daemon = DaemonProcess(tmp_path, site=[site({"P1": Inlet().url})])

    def reload(**web):
        loads = daemon.log.count("INFO watching")
        daemon.configure(web=web)
        daemon.reload()
        daemon.wait(lambda: daemon.log.count("INFO watching") > loads, "the reload")

    def status(path, headers=None, body=None):
        return ask(daemon.url, path, body, headers).status

    with daemon:
        reload(listen=f"127.0.0.1:{daemon.port}", user="duty", password="first-secret")
        for path in ("/", "/static/main.js", "/metrics", "/api/v1/overview"):
            assert [status(path, one) for one in (None, basic("wrong-guess"), basic("first-secret"))] == [401, 401, 200]
        assert status("/", {"Authorization": "Basic ä=="}) == 401
        assert status("/healthz") == 200
        assert status("/", basic("first-secret") | {"Host": "slope.example"}) == 200, "a proxy may keep its own name"
        change = "/api/v1/alerts/0/ack"
        foreign = basic("first-secret") | {"Origin": "https://other.example"}
        assert [status(change, one, {}) for one in (None, foreign, basic("first-secret"))] == [401, 403, 404]

        reload(listen=taken, user="duty", password="second-secret")
        assert f"The page stays at {daemon.url}" in daemon.wait_for_alert(topic="page", state="firing")["message"]
        assert [status("/", basic(one)) for one in ("first-secret", "second-secret")] == [401, 200]
        alerts = ask(daemon.url, "/api/v1/overview", headers=basic("second-secret")).json["alerts"]
        assert [alert["site"] for alert in alerts if alert["topic"] == "page"] == [None]
        reload(listen=taken)
        assert status("/") == 401, "the old address keeps its login"

        port = free_port()
        reload(listen=f"127.0.0.1:{port}")
        daemon.wait_for_alert(topic="page", state="resolved")
        assert (listening(daemon.port), ask(f"http://127.0.0.1:{port}", "/").status) == (False, 200)
        reload(enabled=False)
        assert not listening(port)
    assert "refused a wrong login" in daemon.log
    assert "-secret" not in daemon.log
    assert "wrong-guess" not in daemon.log
