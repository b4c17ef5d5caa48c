import gc
import os

# The test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from epochwatch.geodesy.crs import Geoid
from epochwatch.geodesy.errors import GeodesyError
from tests.support.servers import InfluxDB, Mosquitto, VictoriaMetrics


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influxdb(tmp_path):
    with InfluxDB(tmp_path / "influxdb") as server:
        yield server


@pytest.fixture
def victoria(tmp_path):
    with VictoriaMetrics(tmp_path / "victoria") as server:
        yield server


@pytest.fixture
def egm96():
    try:
        geoid = Geoid("EGM96")
        geoid.undulation(50.0, 15.0)  # the grid is only opened when it is asked
    except GeodesyError:
        pytest.skip("PROJ's EGM96 grid is not installed (Debian: proj-data)")
    return geoid


def pytest_collection_modifyitems(items):
    """The few tests that ask for more time go first, so that the run does not end with one of them alone."""
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


def pytest_collection_finish():
    """Simulations make millions of records, and each search for cycles would go through all that was collected."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


def pytest_sessionfinish(session):
    """With EPOCHWATCH_NO_SKIPS set, as in CI, a skipped test fails the run."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("EPOCHWATCH_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped, which EPOCHWATCH_NO_SKIPS forbids.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
