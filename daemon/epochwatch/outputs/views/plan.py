"""A site plan as one self-contained SVG: points, displacement vectors, confidence ellipses, scale bars and north."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from epochwatch.outputs.views.layout import LEAST_GROUND
from epochwatch.plain import printable

# Told apart in every common colour deficiency; the legend gives the words.
COLOURS = {"moved": "#c0262d", "suspect": "#c77700", "stable": "#1b6ca8", "learning": "#6b7280", "unknown": "#6b7280"}
COLOURS["no clear change"] = COLOURS["stable"]
_INK, _FAINT, _GRID = "#1f2933", "#616e7c", "#e4e7eb"
_WIDTH, _HEAD, _FOOT, _MARGIN = 760, 64, 76, 24
_REACH = 72  # pixels of the longest vector or ellipse
_ALL_NAMED = 60  # with more points, only those that are not stable get a label
_MARKS = {
    "object": '<circle r="4" {}/>',
    "reference": '<path d="M0 -6.5L6 4H-6Z" {}/>',
    "base": '<rect x="-4.5" y="-4.5" width="9" height="9" {}/>',
}

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class PlanPoint:
    """Metres, east and north."""

    name: str
    east: float
    north: float
    shift: tuple[float, float] | None = None
    ellipse: tuple[float, float, float] | None = None  # semi-axes, and the bearing of the major one in degrees
    verdict: str = "unknown"
    role: str = "object"
    up: float | None = None  # the vertical displacement, written beside the name unless the point is stable


@dataclass(frozen=True)
class Backdrop:
    """A square picture of the ground, north up."""

    data_url: str
    east: float  # of its middle
    north: float
    side: float
    credit: str | None


def _finite(values: Sequence[float] | None) -> bool:
    return values is not None and all(map(math.isfinite, values))


def _round_down(value: float) -> float:
    """1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))


def _distance(metres: float) -> str:
    return f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m" if metres >= 1 else f"{metres * 1000:g} mm"


def _safe(text: str) -> str:
    return escape(printable(text).replace("\ufffe", "").replace("\uffff", ""))


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{_safe(text)}</text>'


def _haloed(texts: str, style: str) -> str:
    """Drawn twice: in a PDF, `paint-order` would put each letter's halo over the letter before."""
    halo = 'stroke="#fff" stroke-width="4" stroke-linejoin="round" aria-hidden="true"'
    return f"<g {style}><g {halo}>{texts}</g>{texts}</g>"


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _mark(role: str, x: float, y: float, colour: str) -> str:
    return _MARKS.get(role, _MARKS["object"]).format(
        f'transform="translate({x:.1f} {y:.1f})" fill="{colour}" stroke="#fff" stroke-width="1.2"'
    )


def _arrow(x: float, y: float, dx: float, dy: float, colour: str) -> str:
    size = math.hypot(dx, dy)
    head = min(8.0, size / 2)
    return (
        f'<g transform="translate({x:.1f} {y:.1f}) rotate({math.degrees(math.atan2(dy, dx)):.1f})" fill="{colour}">'
        f'<path d="M0 0H{size - head * 0.8:.1f}" stroke="#fff" stroke-width="4"/>'
        f'<path d="M0 0H{size - head * 0.8:.1f}" stroke="{colour}" stroke-width="1.8"/>'
        f'<path d="M{size:.1f} 0l{-head:.1f} {head * 0.42:.1f}v{-head * 0.84:.1f}Z"/></g>'
    )


def _bar(x: float, y: float, pixels: float, label: str) -> str:
    line = f'<path d="M{x:.1f} {y - 5:.1f}v5h{pixels:.1f}v-5" fill="none" stroke="{_INK}" stroke-width="1.4"/>'
    return line + _text(x, y + 16, label, f'fill="{_FAINT}"')


