// All sites, worst first; and one site with its plan, alerts, charts, stations and tests.

import { alertCard, historyCard } from "./alerts.js";
import { address, get } from "./api.js";
import { chartCard, chosen } from "./chart-choices.js";
import { drawCharts } from "./charts.js";
import { seconds, when } from "./clock.js";
import { h } from "./dom.js";
import { NONE, fixed, horizontal, isMoving, known, mm, span } from "./format.js";
import { againstUsual, doubtful, isFaster, isFault, presentOf, settled, unverifiedTag } from "./ground.js";
import { hero } from "./hero.js";
import { card, empty, facts, filtered, paged, table } from "./parts.js";
import { loadPlan, planCard } from "./plan-card.js";
import { placeLink } from "./routes.js";
import { badge, tally } from "./standing.js";
import { silenceNotes, toolbar } from "./upkeep.js";

function stationRow(one, time) {
  const name = h("a", { href: placeLink(one) }, one.station);
  const [sure, doubt, measured] = [settled(one), doubtful(one), presentOf(one)?.time ?? one.end];
  const figure = (of) => [mm(of(sure)), doubt && h("small.doubt", null, `${mm(of(doubt))}?`)];
  const usual = againstUsual(one);
  const faster = isFaster(one);
  const inAWord = faster ? h("small.narrow.faster", null, "faster") : usual && h("small.narrow.faint", null, one.activity.replace("_", " "));
  const age = measured && h("span", { title: when(measured, one.site) }, `${span(Math.max(seconds(time) - seconds(measured), 0))} ago`);
  return [
    [name, one.role === "reference" && h("span.faint.wide", null, " reference")],
    [badge(one.standing), one.silent && !["silent", "unknown"].includes(one.standing) && badge("silent"), doubt && unverifiedTag()],
    figure(horizontal),
    figure(({ du }) => du),
    [h(faster ? "strong.faster" : isMoving(one) ? "strong" : "span.faint", null, mm(one.speed)), inAWord],
    h(faster ? "strong.faster" : "span", null, usual || NONE),
    known(one.detectable_h) ? `${mm(one.detectable_h)} / ${mm(one.detectable_v)}` : NONE,
    [age || NONE, one.problem && h("small.error", null, one.problem)],
  ];
}

function stationsCard(site, choices, time) {
  const [found, field] = filtered(choices, site.stations, (one) => one.station);
  const [shown, more] = paged(choices, "station", found, 50);
  const headings = ["Station", "State", ">Horiz. mm", ">Up mm~", ">mm a day", "Pace~", ">Detectable H / V mm~", "Measured~"];
  const save = h("a", { href: address("geojson", { site: site.site }), download: "stations.geojson" }, "GeoJSON");
  return card("Stations", h("div.buttons", null, field, save), table(headings, shown.map((one) => stationRow(one, time))), more);
}

function testsCard({ site_test: test, deformation, catalogue, strain }) {
  if (!test && !catalogue) return null;
  const against = (fields, end) => known(fields[`statistic${end}`]) && `${fixed(fields[`statistic${end}`], 2)} against ${fixed(fields[`critical${end}`], 2)}`;
  const [own, tie] = [test?.fields ?? {}, catalogue?.fields];
  const rows = [
    ["Datum", own.datum?.replace("+", " and ")],
    ["Base", test && (own.base_moved ? "has moved" : known(own.base_score) ? "no movement found" : "cannot be tested")],
    ["Datum, horizontal test", against(own, "_h")],
    ["Datum, vertical test", against(own, "_v")],
    ["Deformation model", deformation?.fields.model],
    ["Strained triangles", strain.length > 0 && `${strain.filter((one) => one.fields.significant).length} of ${strain.length}`],
    ["Incompatible with the catalogue", known(tie?.incompatible) && `${tie.incompatible} of ${tie.count}, ${when(catalogue.time, catalogue.site)}`],
    ["Homogeneous with the grid", known(tie?.homogeneous) && (tie.homogeneous ? "yes" : "no")],
    ["Catalogue", tie?.problem],
  ];
  return card("The site as a whole", h("span.faint", null, when((test ?? catalogue).time, (test ?? catalogue).site)), facts(rows.filter(([, value]) => value)));
}

const siteOf = (live, route) => live.overview.sites.find((site) => site.site === (route.site ?? site.site));

/** Where the warnings and alarms of the charted stations reached their highest level. */
function marksOf({ alerts, peaks }, { stations }) {
  const own = alerts.filter((alert) => !isFault(alert) && stations.some((one) => one.station === alert.station));
  return own.map((alert) => [seconds(peaks[alert.id].time), peaks[alert.id].level]).filter(([, level]) => level !== "notice");
}

export const siteView = {
  async load({ live, route, data }) {
    const { site } = siteOf(live, route) ?? {};
    const stamp = `${live.status.started} ${live.status.alert_changes}`;
    if (!site) return null;
    const [tests, history] = await Promise.all([get("tests", { site }), data?.stamp === stamp ? data.history : get("alerts", { site, limit: 300 })]);
    return { tests, history, stamp };
  },
  draw(visit) {
    const { live, route, choices, data, charted } = visit;
    const site = siteOf(live, route);
    if (!site) return [empty("The daemon has no such site.")];
    const view = chosen(visit, site);
    const alerts = live.overview.alerts.filter((alert) => alert.site === site.site || !alert.site);
    return [
      hero(live, [site]),
      silenceNotes(live, [site]),
      h("div.columns.alerts-first", { "data-key": "columns" }, planCard(visit, site, view), alertCard("Open alerts", alerts, live, choices, 3)),
      view && chartCard(visit, view, charted),
      toolbar(live, site.site, null, charted),
      stationsCard(site, choices, live.status.time),
      data && h("div.columns", { "data-key": "past" }, historyCard(data.history, live, choices, 3), testsCard(data.tests)),
    ];
  },
  drawn(visit, choose) {
    const site = siteOf(visit.live, visit.route);
    const view = site && chosen(visit, site);
    if (site) loadPlan(visit, site, view, choose);
    if (view) drawCharts(visit, view, { marks: visit.data ? marksOf(visit.data.history, view) : [] }, choose);
  },
};

export const sitesView = {
  draw({ live, choices }) {
    const { sites, alerts } = live.overview;
    const [found, field] = filtered(choices, sites, (site) => site.site);
    const [shown, more] = paged(choices, "site", found, 30);
    const row = (site) => [h("a", { href: placeLink({ site: site.site }) }, site.site), badge(site.standing), tally(site.counts)];
    return [
      hero(live, sites),
      silenceNotes(live, sites),
      h("div.columns", { "data-key": "columns" },
        card("Sites", field, table(["Site", "State", "Stations"], shown.map(row)), more),
        alertCard("Open alerts", alerts, live, choices, 5)),
    ];
  },
};
