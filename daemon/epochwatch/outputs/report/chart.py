"""Series against time as plain SVG, which prints sharply and needs no script."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from epochwatch.monitor.model import Array
from epochwatch.times import DAY, HOUR, MINUTE

_WIDTH, _LEFT, _RIGHT = 760, 46, 756
_TOP, _PANEL, _GAP, _FOOT = 16, 74, 9, 12
_COLUMNS = 355  # a longer series is drawn by its lowest and highest value in each
_STEPS = (*(n * MINUTE for n in (1, 2, 5, 15, 30)), *(n * HOUR for n in (1, 3, 6, 12)), *(n * DAY for n in (1, 2, 7)))
_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 600, 12000)
_MOST_TICKS = 9


@dataclass(frozen=True)
class Panel:
    """`label` is our own text, and is not escaped. NaN is a gap."""

    label: str
    values: Array
    sigmas: Array | None = None
    levels: Sequence[tuple[str, float]] = ()


def _time_ticks(start: float, end: float) -> list[tuple[float, str]]:
    step = next((step for step in _STEPS if (end - start) / step <= _MOST_TICKS), None)
    if step:
        moments = [datetime.fromtimestamp(n * step, UTC) for n in range(math.ceil(start / step), int(end // step) + 1)]
        return [(one.timestamp(), f"{one:%H:%M}" if one.hour or one.minute else f"{one:%Y-%m-%d}") for one in moments]
    first, last = (12 * one.year + one.month - 1 for one in (datetime.fromtimestamp(t, UTC) for t in (start, end)))
    months = next(n for n in _MONTHS if (last - first) / n <= _MOST_TICKS)
    moments = [datetime(n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in range(first + 1, last + 1) if n % months == 0]
    return [(one.timestamp(), f"{one:%Y-%m}" if months < 12 else f"{one:%Y}") for one in moments]


def _value_ticks(low: float, high: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10((high - low) / 4))
    step = next(n * power for n in (1, 2, 5, 10) if (high - low) / (n * power) <= 4.5)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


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


def _panel(panel: Panel, xs: Array, reach: float, top: float) -> str:
    spread = 2 * panel.sigmas if panel.sigmas is not None else np.full_like(panel.values, np.nan)
    lows, highs = panel.values - spread, panel.values + spread
    low, high = (float(end(np.concatenate((panel.values, lows, highs, [0.0])))) for end in (np.nanmin, np.nanmax))
    margin = max(high - low, 1.0) * 0.08
    low, high = low - margin, high + 2 * margin

    def y(value: float) -> float:
        return top + _PANEL * (high - value) / (high - low)

    parts = [f'<rect class="frame" x="{_LEFT}" y="{top}" width="{_RIGHT - _LEFT}" height="{_PANEL}"/>']
    for tick in _value_ticks(low, high):
        parts.append(f'<path class="{"grid" if tick else "zero"}" d="M{_LEFT} {y(tick):.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 5}" y="{y(tick) + 3.5:.1f}" text-anchor="end">{tick:.6g}</text>')
    for name, value in (level for level in panel.levels if low < level[1] < high):
        parts.append(f'<path class="level {name}" d="M{_LEFT} {y(value):.1f}H{_RIGHT}"/>')
        where = _LEFT + 130 + 90 * ("notice", "warning", "alarm").index(name)
        parts.append(f'<text class="{name} halo" x="{where}" y="{y(value) - 2:.1f}">{name} {value:.6g}</text>')
    bands = _runs(xs, lows, highs, reach)
    parts.append(_path([[(x, y(b)) for x, _, b in r] + [(x, y(a)) for x, a, _ in r[::-1]] for r in bands], "band"))
    lines = _runs(xs, panel.values, panel.values, reach)
    parts.append(_path([[(x, y(value)) for x, *ends in run for value in ends] for run in lines], "line"))
    return "".join(parts) + f'<text class="name halo" x="{_LEFT + 6}" y="{top + 13}">{panel.label}</text>'


def time_chart(
    times: Array, panels: Sequence[Panel], span: tuple[float, float], marks: Sequence[tuple[float, str]] = ()
) -> str:
    """Panels above one time axis, with a band of two sigmas. A mark is a time, and a level or `reference`."""
    start, end = span
    scale = (_RIGHT - _LEFT) / (end - start)
    panels = [panel for panel in panels if np.isfinite(panel.values).any()]
    if not panels:
        return ""
    spacing = np.diff(times[np.isfinite(panels[0].values)])
    reach = 1.5 * float(np.median(spacing)) * scale if len(spacing) else 0.0
    tops = [_TOP + at * (_PANEL + _GAP) for at in range(len(panels))]
    bottom, parts = tops[-1] + _PANEL, []
    for time, label in _time_ticks(start, end):
        x = _LEFT + (time - start) * scale
        parts.append(f'<path class="grid" d="{"".join(f"M{x:.1f} {top}v{_PANEL}" for top in tops)}"/>')
        parts.append(f'<text x="{min(x, _RIGHT - 28):.1f}" y="{bottom + 13}" text-anchor="middle">{label}</text>')
    parts += [
        _panel(panel, _LEFT + (times - start) * scale, reach, top) for panel, top in zip(panels, tops, strict=True)
    ]
    for x, kind in dict.fromkeys((round(_LEFT + (t - start) * scale), kind) for t, kind in marks if start <= t <= end):
        shape = f"M{x} 4l4 5l-4 5l-4 -5z" if kind == "reference" else f"M{x - 4} 6h8l-4 8z"
        parts.append(f'<path class="{kind}" d="{shape}"/>')
    return f'<svg class="chart" viewBox="0 0 {_WIDTH} {bottom + _FOOT + 6}" role="img">{"".join(parts)}</svg>'
