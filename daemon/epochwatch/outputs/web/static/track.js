// A station's track in plan over the charts' period, at one scale on both axes.

import { svg } from "./dom.js";
import { known, length } from "./format.js";
import { roundDown } from "./plan.js";

const [WIDTH, HEIGHT, INSET] = [420, 260, 26];
const MOST_POINTS = 600;

export function drawTrack({ total_e: easts, total_n: norths, de, dn }, now) {
  const all = easts.flatMap((east, row) => (known(east) ? [[east, norths[row]]] : []));
  const last = de.findLastIndex(known);
  if (now?.verified && last >= 0) all.push([easts[last] + now.de - de[last], norths[last] + now.dn - dn[last]]);
  if (all.length < 2) return null;
  const every = Math.ceil(all.length / MOST_POINTS);
  const points = all.filter((_, row) => !row || (all.length - 1 - row) % every === 0);
  const [[west, east], [south, north]] = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[axis]))));
  const scale = Math.min((WIDTH - 2 * INSET) / Math.max(east - west, 0.005), (HEIGHT - 2 * INSET) / Math.max(north - south, 0.005));
  const placed = points.map(([e, n]) =>
    [WIDTH / 2 + (e - (west + east) / 2) * scale, HEIGHT / 2 - (n - (south + north) / 2) * scale].map((value) => value.toFixed(1)));
  const step = roundDown(110 / scale);
  const dot = ([cx, cy], kind) => svg("circle", { cx, cy, r: 5, class: kind });
  return svg("svg", { class: "plan track", viewBox: `0 0 ${WIDTH} ${HEIGHT + 26}`, role: "img", "aria-label": "Track in plan" },
    svg("rect", { width: WIDTH, height: HEIGHT, rx: 8, class: "ground" }),
    svg("path", { d: `M${placed.join("L")}`, class: "path" }),
    dot(placed[0], "first"),
    dot(placed.at(-1), "last"),
    svg("path", { d: `M1 ${HEIGHT + 10}v6h${step * scale}v-6`, class: "bar" }),
    svg("text", { x: step * scale + 9, y: HEIGHT + 18 }, length(step)));
}
