"""Opens the pictures that a site's settings name, for `check`."""

from collections.abc import Sequence
from pathlib import Path

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.outputs.ground.georeference import Georeference
from epochwatch.outputs.ground.pictures import logo, opened


def _check_image(site: SiteSettings, path: Path) -> None:
    places = [(one.position[0], one.position[1]) for one in site.station if one.position and one.role != "base"]
    with opened(path) as image:
        georeference = Georeference(site, path, image)
        image.load()
        if places and not any(0 <= x <= image.width and 0 <= y <= image.height for x, y in georeference.pixels(places)):
            raise InputError(f"{path}: no station's `position` lies on it; check its georeference and `crs`")


def check_pictures(sites: Sequence[SiteSettings]) -> None:
    for site in sites:
        try:
            if site.plan and site.plan.image:
                _check_image(site, site.plan.image)
            if site.report.logo:
                logo(site.report.logo)
        except InputError as error:
            raise InputError(f"site {site.name!r}: {error}") from None
