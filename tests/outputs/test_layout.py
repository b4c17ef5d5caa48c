import pytest

from epochwatch.config.site import SiteSettings
from epochwatch.outputs.views.layout import places


def laid_out(epochs, **base):
    stations = [{"name": name, "source": "file:x"} for name in epochs] + [{"name": "BASE", "role": "base", **base}]
    site = SiteSettings.model_validate({"name": "s", "station": stations})
    return places(site, [{"station": name, "measured": epoch} for name, epoch in epochs.items()])


def test_baselines_lie_about_their_base():
    found = laid_out({"A": {"e": 100.0, "n": 0.0}, "B": {"e": 0.0, "n": 80.0}, "C": None}, position=[48, 19, 400])
    assert found == {"A": (100, 0), "B": (0, 80), "BASE": (0, 0)}


def test_a_distant_base_does_not_shrink_the_plan():
    assert laid_out({"A": {"e": 9000.0, "n": 0.0}, "B": {"e": 9100.0, "n": 80.0}}).keys() == {"A", "B"}


def test_a_series_of_displacements_has_no_place():
    assert laid_out({"A": {"e": 0.004, "n": 0.3}}) == {}


def test_a_site_across_the_date_line_stays_in_one_piece():
    found = laid_out({"A": {"lat": 0.0, "lon": 179.9995}, "B": {"lat": 0.0, "lon": -179.9995}})
    assert found["B"] == pytest.approx((111.3, 0), abs=0.1)
