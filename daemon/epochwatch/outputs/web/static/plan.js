// The site plan, drawn for the width that it has: stations, displacement vectors, ellipses, two scales and north.

import { svg } from "./dom.js";
import { horizontal, known, length, movement } from "./format.js";
import { placeLink } from "./routes.js";
import { isKnown, isLoud, shapes, wordFor } from "./standing.js";

const FOOT = 44;
const ALL_NAMED = 30; // with more stations, only the worst get a label
const LEAST_GROUND = 100; // metres that a plan spans at least on a picture, as in layout.py
const CROWD = 200; // with more, a stable one is a mere dot

/** 1, 2 or 5 times a power of ten. */
export function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((step) => step * power <= value * 1.000001);
}

function distance(metres) {
  const [unit, size] = metres >= 1000 ? ["km", 1000] : metres >= 1 ? ["m", 1] : ["mm", 0.001];
  return `${Number((metres / size).toPrecision(3))} ${unit}`;
}

function makeSheet(stations, width, least) {
  const [[west, east], [south, north]] = ["east", "north"].map((axis) => {
    const values = stations.map((one) => one[axis]);
    return [Math.min(...values), Math.max(...values)];
  });
  const reach = Math.min(width / 7, 84, Math.max(330 / Math.sqrt(stations.length), 30));
  const inset = 2 * Math.max(reach * 0.7, 30);
  const tallest = Math.min(Math.max(width * 0.8, 380), 540);
  const ground = Math.min((width - inset) / Math.max(east - west, least), (tallest - inset) / Math.max(north - south, least));
  const height = Math.max((north - south) * ground + inset, tallest * 0.75);
  const largest = Math.max(1e-3, ...stations.map((one) => Math.max(horizontal(one) ?? 0, horizontal(one.doubt) ?? 0, 2 * (one.ellipse_major ?? 0))));
  const at = (one) => [width / 2 + (one.east - (west + east) / 2) * ground, height / 2 - (one.north - (south + north) / 2) * ground];
  const [mark, crowded] = [stations.length > ALL_NAMED ? 12 : 17, stations.length > CROWD];
  return { width, height, ground, vector: reach / largest, mark, crowded, at, taken: [] };
}

const tip = (sheet, one) => (known(one.de) ? [one.de * sheet.vector, -one.dn * sheet.vector] : [0, 0]);

function arrow(dx, dy, kind = "") {
  const size = Math.hypot(dx, dy);
  const head = Math.min(10, size / 2);
  const d = `M0 0H${size - head}M${size} 0l${-head} ${head * 0.42}v${-head * 0.84}z`;
  const transform = `rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`;
  return [svg("path", { class: "casing", d, transform }), svg("path", { class: `vector ${kind}`, d, transform })];
}

function figure(sheet, site, one) {
  const [[x, y], [dx, dy], half] = [sheet.at(one), tip(sheet, one), sheet.mark / 2];
  for (const share of [0, 0.4, 0.7, 1]) sheet.taken.push([x + share * dx - 7, y + share * dy - 7, x + share * dx + 7, y + share * dy + 7]);
  const ellipse = known(one.ellipse_major) && (!sheet.crowded || isLoud(one.standing)) && svg("ellipse", {
    rx: one.ellipse_major * sheet.vector,
    ry: one.ellipse_minor * sheet.vector,
    transform: `rotate(${one.ellipse_bearing - 90})`,
  });
  return svg("a", { href: placeLink({ site, station: one.station }), class: one.standing, transform: `translate(${x} ${y})`, tabindex: -1 },
    svg("title", null, `${one.station}: ${wordFor(one.standing)}. ${movement(one)}`),
    !sheet.crowded && svg("circle", { r: sheet.mark, class: "target" }),
    ellipse,
    one.doubt && arrow(...tip(sheet, one.doubt), "doubt"),
    Math.hypot(dx, dy) > half && (!sheet.crowded || isLoud(one.standing)) && arrow(dx, dy),
    sheet.crowded && ["stable", "behind"].includes(one.standing)
      ? svg("circle", { r: 2.2, class: "outline", opacity: 0.55 })
      : svg("g", { transform: `translate(${-half} ${-half}) scale(${sheet.mark / 24})` }, shapes(one.standing)));
}

