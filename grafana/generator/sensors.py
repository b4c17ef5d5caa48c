"""A site's other sensors, to be read beside its displacements."""

from grafana.generator import queries as q
from grafana.generator.panels import MM, Json, chart, override


def _readings(title: str, about: str, expression: str, kinds: str, unit: str) -> Json:
    query = q.series({title: expression}, "reading", f'{q.SITE} AND "kind" =~ /^({kinds})$/', "station")
    return chart(title, about, query, unit, alias="$tag_station")


def panels() -> list[Json]:
    rain = _readings("Rain", "What fell within each bar.", 'sum("value") * 1000', "rain", MM)
    rain["fieldConfig"]["overrides"].append(override("/.*/", {"min": 0}, drawStyle="bars", fillOpacity=80))
    return [
        rain,
        _readings("Water level", "Of the site's gauges and boreholes.", 'mean("value")', "water_level", "suffix: m"),
        _readings(
            "Extension", "Of the site's extensometers and crack gauges.", 'mean("value") * 1000', "extension", MM
        ),
        _readings("Other sensors", "Each in its own unit.", 'mean("value")', "tilt|pressure|temperature|other", "none"),
    ]
