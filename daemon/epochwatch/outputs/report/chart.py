"""Series against time as plain SVG, which prints sharply and needs no script."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import accumulate, pairwise

import numpy as np

from epochwatch.monitor.model import Array
from epochwatch.outputs.views.ticks import time_ticks, value_ticks
from epochwatch.plain import printable

Marks = Sequence[tuple[float, str]]  # a time, and a level or `reference`

_WIDTH, _LEFT, _RIGHT = 760, 46, 756
_TOP, _PANEL, _GAP, _FOOT, _LEGEND = 16, 66, 9, 12, 18
_COLUMNS = 355  # a longer series is drawn by its lowest and highest value in each


@dataclass(frozen=True)
class Line:
    name: str
    times: Array
    values: Array


@dataclass(frozen=True)
class Panel:
    """One series of `values`, or several named `lines`. NaN is a gap."""

    label: str
    values: Array = field(default_factory=lambda: np.empty(0))
    sigmas: Array | None = None
    levels: Sequence[tuple[str, float]] = ()
    times: Array | None = None  # where they are not the chart's
    bar: float | None = None  # each value is the sum over so many seconds up to its time
    lines: Sequence[Line] = ()
    height: float = 1.0
    from_zero: bool = False

    @property
    def all_values(self) -> Array:
        return np.concatenate((self.values, *(line.values for line in self.lines)))


@dataclass(frozen=True)
class _Axis:
    start: float
    end: float

    def x(self, times: Array) -> Array:
        return np.asarray(np.interp(times, (self.start, self.end), (_LEFT, _RIGHT)))

    def at(self, time: float) -> float:
        return float(self.x(np.array(time)))


def _safe(text: str) -> str:
    return escape(printable(text))


def _runs(xs: Array, lows: Array, highs: Array, reach: float) -> list[Array]:
    """Rows of x, lowest and highest, one for each column that has data; cut where they lie over `reach` apart."""
    known = np.isfinite(lows)
    if not known.any():
        return []
    xs, lows, highs = xs[known], lows[known], highs[known]
    width = (_RIGHT - _LEFT) / _COLUMNS
    firsts = np.unique(xs // width, return_index=True)[1]
    rows = np.column_stack((xs[firsts], np.minimum.reduceat(lows, firsts), np.maximum.reduceat(highs, firsts)))
    breaks = np.flatnonzero(xs[firsts[1:]] - xs[firsts[1:] - 1] > max(reach, width)) + 1
    return [rows[a:b] for a, b in pairwise([0, *breaks.tolist(), len(rows)])]


def _path(runs: Sequence[Sequence[tuple[float, float]]], kind: str) -> str:
    # "h0" makes a dot of a run with one point.
    moves = ("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in dict.fromkeys(run)) + "h0" for run in runs)
    return f'<path class="{kind}" d="{"".join(moves)}"/>'


def _reach(xs: Array, values: Array) -> float:
    """Points further apart than this have a gap between them."""
    spacing = np.diff(xs[np.isfinite(values)])
    return 1.5 * float(np.median(spacing)) if len(spacing) else 0.0


def _panel(panel: Panel, times: Array, axis: _Axis, top: float) -> str:
    xs, height = axis.x(times), _PANEL * panel.height
    spread = 2 * panel.sigmas if panel.sigmas is not None else np.full_like(panel.values, np.nan)
    lows, highs = panel.values - spread, panel.values + spread
    zero = [0.0] if panel.from_zero or panel.bar else []
    low, high = (float(end(np.concatenate((panel.all_values, lows, highs, zero)))) for end in (np.nanmin, np.nanmax))
    margin = (high - low or 1.0) * 0.08
    low, high = low - (0 if panel.bar else margin), high + 3 * margin / panel.height  # room for the label

    def y(value: float) -> float:
        return top + height * (high - value) / (high - low)

    def line(places: Array, values: Array, kind: str) -> str:
        runs = _runs(places, values, values, _reach(places, values))
        return _path([[(x, y(value)) for x, *ends in run for value in ends] for run in runs], kind)

    parts = [f'<rect class="frame" x="{_LEFT}" y="{top:.1f}" width="{_RIGHT - _LEFT}" height="{height:.1f}"/>']
    for tick in value_ticks(low, high):
        parts.append(f'<path class="{"grid" if tick else "zero"}" d="M{_LEFT} {y(tick):.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 5}" y="{y(tick) + 3.5:.1f}" text-anchor="end">{tick:.6g}</text>')
    for name, value in (level for level in panel.levels if low < level[1] < high):
        parts.append(f'<path class="level {name}" d="M{_LEFT} {y(value):.1f}H{_RIGHT}"/>')
        where = _LEFT + 130 + 90 * ("notice", "warning", "alarm").index(name)
        parts.append(f'<text class="{name} halo" x="{where}" y="{y(value) - 2:.1f}">{name} {value:.6g}</text>')
    if panel.bar:
        bars = zip(axis.x(times - panel.bar), xs, panel.values, strict=True)
        shapes = (
            f"M{left:.1f} {y(0):.1f}V{y(value):.1f}H{right:.1f}V{y(0):.1f}Z" for left, right, value in bars if value
        )
        parts.append(f'<path class="bars" d="{"".join(shapes)}"/>')
    elif len(panel.values):
        bands = _runs(xs, lows, highs, _reach(xs, panel.values))
        parts.append(_path([[(x, y(b)) for x, _, b in r] + [(x, y(a)) for x, a, _ in r[::-1]] for r in bands], "band"))
        parts.append(line(xs, panel.values, "line"))
    parts += [line(axis.x(one.times), one.values, f"line s{number}") for number, one in enumerate(panel.lines)]
    return "".join(parts) + f'<text class="name halo" x="{_LEFT + 6}" y="{top + 13:.1f}">{_safe(panel.label)}</text>'


def _legend(lines: Sequence[Line], y: float) -> str:
    entries = ((_LEFT + 118 * number, number, one.name) for number, one in enumerate(lines))
    return "".join(
        f'<path class="line key s{number}" d="M{x} {y - 3.5:.1f}h18"/>'
        f'<text class="name" x="{x + 23}" y="{y:.1f}">{_safe(name if len(name) < 16 else name[:14] + "…")}</text>'
        for x, number, name in entries
    )


def time_chart(
    times: Array, panels: Sequence[Panel], span: tuple[float, float], marks: Marks = (), zone: str = "UTC"
) -> str:
    """Panels above one time axis, with a band of two sigmas."""
    axis = _Axis(*span)
    panels = [panel for panel in panels if np.isfinite(panel.all_values).any()]
    if not panels:
        return ""
    *tops, bottom = accumulate((_PANEL * panel.height + _GAP for panel in panels), initial=float(_TOP))
    bottom, placed, parts = bottom - _GAP, list(zip(panels, tops, strict=True)), []
    for time, label in time_ticks(*span, zone):
        x = axis.at(time)
        rules = "".join(f"M{x:.1f} {top:.1f}v{_PANEL * panel.height:.1f}" for panel, top in placed)
        parts.append(f'<path class="grid" d="{rules}"/>')
        parts.append(f'<text x="{min(x, _RIGHT - 22):.1f}" y="{bottom + 13:.1f}" text-anchor="middle">{label}</text>')
    parts += [_panel(panel, times if panel.times is None else panel.times, axis, top) for panel, top in placed]
    for x, kind in dict.fromkeys((round(axis.at(time)), kind) for time, kind in marks if span[0] <= time <= span[1]):
        shape = f"M{x} 4l4 5l-4 5l-4 -5z" if kind == "reference" else f"M{x - 4} 6h8l-4 8z"
        parts.append(f'<path class="{kind}" d="{shape}"/>')
    bottom += _FOOT + _LEGEND * bool(panels[0].lines)
    parts.append(_legend(panels[0].lines, bottom))
    return f'<svg class="chart" viewBox="0 0 {_WIDTH} {bottom + 6:.0f}" role="img">{"".join(parts)}</svg>'
