"""A site's other sensors, to be read beside its displacements."""

from grafana.generator import queries as q
from grafana.generator.panels import HOURLY, MM, Json, chart, override

_CHARTS = (
    ("Rain", "What fell within each bar.", 'sum("value") * 1000', "rain", MM),
    ("Water level", "Of the site's gauges and boreholes.", 'mean("value")', "water_level", "suffix:m"),
    ("Extension", "Of the site's extensometers and crack gauges.", 'mean("value") * 1000', "extension", MM),
    ("Other sensors", "Each in its own unit.", 'mean("value")', "tilt|pressure|temperature|other", "none"),
)


def panels(site: str, alias: str) -> list[Json]:
    charts = [
        chart(title, about, query, unit, alias=alias, width=6, gap=HOURLY, settings={"noValue": "No such readings"})
        for title, about, value, kinds, unit in _CHARTS
        for query in [q.series({title: value}, "reading", f'{site} AND "kind" =~ /^({kinds})$/')]
    ]
    charts[0]["fieldConfig"]["overrides"].append(override("/.*/", {"min": 0}, drawStyle="bars", fillOpacity=80))
    return charts
