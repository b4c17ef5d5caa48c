"""What a site keeps of its base for rovers that connect later."""

import pytest

from epochwatch.config.site import SiteSettings
from epochwatch.service.daemon.feed import Feed
from epochwatch.service.daemon.feeds import Feeds, SiteFeeds
from epochwatch.sources.rtk import pairing
from tests.support.baselines import STROMLO, fixed
from tests.support.messages import NOON, gga
from tests.support.sinks import running

pytest.importorskip("pyrtklib5", reason="the rtk extra is not installed")


def site_with(feeds, *rovers):
    stations = [{"name": "BASE", "role": "base"}, *({"name": name} for name in rovers)]
    settings = SiteSettings.model_validate(
        {"name": "s", "rtk": {"systems": ["GPS", "Galileo"]}, "station": [s | {"source": "file:x"} for s in stations]}
    )
    site = feeds.sites["s"] = SiteFeeds(settings, feeds)
    site.feeds = {station.name: Feed(site, station) for station in settings.station}
    return site


async def test_rovers_that_connect_long_after_the_base_and_each_other_find_its_data(monkeypatch):
    monkeypatch.setattr(pairing, "BASE_KEPT", -1.0)  # all that has arrived counts as old
    feeds = Feeds(None, str)
    site = site_with(feeds, "P1", "P2")
    async with running(feeds.pool.run()):
        site.base_records(STROMLO.records("base", 100, 160))
        for second, feed in enumerate((site.feeds["P1"], site.feeds["P2"]), 160):
            solutions = []
            feed.solved = solutions.append
            site.base_records(STROMLO.records("base", second, second + 1))
            site.rover_records(feed, STROMLO.records("rover", 100, 160))
            await feeds.pool.drain()
            assert len(fixed(solutions[15:])) == 45
        site.close_solver()


def test_nothing_of_the_base_is_kept_once_the_rovers_turn_out_to_send_no_observations():
    site = site_with(Feeds(None, str), "P1")
    site.base_records(STROMLO.records("base", 0, 2))
    assert site.rtk
    site.feeds["P1"].decoder.feed(b"".join(gga(NOON + second, quality=5) for second in range(100)))
    site.base_records(STROMLO.records("base", 2, 4))
    assert site.rtk is None
