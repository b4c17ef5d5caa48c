"""Fills the templates. Everything is escaped but our own drawings."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, Undefined
from markupsafe import Markup

from epochwatch import __version__
from epochwatch.geodesy.network.model import listed
from epochwatch.monitor.alerts import wording
from epochwatch.monitor.results import Json
from epochwatch.outputs.report.site import MOST_CHARTS
from epochwatch.outputs.views import words
from epochwatch.outputs.views.comparison import plan_of
from epochwatch.outputs.views.local_time import local, local_text, localised
from epochwatch.plain import printable
from epochwatch.times import DAY, duration_text

_NONE = "–"
_ANGLES = ("rotation", "rx", "ry", "rz")


def _if_known(write: Callable[..., str]) -> Callable[..., str]:
    def filtered(value: Any, *more: Any) -> str:
        unknown = (
            value is None or isinstance(value, Undefined) or (isinstance(value, float) and not math.isfinite(value))
        )
        return _NONE if unknown else write(value, *more)

    return filtered


def _number(value: float, digits: int = 2, factor: float = 1.0) -> str:
    return f"{value * factor:z.{digits}f}".replace("-", "−")


def _share(value: float) -> str:
    """Rounded down, so that 100 % means that nothing is missing."""
    return f"{math.floor(value * 1000 + 1e-6) / 10:g} %"


def _when(value: str | float, zone: str = "UTC") -> str:
    return Markup(f'<span class="time">{local(value, zone):%Y-%m-%d %H:%M}</span>')


def _parameter(value: float, name: str) -> str:
    """A parameter of a transformation or of a deformation model, in the unit that suits its kind."""
    if name in _ANGLES:
        return _number(math.degrees(value) * 3600) + "″"
    return f"{_number(value, 1, 1e3)} mm" if name in ("tx", "ty", "tz", "te", "tn") else f"{_number(value, 2, 1e6)} ppm"


_FILTERS: dict[str, Callable[..., str]] = {
    "number": _number,
    "mm": lambda metres: _number(metres, 1, 1000),
    "distance": wording.length,
    "movement": wording.movement,
    "share": _share,
    "when": _when,
    "zoned": local_text,
    "localised": localised,
    "sentence": lambda message: words.sentences(message)[0],
    "kind": words.kind_text,
    "bearing": lambda change: f"{round(wording.bearing(change['de'], change['dn'])) % 360}°",
    "duration": duration_text,
    "parameter": _parameter,
    "yes": lambda value: "yes" if value else "no",
    "names": lambda names: listed(list(names), 12),
}


def _render(template: str, **context: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {name: _if_known(write) for name, write in _FILTERS.items()}
    return environment.get_template(template).render(
        context, version=__version__, made=time.time(), hypot=math.hypot, DAY=DAY
    )


def site_report(sections: Sequence[Json], *, sources: Sequence[str] = (), notes: Sequence[str] = ()) -> str:
    """From `site_section`s. `sources` names the recordings of a replay."""
    notes = [*notes, *(note for section in sections for note in section["notes"])]
    return _render("site.html", sections=sections, sources=sources, notes=notes, most_charts=MOST_CHARTS)


def comparison_report(document: Json, names: Sequence[str], orientation: str | None = None) -> str:
    """From the document of `compare_epochs`. `names` are those of its two epochs."""
    flat = document["axes"][:2] == ["x", "y"]
    plan = plan_of(document, "Displacements", orientation) if flat else ""
    return _render("comparison.html", document=document, names=names, plan=plan)
