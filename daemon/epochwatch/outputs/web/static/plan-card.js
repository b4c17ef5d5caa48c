// The plan's card: which vectors it shows, and the picture of the ground under them.

import { address, get } from "./api.js";
import { RANGES, newest } from "./chart-choices.js";
import { isoOf, minute } from "./clock.js";
import { h } from "./dom.js";
import { count, known, percent } from "./format.js";
import { doubtful, settled } from "./ground.js";
import { card, choice, empty } from "./parts.js";
import { drawPlan } from "./plan.js";

const TWO_COLUMNS = 960; // as in page.css
const VECTORS = { reference: "From the reference", "1d": "Last day", "7d": "Last week", "30d": "Last month", "1y": "Last year", charts: "The charts' period" };

const vectorsOf = (choices) => (Object.hasOwn(VECTORS, choices.vectors) ? choices.vectors : "reference");

/** The query for the chosen period; null for the reference. Without `to` it reaches the present. */
function periodOf({ choices }, site, view) {
  const vectors = vectorsOf(choices);
  const last = newest(site.stations.map(({ end }) => ({ end })));
  if (vectors === "reference" || !view) return null;
  if (vectors !== "charts") return { from: isoOf(last - RANGES[vectors][1]) };
  return { from: Number.isFinite(view.from) ? isoOf(view.from) : null, to: view.live ? null : isoOf(view.to) };
}

/** Asks in the background, and again when `key` changes: a slow tile service must not hold up the state. */
function wanted(visit, name, key, ask, choose) {
  const own = (visit[name] ??= {});
  if (own.key === key) return;
  own.key = key;
  ask().catch((error) => ({ problem: error.message })).then((answer) => {
    if (own.key !== key) return;
    own.answer = answer;
    choose(null);
  });
}

export function loadPlan(visit, site, view, choose) {
  const period = periodOf(visit, site, view);
  const turn = Math.floor(Date.now() / 60000);
  const ends = site.stations.map((one) => one.end).sort().at(-1);
  const query = { site: site.site, objects: visit.choices.objects ? 1 : null };
  const placed = site.stations.filter((one) => known(one.east)).length;
  const changes = async () => ({ ...(await get("changes", { site: site.site, ...period })), period: JSON.stringify(period) });
  const ground = async () => ({ ...(await get("ground", query, 120000)), query });
  if (period) wanted(visit, "changes", JSON.stringify([period, ends, turn]), changes, choose);
  if (site.ground && placed) wanted(visit, "ground", JSON.stringify([query, placed, Math.floor(turn / 5)]), ground, choose);
}

/** The stations with their change over the period, carried on to the present position if it reaches that far. */
function overPeriod(stations, found, toPresent) {
  const changes = new Map(found.map((one) => [one.station, one]));
  return stations.map((one) => {
    const change = changes.get(one.station);
    const since = (axis) => (toPresent && !one.rebased && change.to === one.end ? settled(one)[axis] - one[axis] : 0);
    const [de, dn, du] = ["de", "dn", "du"].map((axis) => (known(change?.[axis]) ? change[axis] + since(axis) : null));
    return { ...one, ...change, de, dn, du, ellipse_major: null };
  });
}

export function planCard(visit, site, view) {
  const { choices, width } = visit;
  const objects = site.stations.filter((one) => one.role === "object" && known(one.east));
  const zoomable = objects.length > 1 && objects.length < site.stations.length;
  const room = (innerWidth >= TWO_COLUMNS ? (width - 16) * 0.55 : width) - 34;
  const [period, changes, ground] = [periodOf(visit, site, view), visit.changes?.answer, site.ground && visit.ground?.answer];
  const some = choices.objects ? objects : site.stations;
  const loaded = changes?.period === JSON.stringify(period);
  const stations = period ? overPeriod(some, loaded ? changes.stations : [], !period.to) : some.map((one) => ({ ...settled(one), doubt: doubtful(one) }));
  const picture = ground?.side && { ...ground, href: address("ground.webp", { ...ground.query, version: ground.version }) };
  const plan = drawPlan(site.site, stations, Math.round(room), picture);
  const unplaced = site.stations.filter((one) => one.role !== "base" && !known(one.east)).length;
  const notes = [
    period
      ? `Movement from ${period.from ? minute(period.from, site.site) : "the first epoch"} to ${period.to ? minute(period.to, site.site) : "the newest position"}.`
      : `Displacement from the reference. The ellipses, at the same scale, hold ${percent(site.confidence)} of the noise.`,
    stations.some((one) => one.doubt) && "A dashed arrow is unverified.",
    unplaced > 0 && `${count(unplaced, "station")} with no known place left out.`,
    picture && ground.attribution,
  ];
  const problems = [ground?.problem && `No picture of the ground: ${ground.problem}.`, period && changes?.problem && `No vectors: ${changes.problem}.`];
  const toggle = h("button", { "data-action": "toggle", "data-choice": "objects", "aria-pressed": String(!!choices.objects) }, "Objects only");
  const controls = h("div.buttons", null, zoomable && toggle, choice({ "data-choice": "vectors", "aria-label": "Vectors" }, VECTORS, vectorsOf(choices)));
  return card("Plan", plan && controls, plan
    ? [plan, h("p.faint", null, notes.filter(Boolean).join(" ")), problems.filter(Boolean).map((text) => h("p.error", null, text))]
    : empty("No station's place is known yet. It comes with the first epoch, or from a position in the settings."));
}
