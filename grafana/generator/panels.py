"""Grafana's built-in panels, and the parts that they share."""

from collections.abc import Mapping, Sequence
from typing import Any

Json = dict[str, Any]

SOURCE = {"type": "influxdb", "uid": "epochwatch"}
# As a suffix, a unit is never rescaled: 0.5 mm stays millimetres.
MM, MM_A_DAY, MICROSTRAIN = "suffix:mm", "suffix:mm/d", "suffix:µm/m"
LEVEL_COLOURS = {"notice": "yellow", "warning": "orange", "alarm": "red"}
BY_STATION = "$tag_site / $tag_station"
# Minutes without a point after which a line breaks. What comes more seldom is drawn as points.
MINUTELY, FIVE_MINUTELY, HOURLY = 5, 15, 90

_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
_TOOLTIP = {"mode": "multi", "sort": "none"}
_HIDDEN = {"legend": True, "tooltip": True, "viz": True}
_WITHOUT_EMPTY = {  # a trigger level that is not set, say
    "matcher": {"id": "byValue", "options": {"reducer": "allIsNull", "op": "gte", "value": 0}},
    "properties": [{"id": "custom.hideFrom", "value": _HIDDEN}],
}
_TO_STATION = {
    "title": "Open the station",
    "url": "/d/epochwatch-station?var-site=${__data.fields.site:percentencode}"
    "&var-station=${__data.fields.station:percentencode}&${__url_time_range}",
}


def words(meanings: Mapping[Any, tuple[str, str]]) -> Json:
    """Field settings that show each value as a word in a colour, so that colour is never the only sign."""
    options = {str(key): {"text": text, "color": colour} for key, (text, colour) in meanings.items()}
    return {"mappings": [{"type": "value", "options": options}]}


def steps(base: str, *above: tuple[float, str]) -> Json:
    ladder = [{"value": value, "color": colour} for value, colour in ((None, base), *above)]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": ladder}}


def override(name: str, settings: Json | None = None, **custom: Any) -> Json:
    """Settings for one column or series, named exactly or by a /pattern/."""
    values = (settings or {}) | {f"custom.{key}": value for key, value in custom.items()}
    matcher = {"id": "byRegexp" if name.startswith("/") else "byName", "options": name}
    return {"matcher": matcher, "properties": [{"id": key, "value": value} for key, value in values.items()]}


def coloured(colour: str) -> Json:
    return {"color": {"mode": "fixed", "fixedColor": colour}}


def dashed(name: str, colour: str) -> Json:
    style = {"fill": "dash", "dash": [10, 10]}
    return override(name, coloured(colour), lineStyle=style, showPoints="never", spanNulls=True)


def band(line: str, upper: str, lower: str) -> list[Json]:
    """A line inside the shaded space between two others."""
    edge: Json = {"lineWidth": 0, "showPoints": "never", "hideFrom": _HIDDEN | {"viz": False, "tooltip": False}}
    return [
        override(line, coloured("blue")),
        override(upper, coloured("blue"), fillBelowTo=lower, fillOpacity=20, **edge),
        override(lower, coloured("blue"), **edge),
    ]


def filled(name: str, settings: Json, width: int = 100) -> Json:
    """A table's column whose cells take their value's colour."""
    return override(name, settings, cellOptions={"type": "color-background", "mode": "basic"}, width=width)


def widths(**pixels: int) -> list[Json]:
    """Of a table's short columns, so that the room goes to the others."""
    return [override(name, width=width) for name, width in pixels.items()]


def station_link() -> Json:
    return override("station", {"links": [_TO_STATION]})


def _panel(kind: str, title: str, about: str, query: str, alias: str | None, size: tuple[int, int]) -> Json:
    """With an alias, each column is a series of that name; without one, the result is a table."""
    target = {"refId": "A", "datasource": SOURCE, "rawQuery": True, "query": query}
    target |= {"resultFormat": "time_series", "alias": alias} if alias else {"resultFormat": "table"}
    place = {"w": size[0], "h": size[1]}
    return {"type": kind, "title": title, "description": about, "datasource": SOURCE, "gridPos": place} | {
        "targets": [target]
    }


def _fields(defaults: Json, overrides: Sequence[Json] = ()) -> Json:
    return {"fieldConfig": {"defaults": defaults, "overrides": list(overrides)}}


