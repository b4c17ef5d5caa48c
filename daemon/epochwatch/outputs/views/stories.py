"""Alerts as people take them: what each is about, which belong to one event, and what to do."""

import math
from collections.abc import Iterable, Sequence

from epochwatch.config.presentation import InstructionSettings
from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Json
from epochwatch.times import DAY, HOUR, parse_time

RAISING = ("fired", "escalated", "worsened")  # the changes of an alert that bring bad news
# The kinds that speak of the equipment. Any other, also one that is not known here, is taken to speak of the ground.
FAULTS = ("no_data", "no_fix", "reception", "data_quality", "datum", "output")

_PAUSE = HOUR  # between two alerts of one event
LONGEST_LINK = 3 * DAY  # an alert that stays open for months must not make one event of every surge


def is_fault(alert: Json) -> bool:
    return alert["kind"] in FAULTS


def highest(levels: Iterable[str]) -> str:
    return max(levels, key=lambda level: Level(level).rank)


def subject_key(alert: Json) -> tuple[str | None, ...]:
    """Alerts with the same key can be parts of one story."""
    own = alert["id"] if alert["kind"] == "output" else alert["kind"] if is_fault(alert) else None
    return alert["site"], alert["station"], own


def stories(alerts: Iterable[Json], began: str = "started") -> list[list[Json]]:
    """Alerts by event, oldest first. One station's alerts about the ground are one event while they overlap."""
    found: list[list[Json]] = []
    current: dict[tuple[str | None, ...], tuple[list[Json], float]] = {}
    for alert in sorted(alerts, key=lambda alert: parse_time(alert[began])):
        key, start = subject_key(alert), parse_time(alert[began])
        story, until = current.get(key, ([], -math.inf))
        if start > until + _PAUSE or is_fault(alert):
            found.append(story := [])
        story.append(alert)
        end = math.inf if alert["state"] == "firing" else parse_time(alert["time"])
        current[key] = story, max(until, min(end, start + LONGEST_LINK))
    return found


def instruction(settings: InstructionSettings, alerts: Sequence[Json]) -> str | None:
    """For the gravest of the open alerts. A level with no instruction of its own has that of the next below."""
    firing = [alert for alert in alerts if alert["state"] == "firing"]
    rank = max((Level(alert["level"]).rank for alert in firing if not is_fault(alert)), default=0)
    ladder = (settings.notice, settings.warning, settings.alarm)[:rank]
    ground = next(filter(None, reversed(ladder)), None)
    fault = settings.fault if any(map(is_fault, firing)) else None
    return " ".join(filter(None, (ground, fault))) or None
