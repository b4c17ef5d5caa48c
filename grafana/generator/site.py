"""A site's stations tested together: statistics against their critical values, the datum, and strain."""

from functools import partial

from grafana.generator import present
from grafana.generator import queries as q
from grafana.generator.panels import (
    HOURLY,
    MICROSTRAIN,
    MM,
    Json,
    chart,
    dashed,
    figure,
    filled,
    override,
    station_link,
    steps,
    table,
)

_RANGE = "$timeFilter"
_RATIO = "Statistic over critical value: above 1, the epoch differs significantly."
_PAST_ONE = steps("transparent", (1, "red")) | {"decimals": 2}


_chart = partial(chart, gap=HOURLY)  # an epoch that is not tested leaves no point


def _ratio(suffix: str = "") -> str:
    return f'last("statistic{suffix}") / last("critical{suffix}")'


def _figures() -> list[Json]:
    def word(title: str, about: str, measurement: str, field: str) -> Json:
        query = q.latest({title: f'last("{field}")'}, measurement, q.ONE_SITE, during=_RANGE)
        return figure(title, f"{about} The last in the time range.", query, {"noValue": "not tested"})

    stations = q.latest(q.last(each="condition"), "station_state", q.ONE_SITE)
    return [
        present.shown("Site", "$tag_site", f'SELECT count("each") AS "Shown" FROM ({stations}) GROUP BY "site"'),
        present.condition("Worst state now", q.OF_ONE_SITE),
        word("Datum", "What the displacements rest on.", "site_test", "datum"),
        word("Stable stations in it", "Those that passed the test for stability.", "site_test", "stable"),
        word("Ground", "The simplest model that fits the object stations.", "deformation", "model"),
        present.daemons(),
    ]


def _stations() -> list[Json]:
    columns = {"Horizontal test": _ratio("_h"), "Vertical test": _ratio("_v")}
    columns |= q.last(Verdict="verdict", In_the_datum="in_datum", Test="test")
    lengths = q.last(East="de", North="dn", Up="du", Ellipse_major="ellipse_major", scale=1000)
    lengths |= q.last(Detectable="mdd_h", scale=1000)
    charts = [
        chart(f"{word} test of each station", _RATIO, query, "none", alias="$tag_station", logarithmic=True, limit=1)
        for word, suffix in (("Horizontal", "_h"), ("Vertical", "_v"))
        for query in [q.epochs({"ratio": _ratio(suffix)}, q.OF_ONE_SITE)]
    ]
    listed = table(
        "Stations",
        f"The last values in the time range. {_RATIO} Detectable is within one epoch.",
        q.latest(columns | lengths, "displacement", q.OF_ONE_SITE, during=_RANGE),
        ("site", "station", *columns, *lengths),
        sort="Horizontal test",
        empty="No epoch in this time range",
        overrides=[
            filled("/ test$/", _PAST_ONE, 150),
            override(f"/^({'|'.join(lengths)})$/", {"unit": MM, "decimals": 1}),
            station_link(),
        ],
    )
    return [*charts, listed]


def _datum() -> list[Json]:
    tests = q.last(Horizontal="statistic_h", critical_horizontal="critical_h")
    tests |= q.last(Vertical="statistic_v", critical_vertical="critical_v")
    base = q.last(East="base_de", North="base_dn", Up="base_du", scale=1000)
    counts = q.last(Tested="stations", Stable_in_the_datum="stable", Moved="moved")
    return [
        _chart(
            "Global test of the datum",
            "Whether the stations of the datum still agree with each other.",
            q.series(tests, "site_test", q.ONE_SITE),
            "none",
            width=8,
            overrides=[dashed("critical horizontal", "red"), dashed("critical vertical", "orange")],
        ),
        _chart(
            "Base", "Its movement as the stable stations see it.", q.series(base, "site_test", q.ONE_SITE), MM, width=8
        ),
        _chart("Stations in the test", "In each epoch.", q.series(counts, "site_test", q.ONE_SITE), "none", width=8),
    ]


def _strain() -> list[Json]:
    principal = q.last(Largest="e1", Smallest="e2", Shear="shear", Dilatation="dilatation", scale=1e6)
    strains = q.last(Largest="e1", Smallest="e2", Shear="shear", scale=1e6)
    triangles = {"Test": _ratio()} | strains | q.last(Bearing_of_the_largest="e1_bearing")
    return [
        _chart(
            "Test for strain",
            "Whether the object stations move otherwise than one rigid body.",
            q.series(q.last(Statistic="statistic", critical="critical"), "deformation", q.ONE_SITE),
            "none",
            overrides=[dashed("critical", "red")],
            logarithmic=True,
        ),
        _chart(
            "Strain of the site", "Stretching is positive.", q.series(principal, "deformation", q.ONE_SITE), MICROSTRAIN
        ),
        _chart(
            "Shear of each triangle",
            "The triangles join neighbouring stations.",
            q.series(q.last(Shear="shear", scale=1e6), "strain", q.ONE_SITE),
            MICROSTRAIN,
            alias="$tag_triangle",
            width=24,
        ),
        table(
            "Triangles",
            f"The last values in the time range. {_RATIO}",
            q.latest(triangles, "strain", q.ONE_SITE, during=_RANGE),
            ("triangle", *triangles),
            sort="Test",
            empty="Strain needs three stations with known places",
            overrides=[
                override("triangle", minWidth=400),
                filled("Test", _PAST_ONE),
                override(f"/^({'|'.join(strains)})$/", {"unit": MICROSTRAIN, "decimals": 0}),
                override("Bearing of the largest", {"unit": "degree", "decimals": 0}),
            ],
        ),
    ]


def panels() -> list[Json]:
    return [*_figures(), *_stations(), *_datum(), *_strain()]