def chart(
    title: str,
    about: str,
    query: str,
    unit: str,
    *,
    alias: str = "$col",
    width: int = 12,
    overrides: Sequence[Json] = (),
    logarithmic: bool = False,
    limit: float | None = None,
    gap: int | None = None,
    settings: Json | None = None,
) -> Json:
    custom: Json = {"drawStyle": "line", "lineWidth": 1, "showPoints": "auto", "pointSize": 3, "spanNulls": False}
    defaults: Json = {"unit": unit, "custom": custom} | (settings or {})
    if gap:
        custom["insertNulls"] = gap * 60_000
    if logarithmic:  # but linear below 1, where a statistic comes as close to 0 as it likes
        custom["scaleDistribution"] = {"type": "symlog", "log": 10, "linearThreshold": 1}
    if limit is not None:
        custom |= {"thresholdsStyle": {"mode": "dashed"}, "axisSoftMax": 2 * limit}
        defaults |= steps("transparent", (limit, "red")) | {"min": 0}
    defaults["color"] = {"mode": "palette-classic"}
    overrides = [*overrides, _WITHOUT_EMPTY]
    options = {"options": {"legend": _LEGEND, "tooltip": _TOOLTIP}}
    return _panel("timeseries", title, about, query, alias, (width, 8)) | options | _fields(defaults, overrides)


def figure(title: str, about: str, query: str, settings: Json, *, alias: str = "$col", width: int = 4) -> Json:
    """The last value of each series, large. It is filled with its colour where it has words."""
    options = {
        # By default only numbers are shown, and not words.
        "reduceOptions": {"calcs": ["lastNotNull"], "fields": "/^(?!Time$)/", "values": False},
        "colorMode": "background" if "mappings" in settings else "none",
        "textMode": "value" if alias == "$col" else "value_and_name",
        "graphMode": "none",
        "justifyMode": "center",
        "orientation": "auto",
        "wideLayout": True,
        "showPercentChange": False,
        "percentChangeColorMode": "standard",
    }
    return _panel("stat", title, about, query, alias, (width, 3)) | {"options": options} | _fields(settings)


def table(
    title: str,
    about: str,
    query: str,
    columns: Sequence[str],
    *,
    sort: str,
    empty: str,
    height: int = 11,
    overrides: Sequence[Json] = (),
) -> Json:
    """Shows `columns` in this order, since the data source gives the tags in none; the highest `sort` comes first."""
    order = {"indexByName": {name: index for index, name in enumerate(columns)}}
    hidden = {"excludeByName": {name: True for name in ("Time", "site") if name not in columns}}
    options = {"showHeader": True, "frameIndex": 0, "cellHeight": "sm", "sortBy": [{"displayName": sort, "desc": True}]}
    custom = {"align": "left", "cellOptions": {"type": "auto"}, "inspect": True, "minWidth": 90}
    # The panel's own `noValue` is its text for no rows; without the override it would fill each empty cell too.
    fields = _fields({"noValue": empty, "custom": custom}, [override("/.*/", {"noValue": "-"}), *overrides])
    more = {"options": options, "transformations": [{"id": "organize", "options": order | hidden}]}
    return _panel("table", title, about, query, None, (24, height)) | more | fields


def timeline(title: str, about: str, query: str, settings: Json, *, alias: str) -> Json:
    options = {"mergeValues": True, "showValue": "auto", "rowHeight": 0.9, "alignValue": "left", "perPage": 20}
    options |= {"legend": _LEGEND, "tooltip": {"mode": "single", "sort": "none"}}
    # In the colour mode `thresholds`, this panel would label the ranges and not the words.
    defaults = settings | {"color": {"mode": "palette-classic"}, "custom": {"fillOpacity": 80, "lineWidth": 0}}
    return _panel("state-timeline", title, about, query, alias, (12, 11)) | {"options": options} | _fields(defaults)


def station_map(title: str, about: str, query: str, colour: str, overrides: Sequence[Json]) -> Json:
    style = {
        "symbol": {"mode": "fixed", "fixed": "img/icons/marker/circle.svg"},
        "size": {"fixed": 9, "min": 2, "max": 15},
        "color": {"field": colour, "fixed": "gray"},
        "opacity": 0.9,
        "text": {"mode": "field", "field": "station", "fixed": ""},
        "textConfig": {"fontSize": 12, "offsetX": 0, "offsetY": 20, "textAlign": "center", "textBaseline": "middle"},
    }
    layer = {"type": "markers", "name": "Stations", "tooltip": True, "config": {"showLegend": False, "style": style}}
    options = {
        "view": {"id": "fit", "allLayers": True, "padding": 20, "maxZoom": 18, "zoom": 17},
        # The tiles of `default` carry a watermark unless Grafana has a key for them.
        "basemap": {"type": "osm-standard", "name": "Map"},
        "layers": [layer | {"location": {"mode": "coords", "latitude": "lat", "longitude": "lon"}}],
        "controls": {"showZoom": True, "showScale": True, "showAttribution": True, "mouseWheelZoom": False},
        "tooltip": {"mode": "details"},
    }
    return _panel("geomap", title, about, query, None, (12, 11)) | {"options": options} | _fields({}, overrides)