class _Sheet:
    """The two scales of a drawing, and the room that its labels have taken."""

    def __init__(self, points: Sequence[PlanPoint], least: float) -> None:
        easts, norths = [p.east for p in points] or [0.0], [p.north for p in points] or [0.0]
        across, along = max(easts) - min(easts), max(norths) - min(norths)
        self._middle = (max(easts) - across / 2, max(norths) - along / 2)
        inset = 2 * (_REACH + 8)
        self.ground = min((_WIDTH - 2 * _MARGIN - inset) / max(across, least), 480 / max(along, least))  # px a metre
        self.bottom = _HEAD + max(along * self.ground, 120) + inset
        sizes = [math.hypot(*p.shift) for p in points if p.shift and _finite(p.shift)]
        sizes += [p.ellipse[0] for p in points if p.ellipse and _finite(p.ellipse)]
        self.moves = bool(sizes)
        self.vector = min(_REACH, 330 / math.sqrt(len(easts))) / max([*sizes, 1e-4])
        self._taken: list[Box] = []

    def at(self, east: float, north: float) -> tuple[float, float]:
        x = _WIDTH / 2 + (east - self._middle[0]) * self.ground
        return x, (_HEAD + self.bottom) / 2 - (north - self._middle[1]) * self.ground

    def grid(self, step: float) -> str:
        pixels = step * self.ground
        x, y = self.at(*(step * round(middle / step) for middle in self._middle))
        turns = range(-math.ceil(_WIDTH / pixels), math.ceil(_WIDTH / pixels) + 1)
        right, height = _WIDTH - _MARGIN, self.bottom - _HEAD
        lines = [f"M{x + n * pixels:.1f} {_HEAD}v{height:.1f}" for n in turns if _MARGIN < x + n * pixels < right]
        lines += [f"M{_MARGIN} {y + n * pixels:.1f}H{right}" for n in turns if _HEAD < y + n * pixels < self.bottom]
        frame = f"M{_MARGIN} {_HEAD}H{right}v{height:.1f}H{_MARGIN}Z"
        return f'<path d="{frame}" fill="#fbfcfd" stroke="#cbd2d9"/><path d="{"".join(lines)}" stroke="{_GRID}"/>'

    def picture(self, backdrop: Backdrop) -> str:
        """An inner drawing is cut off at its edges, which needs no id as a clip path would."""
        x, y = self.at(backdrop.east - backdrop.side / 2, backdrop.north + backdrop.side / 2)
        size, width, height = backdrop.side * self.ground, _WIDTH - 2 * _MARGIN, self.bottom - _HEAD
        credit = _text(_WIDTH - _MARGIN - 5, self.bottom - 5, _cut(backdrop.credit or "", 120))
        return (
            f'<svg x="{_MARGIN}" y="{_HEAD}" width="{width}" height="{height:.1f}"><image x="{x - _MARGIN:.1f}" '
            f'y="{y - _HEAD:.1f}" width="{size:.1f}" height="{size:.1f}" opacity="0.7" '
            f'href="{backdrop.data_url}"/></svg>'
        ) + _haloed(credit, 'text-anchor="end" font-size="10"')

    def tip(self, point: PlanPoint) -> tuple[float, float]:
        if point.shift and _finite(point.shift):
            return point.shift[0] * self.vector, -point.shift[1] * self.vector
        return 0.0, 0.0

    def figure(self, point: PlanPoint) -> str:
        (x, y), (dx, dy) = self.at(point.east, point.north), self.tip(point)
        colour, parts = COLOURS.get(point.verdict, _FAINT), []
        if point.ellipse and _finite(point.ellipse):
            major, minor, bearing = point.ellipse
            parts.append(
                f'<ellipse rx="{major * self.vector:.1f}" ry="{minor * self.vector:.1f}" fill="{colour}" '
                f'transform="translate({x:.1f} {y:.1f}) rotate({bearing - 90:.1f})" fill-opacity="0.07" '
                f'stroke="{colour}" stroke-opacity="0.5"/>'
            )
        if math.hypot(dx, dy) > 2:
            parts.append(_arrow(x, y, dx, dy, colour))
        for share in (0, 0.25, 0.5, 0.75, 1):
            self._taken.append((x + share * dx - 4, y + share * dy - 4, x + share * dx + 4, y + share * dy + 4))
        moved = f", {math.hypot(dx, dy) / self.vector * 1000:.1f} mm" if point.shift else ""
        tooltip = f"<title>{_safe(point.name)}: {_safe(point.verdict)}{moved}</title>"
        return f"<g>{tooltip}{''.join(parts)}{_mark(point.role, x, y, colour)}</g>"

    def label(self, point: PlanPoint) -> str:
        """Behind the point's vector, or as near to that as the other labels allow."""
        (x, y), (dx, dy) = self.at(point.east, point.north), self.tip(point)
        text, loud = _cut(point.name, 18), point.verdict in ("moved", "suspect")
        if loud and point.shift and _finite(point.shift):
            text += f" · {math.hypot(*point.shift) * 1000:.0f} mm"
        if loud and point.up is not None and abs(point.up) >= 0.0005:
            text += f" {'↑' if point.up > 0 else '↓'}{abs(point.up) * 1000:.0f} mm"
        half, behind = 3.6 * len(text), math.atan2(-dy, -dx) if math.hypot(dx, dy) > 2 else -math.pi / 2
        boxes = []
        for turn in (0, 1, -1, 2, -2, 3, -3, 4):
            cos, sin = math.cos(behind + turn * math.pi / 4), math.sin(behind + turn * math.pi / 4)
            middle = min(max(x + cos * (half + 9), _MARGIN + half + 2), _WIDTH - _MARGIN - half - 2)
            boxes.append((middle - half, y + sin * 16 - 7, middle + half, y + sin * 16 + 7))
        box = min(boxes, key=self._overlaps)
        self._taken.append(box)
        style = f'fill="{COLOURS[point.verdict]}" font-weight="600"' if loud else ""
        return _text(box[0] + half, box[3] - 3, text, style)

    def _overlaps(self, box: Box) -> int:
        return sum(a < box[2] and box[0] < c and b < box[3] and box[1] < d for a, b, c, d in self._taken)


