"""Silences of a whole station or site, as for maintenance. Each is logged as a sample, so that people can see it."""

from epochwatch.monitor.results import Json, Sample, as_record
from epochwatch.store.reader import Reader
from epochwatch.times import YEAR, iso, parse_time


def silence_record(site: str, station: str | None, time: float, seconds: float, by: str, note: str | None) -> Json:
    """Zero seconds is the end of a silence."""
    fields = {"until": iso(time + seconds) if seconds else "", "by": by, "note": note or ""}
    return as_record(site, Sample("silence", time, station, {**fields}))


def silences_in_force(store: Reader, site: str, time: float) -> list[Json]:
    """`station` (None for the site), `until`, `by` and `note`. The site's takes the place of all before it."""
    newest: dict[str | None, Json] = {}
    for one in sorted(store.samples(site, "silence", None, time - YEAR), key=lambda one: parse_time(one["time"])):
        if one["station"] is None:
            newest.clear()
        newest[one["station"]] = {"station": one["station"]} | one["fields"]
    return [one for one in newest.values() if one["until"] and parse_time(one["until"]) > time]
