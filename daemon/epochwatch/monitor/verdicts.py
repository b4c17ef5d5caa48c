"""A site's epochs at the end of a window: the papers' tests, each station's verdict, and the strain of the ground."""

import math
from typing import TYPE_CHECKING

import numpy as np

from epochwatch.config.site import SiteSettings
from epochwatch.monitor import tuning
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.ingest.waiting import Round
from epochwatch.monitor.ingest.windows import Window
from epochwatch.monitor.judging import Fault, Judging
from epochwatch.monitor.model import Estimate, Kind, Level, Role, Verdict
from epochwatch.monitor.results import Epoch, Result, Sample
from epochwatch.monitor.rules.data_quality import BLUNTED, blunted
from epochwatch.monitor.rules.deformation import deformation
from epochwatch.monitor.site.epochs import EpochDatum, EpochTest, Shift, site_alpha, test_epoch
from epochwatch.monitor.site.ground import straining
from epochwatch.monitor.vectors import minus, vector

if TYPE_CHECKING:
    from epochwatch.monitor.site.grid import SiteGrid


def judge_windows(
    site: Judging, turn: Round, book: AlertBook, settings: SiteSettings, grid: "SiteGrid | None", fault: Fault
) -> list[Result]:
    windows: dict[str, Window] = turn.items
    epochs, shifts = {}, {}
    for name, window in windows.items():
        try:
            epochs[name], shift = site.epochs[name].begin(window, site.base_shift)
        except Exception:
            fault(name)
            continue
        if shift:
            shifts[name] = shift
        if window.place and window.setup and epochs[name].position:
            site.places.note(name, window.place, window.setup.frame)
    # Windows that a backlog may yet replace raise nothing.
    final = not turn.late and not all(window.partial for window in windows.values())
    out: list[Result] = [*epochs.values()]
    tested = _test(site, settings, shifts, together=not turn.late)
    if shifts and not turn.late:
        out.append(Sample("site_test", turn.time, None, tested.summary))
    if tested.ground and (settings.epoch >= tuning.STEP or turn.time % tuning.STEP < settings.epoch):
        out += _ground(site, tested, turn.time, settings, book if final else None)
    for name, epoch in epochs.items():
        maker = site.epochs[name]
        _in_datum(epoch, tested, site)
        epoch.verdict = _verdict(site, maker.channel, epoch, windows[name], tested.ratios.get(name), book)
        if sample := maker.finish(epoch, windows[name]):
            out.append(sample)
            if (sizes := maker.sensitivity(epoch.end)) and (
                sizes[0] > 2 * sizes[1] or book.is_firing(name, Kind.DATA_QUALITY, BLUNTED)
            ):
                out += book.state(blunted(maker.channel, epoch.end, *sizes))
    return out + site.places.on_the_map(list(epochs.values()), grid, check=not turn.late)


def revise(site: Judging, name: str, window: Window, settings: SiteSettings) -> Epoch:
    """An old window that late solutions have filled. It is tested alone, and raises nothing."""
    epoch, shift = site.epochs[name].begin(window, site.base_shift, screened=False)
    tested = _test(site, settings, {name: shift} if shift else {}, together=False)
    _in_datum(epoch, tested, site)
    if name in tested.ratios:
        epoch.verdict = _by_ratio(tested.ratios[name])
    epoch.extra["revised"] = True
    return epoch


def _test(site: Judging, settings: SiteSettings, shifts: dict[str, Shift], *, together: bool) -> EpochTest:
    if not shifts:
        return EpochTest()
    held = Estimate(site.base_shift, site.datum.variance, 0.0, 0.0) if site.base_shift else None
    correlations = [group.correlation() for group in site.shared] or [(0.0, 0.0)]
    least = min(flat for flat, _ in correlations), min(tall for _, tall in correlations)
    datum = EpochDatum(set(site.datum.members) if together else (), held, least)
    places = site.places.local() if len(shifts) > 1 else None
    return test_epoch(settings, site_alpha(settings.epoch, settings.false_alerts_per_year), shifts, datum, places)


def _in_datum(epoch: Epoch, tested: EpochTest, site: Judging) -> None:
    epoch.extra |= tested.fields.get(epoch.station, {})
    if epoch.shift and site.base_shift:
        common = tested.common if epoch.station in tested.fields else None
        epoch.shift = vector(minus(epoch.shift, common.values if common else site.base_shift))
        if epoch.sigma and common:
            epoch.sigma = vector([math.sqrt(a * a + b) for a, b in zip(epoch.sigma, common.variance, strict=True)])


def _by_ratio(ratio: float) -> Verdict:
    return Verdict.MOVED if ratio > 1 else Verdict.SUSPECT if ratio >= tuning.SUSPECT else Verdict.STABLE


def _verdict(
    site: Judging, channel: Channel, epoch: Epoch, window: Window, ratio: float | None, book: AlertBook
) -> Verdict:
    """`stable` means tested, on fresh and living data, against a sound datum."""
    series, step, alerts = channel.series, channel.step, book.open_at(channel.name)
    if epoch.shift is None or not step:
        return epoch.verdict
    told = [kind for (kind, _), one in alerts.items() if one.level is not Level.NOTICE or kind is Kind.LIMIT]
    told = [kind for kind in told if kind not in (Kind.NO_DATA, Kind.NO_FIX)]  # those run ahead of the epochs
    if Kind.DISPLACEMENT in told or Kind.DATUM in told or Kind.LIMIT in told or channel.jump:
        return Verdict.MOVED
    if epoch.verdict is Verdict.LEARNING:
        return epoch.verdict
    if step.frozen is not None:
        return Verdict.UNKNOWN
    if ratio is None:
        return Verdict.SUSPECT if window.doubtful else Verdict.UNKNOWN
    verdict = _by_ratio(ratio)
    # One epoch can be a wrong fix, or show a shift of the base that the steps have yet to settle.
    if verdict is Verdict.MOVED and not (series.displaced and window.end - window.start >= tuning.STAND):
        return Verdict.SUSPECT
    unsound = book.is_firing(site.base, Kind.DATUM) and not site.base_shift
    doubt = told or unsound or series.displaced or series.unsettled or series.screen.held
    return Verdict.SUSPECT if doubt and verdict is Verdict.STABLE else verdict


def _ground(
    site: Judging, tested: EpochTest, time: float, settings: SiteSettings, book: AlertBook | None
) -> list[Result]:
    ground, alpha = tested.ground, tested.summary["alpha"]
    assert ground
    out: list[Result] = []
    if settings.triangles and ground.places is not None:
        flat = {name: (place[0], place[1]) for name, place in (site.places.local() or {}).items()}
        out += site.mesh.samples(time, flat, ground, alpha)
    objects = ground.only(np.array([site.channels[name].role is Role.OBJECT for name in ground.names]))
    if not settings.deformation or len(objects.names) < 2:
        return out
    found = straining(objects, 4 * alpha)
    out.append(Sample("deformation", time, None, found.fields))
    seconds = max(settings.epoch, tuning.STEP)
    if book and (condition := deformation(objects, found, time, seconds, settings.smallest_movement)):
        standing = book.open_at(None).get((Kind.DEFORMATION, ""))
        # Stations that are missing may be the very ones between which the ground strains.
        if condition.level or not standing or set(standing.evidence.get("among", ())) <= set(objects.names):
            out += book.state(condition, seconds)
    return out
