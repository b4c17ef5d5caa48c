"""The `output` alerts of a pair: the partner is gone, or has other settings."""

from epochwatch.monitor.model import Level
from epochwatch.plain import printable
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.standby.pair import Pair
from epochwatch.service.standby.profiles import differences

_ANY, _GONE, _SETTINGS = "standby ", "standby partner", "standby settings "


def end_all(engine: Engine) -> None:
    for alert in engine.book.firing():
        if alert.topic.startswith(_ANY):
            engine.trouble(alert.topic, None, "The settings no longer name a partner.")


class PairTroubles:
    def __init__(self, pair: Pair) -> None:
        self._pair, self._engine, self._partner = pair, pair.engine, pair.settings.partner
        self._differing: dict[str, float] = {}  # by site, since when

    def tick(self) -> None:
        link, settings = self._pair.link, self._pair.settings
        if link.alive:
            self._engine.trouble(_GONE, None, f"The partner {self._partner} is back.")
        elif steady() - max(link.heard, link.started) > settings.alert_after:
            cause = f" The broker cannot be used: {link.problem}." if link.problem else ""
            cause += f" A message on its topic was refused: {link.refusal}." if link.refusal else ""
            message = (
                f"{self._pair.name} hears nothing from its partner {self._partner}, and tells of every alert by "
                f"itself. If the partner still runs, messages come twice and decisions are not shared.{cause}"
            )
            self._engine.trouble(_GONE, Level.WARNING, message)
        if link.caught_up:
            self._compare()

    def _compare(self) -> None:
        mine, theirs, now = self._pair.profile(self._pair.name), self._pair.profile(self._partner), steady()
        found = differences(mine.sites, theirs.sites, self._partner) if mine and theirs else {}
        self._differing = {site: self._differing.get(site, now) for site in found}
        for site, since in self._differing.items():
            if now - since > self._pair.settings.alert_after:  # two daemons are not reloaded in the same second
                self._engine.trouble(_SETTINGS + printable(site), Level.WARNING, printable(found[site]))
        standing = {_SETTINGS + printable(site) for site in found}
        for alert in self._engine.book.firing():
            if alert.topic.startswith(_SETTINGS) and alert.topic not in standing:
                site = alert.topic.removeprefix(_SETTINGS)
                self._engine.trouble(alert.topic, None, f"The settings for {site} agree with the partner's again.")
