"""What a daemon knows of its partner and of the alerts of both."""

import math
import time

from epochwatch.config.outputs import MqttSettings
from epochwatch.config.standby import StandbySettings
from epochwatch.monitor.model import Json
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.standby import matching
from epochwatch.service.standby.ledger import Ledger
from epochwatch.service.standby.link import Link
from epochwatch.service.standby.notes import Changed, Profile, Seen
from epochwatch.times import parse_time


class Pair:
    def __init__(self, engine: Engine, name: str, mqtt: MqttSettings, settings: StandbySettings) -> None:
        self.engine, self.name, self.settings = engine, name, settings
        self.ledger = Ledger(engine.recorder, name, settings.partner)
        self.link = Link(mqtt, settings, self.ledger)

    def profile(self, daemon: str) -> Profile | None:
        return next((one for one in self.ledger.about(Profile) if one.author == daemon), None)

    def judged(self, site: str) -> float:
        """The data time up to which a site has been judged here."""
        judged = self.engine.judged(site)
        return -math.inf if judged is None else judged

    def note_change(self, alert: Json) -> None:
        if alert["site"] and alert["change"] in ("worsened", "eased", "resolved"):
            # An end also outdates what people saw at that very data time.
            when = parse_time(alert["time"]) + 0.001 * (alert["change"] == "resolved")
            self.ledger.write(Changed(author=self.name, at=time.time(), key=matching.key_of(alert), time=when))

    def covers(self, seen: Seen, alert: Json, lasted: float | None = None) -> bool:
        """`lasted`: up to which data time, for an alert that no longer stands so."""
        changed = max((one.time for one in self.ledger.about(Changed, *seen.key)), default=-math.inf)
        lasted = self.judged(alert["site"]) if lasted is None else lasted
        return matching.covers(seen, alert, lasted, changed, watched=self.link.caught_up)
