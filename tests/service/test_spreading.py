from collections import Counter

import pytest

from epochwatch.config.load import parse_config
from epochwatch.errors import InputError
from epochwatch.service.workers import spreading
from epochwatch.service.workers.spreading import process_count, spread
from tests.support.daemon import site


def config(tmp_path, sites, **settings):
    """From {site: its stations' sources}."""
    tables = [site({f"P{n}": url for n, url in enumerate(urls)}, name) for name, urls in sites.items()]
    return parse_config({"site": tables, **settings}, tmp_path / "site.toml")


def files(count):
    return [f"file:{n}.pos" for n in range(count)]


@pytest.mark.parametrize(
    ("sizes", "cores", "expected"),
    [((10, 10), 8, 1), ((600, 600), 8, 2), ((1200,), 8, 1), ((600, 600), 1, 1), ((700,) * 3, 2, 2)],
)
def test_only_a_large_daemon_of_several_sites_takes_more_cores(tmp_path, monkeypatch, sizes, cores, expected):
    monkeypatch.setattr(spreading, "_cores", lambda: cores)
    assert process_count(config(tmp_path, {f"S{n}": files(size) for n, size in enumerate(sizes)})) == expected


def test_the_setting_has_the_last_word(tmp_path):
    assert process_count(config(tmp_path, {"a": files(1)}, processes=3)) == 3
    assert process_count(config(tmp_path, {"a": files(600), "b": files(600)}, processes=1)) == 1
    with pytest.raises(InputError, match="processes: should be a number"):
        config(tmp_path, {"a": files(1)}, processes=True)


def test_stations_are_shared_evenly_and_a_reload_moves_no_site(tmp_path):
    sizes = {"a": 1, "b": 2, "c": 3, "d": 6}
    first = spread(config(tmp_path, {name: files(size) for name, size in sizes.items()}), 2, {})
    assert Counter(first[name] for name, size in sizes.items() for _ in range(size)) == {0: 6, 1: 6}
    later = spread(config(tmp_path, {"new": files(9), "a": files(1), "b": files(2), "d": files(6)}), 2, first)
    assert later == {"a": first["a"], "b": first["b"], "d": first["d"], "new": first["a"]}


def test_sites_that_share_a_session_at_a_broker_stay_together_even_through_a_third(tmp_path):
    sites = {
        "a": ["mqtt://one/a"],
        "b": ["mqtt://two/b"],
        "c": ["mqtt://one/c", "mqtt://two/c"],
        "apart": ["mqtt://one/d?client_id=second"],
    }
    places = spread(config(tmp_path, sites), 2, {"a": 0, "b": 1, "c": 1})
    assert places == {"a": 1, "b": 1, "c": 1, "apart": 0}