/** Behind the station's vector, or as near to that as the other labels allow. */
function label(sheet, one) {
  const [[x, y], [dx, dy], loud] = [sheet.at(one), tip(sheet, one), isLoud(one.standing) || isKnown(one.standing)];
  const name = one.station.length > 16 ? `${one.station.slice(0, 15)}…` : one.station;
  const text = loud && known(one.de) && !one.silent && sheet.width > 480 ? `${name} ${length(horizontal(one))}` : name;
  const half = 3.9 * text.length;
  const behind = Math.hypot(dx, dy) > 8 ? Math.atan2(-dy, -dx) : -Math.PI / 2;
  const overlaps = (box) => sheet.taken.filter(([a, b, c, d]) => a < box[2] && box[0] < c && b < box[3] && box[1] < d).length;
  const boxes = [0, 1, -1, 2, -2, 3, -3, 4].map((turn) => {
    const angle = (Math.round((behind * 4) / Math.PI + turn) * Math.PI) / 4;
    const middle = Math.min(Math.max(x + Math.cos(angle) * (half + 12), half + 2), sheet.width - half - 2);
    return [middle - half, y + Math.sin(angle) * 20 - 7, middle + half, y + Math.sin(angle) * 20 + 7];
  });
  const box = boxes.reduce((best, next) => (overlaps(next) < overlaps(best) ? next : best));
  sheet.taken.push(box);
  return svg("text", { x: box[0] + half, y: box[3] - 3, class: `label ${loud ? `loud ${one.standing}` : ""}` }, text);
}

/** An inner drawing is cut off at its edges. */
function picture(sheet, { href, east, north, side }) {
  const [x, y] = sheet.at({ east: east - side / 2, north: north + side / 2 });
  return svg("svg", { width: sheet.width, height: sheet.height }, svg("image", { href, x, y, width: side * sheet.ground, height: side * sheet.ground }));
}

function furniture(sheet, ground) {
  const { width, height } = sheet;
  const [step, shift] = [roundDown(Math.min(130, width / 2 - 36) / sheet.ground), roundDown(Math.min(110, width / 3) / sheet.vector)];
  const bar = (x, pixels, text) => [
    svg("path", { d: `M${x} ${height + 12}v6h${pixels}v-6`, class: "bar" }),
    svg("text", { x, y: height + 34 }, text),
  ];
  const pitch = step * sheet.ground;
  const rule = (size, draw) => Array.from({ length: Math.ceil(size / pitch) }, (_, n) => draw(((size / 2) % pitch) + n * pitch));
  const grid = [...rule(width, (x) => `M${x} 0V${height}`), ...rule(height, (y) => (y < height ? `M0 ${y}H${width}` : ""))];
  return [
    svg("rect", { width, height, rx: 8, class: "ground" }),
    ground ? picture(sheet, ground) : svg("path", { class: "grid", d: grid.join("") }),
    svg("path", { d: `M${width - 10} ${height + 10}l7 24l-7-6l-7 6z`, class: "north" }),
    svg("text", { x: width - 25, y: height + 28, class: "label" }, "N"),
    bar(1, pitch, `${distance(step)} on the ground`),
    bar(Math.min(width / 2 - 24, 190), shift * sheet.vector, `${distance(shift)} moved`),
  ];
}

/** Null if no station's place is known. The stations come worst first, and the worst are drawn on top. */
export function drawPlan(site, stations, width, ground) {
  const placed = stations.filter((one) => known(one.east));
  if (!placed.length) return null;
  const sheet = makeSheet(placed, width, ground ? LEAST_GROUND : 10);
  const figures = [...placed].reverse().map((one) => figure(sheet, site, one));
  const named = placed.length > ALL_NAMED ? placed.filter((one) => isLoud(one.standing)).slice(0, sheet.crowded ? 1 : 6) : placed;
  return svg("svg", { class: "plan", viewBox: `0 0 ${width} ${sheet.height + FOOT}`, role: "group", "aria-label": "Site plan" },
    furniture(sheet, ground), figures, named.map((one) => label(sheet, one)));
}
