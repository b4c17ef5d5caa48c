"""A station's recent movement as a small PNG, to be read on a phone beside its alert."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from epochwatch.monitor.model import Array, Level
from epochwatch.monitor.results import Json
from epochwatch.outputs.ground.pictures import encoded
from epochwatch.outputs.views.local_time import local_text
from epochwatch.outputs.views.present import published_now
from epochwatch.outputs.views.ticks import time_ticks, value_ticks
from epochwatch.store.extracts import newest_samples, present_positions
from epochwatch.store.reader import Reader
from epochwatch.times import DAY, HOUR, parse_time

_WIDTH, _HEIGHT, _LEFT, _RIGHT = 1600, 1120, 140, 1540  # drawn twice as large as it is sent, which smooths the lines
_PANELS = (("Horizontal, mm", 170, 680), ("Up, mm", 770, 1030))
_INK, _FAINT, _GRID, _LINE = "#17212b", "#586574", "#e2e7ed", "#1b6ca8"
_COLOURS = {"notice": _LINE, "warning": "#a35a00", "alarm": "#b91c24"}
_SPAN, _LEAST_EPOCHS = 3 * DAY, 30
_MOST_ROWS = 2000


def _rows(store: Reader, site: str, name: str, time: float, span: float) -> Array:
    """Time, horizontal, up and whether it is verified: epochs, then the five-minute positions, then the present."""
    fields, start, end = ("de", "dn", "du"), time - span, time + HOUR
    epochs = json.loads(store.epoch_rows(site, name, fields, start, end, _MOST_ROWS)[0])
    recent = newest_samples(store, site, "now", name, (*fields, "verified"), (start, end), _MOST_ROWS)
    now = published_now(present_positions(store, [(site, name)]).get((site, name)))
    since = recent[0][0] if recent else math.inf
    rows = [[moment, *row[1:], 1] for row in epochs if (moment := parse_time(row[0])) < since] + recent
    if now and (rows[-1][0] if rows else start) < parse_time(now["time"]) <= end:
        rows.append([parse_time(now["time"]), *(now[key] for key in (*fields, "verified"))])
    table = np.array(rows, float).reshape(-1, 5)
    table = table[np.isfinite(table[:, 1])]
    return np.column_stack((table[:, 0], 1000 * np.hypot(table[:, 1], table[:, 2]), 1000 * table[:, 3], table[:, 4]))


class _Canvas:
    def __init__(self, start: float, end: float) -> None:
        self.image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
        self.draw, self._font = ImageDraw.Draw(self.image), ImageFont.load_default(38)
        self.start, self.end = start, end

    def x(self, time: float) -> float:
        return _LEFT + (_RIGHT - _LEFT - 20) * (time - self.start) / (self.end - self.start)

    def text(self, x: float, y: float, text: str, anchor: str, colour: str = _FAINT) -> None:
        self.draw.text((x, y), text, colour, self._font, anchor)

    def panel(self, number: int, rows: Array, levels: Sequence[tuple[str, float]], gap: float) -> None:
        (label, top, bottom), values = _PANELS[number], rows[:, 1 + number]
        self.text(_LEFT, top - 16, label, "ls", _INK)
        if not np.isfinite(values).any():
            return self.text((_LEFT + _RIGHT) / 2, (top + bottom) / 2, "not measured", "mm")
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        margin = max(0.1 * (high - low), 3.0)
        low, high = low - margin, high + margin

        def y(value: float) -> float:
            return top + (bottom - top) * (high - value) / (high - low)

        for tick in value_ticks(low, high):
            self.draw.line((_LEFT, y(tick), _RIGHT, y(tick)), _GRID, 2)
            self.text(_LEFT - 14, y(tick), f"{tick:.6g}", "rm")
        for name, value in (level for level in levels if low < level[1] < high):
            for x in range(_LEFT, _RIGHT - 16, 28):
                self.draw.line((x, y(value), x + 16, y(value)), _COLOURS[name], 3)
            self.text(_LEFT + 10, y(value) - 8, f"{name} {value:.6g}", "ls", _COLOURS[name])
        sure = rows[(rows[:, 3] == 1) & np.isfinite(values)]
        for run in np.split(sure, np.flatnonzero(np.diff(sure[:, 0]) > gap) + 1) if len(sure) else ():
            points = [(self.x(row[0]), y(row[1 + number])) for row in run]
            self.draw.line(points, _LINE, 5, "curve")
            self._dot(*points[-1], 5, _LINE)
        for row in rows[np.isfinite(values)]:
            if row[3] != 1:
                self._dot(self.x(row[0]), y(row[1 + number]), 11, None)
        if rows[-1, 3] == 1 and math.isfinite(values[-1]):
            self._dot(self.x(rows[-1, 0]), y(values[-1]), 12, _LINE)
        return None

    def _dot(self, x: float, y: float, radius: float, fill: str | None) -> None:
        self.draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill, fill or _COLOURS["warning"], 4)


def station_chart(folder: Path, alert: Json, zone: str) -> bytes | None:
    """Up to the alert's latest change, or a later epoch. None if the station has too little to show."""
    site, name = alert["site"], alert["station"]
    with Reader(folder) as store:
        if not (epoch := store.last_epoch(site, name, used=True)):
            return None
        length = parse_time(epoch["end"]) - parse_time(epoch["start"])
        time = max(parse_time(alert["time"]), parse_time(epoch["end"]))
        rows = _rows(store, site, name, time, max(_SPAN, _LEAST_EPOCHS * length))
    if len(rows) < 2:
        return None
    canvas = _Canvas(rows[0, 0], rows[-1, 0])
    who = f"{name[:30]}: " if name.isascii() else ""  # Pillow's own font has little else
    doubt = "; rings are unverified" if (rows[:, 3] != 1).any() else ""
    canvas.text(30, 30, f"{who}movement up to {local_text(rows[-1, 0], zone)}{doubt}", "la", _INK)
    for moment, label in time_ticks(canvas.start, canvas.end, zone, most=6):
        for _, top, bottom in _PANELS:
            canvas.draw.line((canvas.x(moment), top, canvas.x(moment), bottom), _GRID, 2)
        canvas.text(min(canvas.x(moment), _WIDTH - 110), _PANELS[-1][2] + 20, label, "ma")
    for number, (prefix, signs) in enumerate((("limit_h", (1,)), ("limit_v", (1, -1)))):
        set_ = ((level.value, epoch.get(f"{prefix}_{level}")) for level in Level)
        levels = [(level, sign * 1000 * value) for level, value in set_ if value for sign in signs]
        canvas.panel(number, rows, levels, 2.5 * max(length, HOUR))
    return encoded(canvas.image.reduce(2), "PNG").content
