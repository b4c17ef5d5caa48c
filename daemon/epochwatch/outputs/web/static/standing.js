// Each standing has a word and a shape of its own, so nothing rests on colour.

import { h, svg } from "./dom.js";
import { isLoss } from "./ground.js";

const DISC = "M12 1.5a10.5 10.5 0 1 0 0 21a10.5 10.5 0 1 0 0-21z";
const DIAMOND = "M12 .5L23.5 12L12 23.5L.5 12z";
const HEXAGON = "M6.5 2.5h11L23 12l-5.5 9.5h-11L1 12z";
const SQUARE = "M3 3h18v18H3z";

// Word, outline and sign; worst first.
const STANDINGS = {
  alarm: ["Alarm", "M7.5 1.5h9l6 6v9l-6 6h-9l-6-6v-9z", "M12 6.5v6.5m0 4.2v.1"],
  moved: ["Moved", DIAMOND, "M12.8 6.8l-3 5.2h4.4l-3 5.2"],
  warning: ["Warning", "M12 1.5L23.5 22H.5z", "M12 9.5v5m0 3.8v.1"],
  suspect: ["Suspect", DIAMOND, "M9.6 9.6a2.5 2.5 0 1 1 3.7 2.1q-1.3.7-1.3 1.8m0 3.4v.1"],
  silent: ["No data", SQUARE, "M8.5 8.5l7 7m0-7l-7 7"],
  unknown: ["Not judged", SQUARE, "M8 12h8"],
  creeping: ["Known creep", HEXAGON, "M6.5 12h10m-3.5-3.7l3.7 3.7l-3.7 3.7"],
  settled: ["Moved, at rest", HEXAGON, "M6.5 12h9m1.5-4v8"],
  notice: ["Notice", DISC, "M12 11v6m0-9.8v.1"],
  learning: ["Learning", DISC, "M12 6.5V12l3.7 2.3"],
  behind: ["Stable (old)", SQUARE, "M12 7v5l3.4 2.1"],
  stable: ["Stable", DISC, "M7.3 12.3l3.3 3.3l6.2-6.7"],
  base: ["Base", DISC, "M12 17v-6m-4-3.5l4 3.5l4-3.5"],
};

export const ORDER = Object.keys(STANDINGS);
export const wordFor = (standing) => STANDINGS[standing][0];
export const isLoud = (standing) => ORDER.indexOf(standing) < ORDER.indexOf("unknown");

export const isKnown = (standing) => ["creeping", "settled"].includes(standing);

/**
 * A station's standing as the page tells it. What was stable in old data is not known to be stable now, and movement
 * that people have taken on, at its usual pace, is neither an alarm nor stable.
 */
export function present({ standing, behind, known_movement: known, activity }) {
  if (known) return activity === "at_rest" ? "settled" : "creeping";
  return behind && standing === "stable" ? "behind" : standing;
}

/** Whether an alert is part of known movement: its station's, or the strain that this brings to the site. */
function isOld(alert, stations) {
  const about = stations.filter((one) => (alert.station ? one.station === alert.station : alert.kind === "deformation"));
  return Boolean(alert.acknowledged_by) && about.some((one) => one.known_movement);
}

const byStanding = (a, b) => ORDER.indexOf(a.standing) - ORDER.indexOf(b.standing);

/** The worst first, and among equals those that go faster than usual. */
export const newsFirst = (a, b) => byStanding(a, b) || (b.activity === "faster") - (a.activity === "faster");

/** The overview with those standings, again worst first. Each alert says whether it is `old`. */
export function presented(overview) {
  const alerts = overview.alerts.map((alert) => ({ ...alert, old: isOld(alert, overview.sites.find((one) => one.site === alert.site)?.stations ?? []) }));
  const sites = overview.sites.map((site) => {
    const stations = site.stations.map((one) => ({ ...one, site: site.site, standing: present(one) })).sort(newsFirst);
    const news = alerts.filter((alert) => alert.site === site.site && !alert.old).map((alert) => ({ standing: isLoss(alert) ? "silent" : alert.level }));
    return { ...site, stations, standing: [stations[0], ...news].sort(byStanding)[0].standing, counts: counted(stations) };
  });
  return { ...overview, alerts: alerts.sort((a, b) => a.old - b.old), sites: sites.sort(byStanding) };
}

export function counted(stations) {
  const counts = {};
  for (const one of stations) counts[one.standing] = (counts[one.standing] ?? 0) + 1;
  return counts;
}

/** The shapes, in a box of 24 by 24. */
export function shapes(standing) {
  const [, outline, sign] = STANDINGS[standing];
  return [svg("path", { d: outline, class: "outline" }), svg("path", { d: sign, class: "sign" })];
}

export const icon = (standing) =>
  svg("svg", { viewBox: "0 0 24 24", class: `icon ${standing}`, "aria-hidden": "true" }, shapes(standing));

export const badge = (standing, text = wordFor(standing)) => h(`span.badge.${standing}`, null, icon(standing), text);

/** `2 alarm`, `5 stable`, from a count for each standing. */
export function tally(counts) {
  const present = ORDER.filter((standing) => counts[standing] && standing !== "base");
  const chip = (standing) => badge(standing, `${counts[standing]} ${wordFor(standing).toLowerCase()}`);
  return h("span.tally", null, present.map(chip));
}
