"""A stored epoch of a site as a set of points, for comparing and for control surveys."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epochwatch.config.load import load_config
from epochwatch.errors import InputError
from epochwatch.formats.records import Vector
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.ingest.windows import window_end
from epochwatch.monitor.model import Array
from epochwatch.monitor.results import Json
from epochwatch.store.reader import Reader
from epochwatch.times import clock_text, parse_time


@dataclass(frozen=True)
class StoredEpoch:
    names: list[str]
    enu: Array  # (n, 3), about `origin`, or about the base where the stations send baselines; up may be NaN
    covariance: Array  # (3n, 3n)
    origin: Vector | None  # latitude, longitude, height; the same for every epoch of the site
    end: float


def stored_epoch(config_path: Path | str, site: str | None, time: float | str) -> StoredEpoch:
    """The epoch that ends at `time` or holds it; `latest` is the newest one."""
    config = load_config(config_path)
    settings = config.find_site(site)
    with Reader(config.data_dir) as store:
        newest = [store.last_epoch(settings.name, one.name, used=True) for one in settings.station]
        last = max((parse_time(epoch["end"]) for epoch in newest if epoch), default=None)
        if last is None:
            raise InputError(f"{config_path}: the site {settings.name!r} has no epochs yet")
        moment = last if time == "latest" else parse_time(time) if isinstance(time, str) else time
        end = window_end(moment - 1e-3, settings.epoch)
        epochs = [e for one in settings.station for e in store.epochs(settings.name, one.name, end - 0.5, end)]
        epochs = [epoch for epoch in epochs if epoch["count"]]
        if not epochs:
            raise InputError(
                f"{config_path}: the site {settings.name!r} has no epoch with data that ends at {clock_text(end)}; "
                f"its newest ends at {clock_text(last)}"
            )
        sigmas = [_sigma(store, epoch, config_path) for epoch in epochs]
        learnt = next(iter(store.last_samples(settings.name, "site_test")), {})
        origin = settings.base.position if settings.base else None
        firsts = (epoch for one in settings.station for epoch in store.epochs(settings.name, one.name))
        if all("lat" in epoch for epoch in epochs):
            origin = origin or next(_numbers(epoch, "lat", "lon", "height") for epoch in firsts if "lat" in epoch)
            frame = LocalFrame(*origin)
            points = [frame.to_local(*_numbers(epoch, "lat", "lon", "height")) for epoch in epochs]
        elif all("e" in epoch for epoch in epochs):
            points = [_numbers(epoch, "e", "n", "u") for epoch in epochs]
        else:
            raise InputError(f"{config_path}: some stations send baselines and some do not; give the base a `position`")
    covariance = _with_shared_noise(np.square(sigmas), learnt.get("fields", {}))
    return StoredEpoch([e["station"] for e in epochs], np.array(points), covariance, origin, end)


def _with_shared_noise(variances: Array, site_test: Json) -> Array:
    """As in the site tests: all stations share the part of the quietest one's variance that the site has learnt."""
    correlation = [site_test.get(f"correlation_{part}") or 0.0 for part in "hhv"]
    shared = np.nan_to_num(np.fmin.reduce(variances)) * correlation
    covariance: Array = np.tile(np.diag(shared), (len(variances),) * 2)
    np.fill_diagonal(covariance, variances.ravel())
    return covariance


def _numbers(epoch: Json, *keys: str) -> Vector:
    a, b, c = (math.nan if epoch[key] is None else epoch[key] for key in keys)
    return a, b, c


def _sigma(store: Reader, epoch: Json, config_path: Path | str) -> Vector:
    """An epoch of the reference period has none of its own, and takes that of the first one judged after it."""
    later = store.epochs(epoch["site"], epoch["station"], parse_time(epoch["start"]))
    if known := next((one for one in later if one["se"] is not None), None):
        return _numbers(known, "se", "sn", "su")
    raise InputError(f"{config_path}: {epoch['station']} is still learning its reference, so its noise is not known")