def _legend(points: Sequence[PlanPoint], y: float) -> str:
    entries = [("object", colour, name) for name, colour in COLOURS.items() if any(p.verdict == name for p in points)]
    entries += [(role, _FAINT, role) for role in ("reference", "base") if any(p.role == role for p in points)]
    parts = []
    pitch, across = (122, 3) if any(len(name) > 10 for *_, name in entries) else (84, 4)
    for index, (role, colour, name) in enumerate(entries):
        x, row = _WIDTH - _MARGIN - pitch * (min(len(entries), across) - index % across), y + 18 * (index // across)
        parts.append(_mark(role, x + 6, row - 4, colour) + _text(x + 17, row, name))
    return "".join(parts)


def draw_plan(points: Sequence[PlanPoint], title: str = "", note: str = "", backdrop: Backdrop | None = None) -> str:
    """The SVG as text. It has no script, id or outside reference, so it can be put straight into a page.

    An ellipse is drawn about its point: a vector that leaves it is significant. Points without a place are left out.
    """
    points = [point for point in points if _finite((point.east, point.north))]
    sheet = _Sheet(points, LEAST_GROUND if backdrop else 1.0)
    step, shift = _round_down(150 / sheet.ground), _round_down(100 / sheet.vector)
    height, foot, right = round(sheet.bottom + _FOOT), sheet.bottom + 30, _WIDTH - _MARGIN - 24
    # Those that matter are drawn last, on top, and labelled first.
    ranked = sorted(
        points,
        key=lambda point: ("suspect", "moved").index(point.verdict) if point.verdict in ("suspect", "moved") else -1,
    )
    figures = [sheet.figure(point) for point in ranked]
    named = [p for p in reversed(ranked) if len(points) <= _ALL_NAMED or p.verdict in ("moved", "suspect")]
    labels = "".join(sheet.label(point) for point in named[:_ALL_NAMED])
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" width="{_WIDTH}" role="img" '
            f'font-family="system-ui, -apple-system, Segoe UI, Helvetica, Arial, sans-serif" font-size="12" '
            f'fill="{_INK}"><title>{_safe(title or "Site plan")}</title>',
            f'<rect width="{_WIDTH}" height="{height}" fill="#fff"/>',
            _text(_MARGIN, 30, _cut(title, 72), 'font-size="17" font-weight="600"'),
            _text(_MARGIN, 50, _cut(note, 115), f'fill="{_FAINT}"'),
            sheet.picture(backdrop) if backdrop else sheet.grid(step),
            *figures,
            _haloed(labels, 'text-anchor="middle"'),
            f'<path d="M{right} {_HEAD + 26}l7 24l-7 -6l-7 6Z"/>',
            _text(right, _HEAD + 21, "N", 'text-anchor="middle" font-weight="600"'),
            _bar(_MARGIN, foot, step * sheet.ground, f"{_distance(step)} on the ground"),
            _bar(_MARGIN + 180, foot, shift * sheet.vector, f"{_distance(shift)} of displacement") * sheet.moves,
            _legend(points, foot),
            "</svg>\n",
        ]
    )
