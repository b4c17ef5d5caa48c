// One station: its figures, charts, alerts, stream and references.

import { alertCard, historyCard } from "./alerts.js";
import { get } from "./api.js";
import { chartCard, chosen } from "./chart-choices.js";
import { drawCharts } from "./charts.js";
import { localised, minute, seconds, wallText, when, zoneName } from "./clock.js";
import { h } from "./dom.js";
import { NONE, compass, fixed, horizontal, isMoving, known, length, mm, movement, percent, sentences, span } from "./format.js";
import { againstUsual, brief, doubtful, isFaster, pace, presentOf, settled, unverifiedTag } from "./ground.js";
import { banner, doubtLine, forecastNote, instructionLine, lostBanner } from "./hero.js";
import { card, empty, facts, table, tiles } from "./parts.js";
import { placeLink } from "./routes.js";
import { ORDER, present, wordFor } from "./standing.js";
import { drawTrack } from "./track.js";
import { silenceNotes, toolbar } from "./upkeep.js";
import { streamBadge } from "./view-health.js";

async function load({ route: { site, station } }) {
  const [state, history] = await Promise.all([get("station", { site, station }), get("alerts", { site, station, limit: 300 })]);
  return { state, history };
}

function summary({ live, fault }, state, alerts) {
  if (live.problem) return lostBanner(live, present(state));
  if (fault) return banner("silent", `${state.station}: the present state is not known`);
  const { site, station, role, epoch, health, behind } = state;
  const [standing, own] = [present(state), brief(state)];
  const worst = alerts.find((alert) => !alert.old && alert.kind !== "displacement" && !(state.forecast && alert.kind === "acceleration"));
  const paced = (worst?.kind !== "jump" || isFaster(own)) && h("span.pace", null, pace(own)); // a slip has no usual pace
  const remarks = [
    worst && sentences(localised(worst.message, site))[0],
    state.verdict === "moved" && state.measured && [`It is ${movement(settled(own))} from its reference position.`, paced],
    doubtful(own) && doubtLine(doubtful(own)),
    behind && `Its last epoch is ${span(behind)} old, and says nothing of the present.`,
    role !== "base" && state.silent && epoch && "It sends no usable data, so it is not being watched.",
    role !== "base" && !epoch && "It has no epoch yet.",
    health?.problem && `Its stream: ${health.problem}.`,
    epoch?.learning_until && `It has no verdict until its reference period ends, ${when(epoch.learning_until, site)}. Jumps and trigger levels are watched meanwhile.`,
    epoch?.cautious && "Little has been learnt of its noise, so its limits are still wide.",
  ];
  const about = [role === "base" ? "The base of " : role === "object" ? "An object station of " : "A reference station of ", h("a", { href: placeLink({ site }) }, site), "."];
  const title = `${station}: ${wordFor(standing).toLowerCase()}${state.activity === "faster" ? ", faster than usual" : ""}`;
  return banner(standing, standing === "base" ? station : title,
    h("ul", null, remarks.filter(Boolean).map((text) => h("li", null, text)), instructionLine(state.instruction), h("li.faint", null, about)),
    forecastNote([state], live.status.time));
}

function figures(own, time) {
  const now = presentOf(own);
  const [shown, measured, doubt] = [now ?? own, now?.time ?? own.end, now && !now.verified];
  const within = (sigma) => (known(sigma) ? `± ${length(sigma)}` : "");
  const across = known(shown.de) && `${within(shown.se && Math.max(shown.se, shown.sn))} ${compass(shown)}`;
  const usual = againstUsual(own) || (isMoving(own) ? within(own.speed_sigma) : "within its noise");
  const position = (label, value, remark) => [[label, doubt && unverifiedTag()], value, remark, doubt ? ".doubt" : ""];
  const [day, clock] = wallText(seconds(measured), own.site).split("T");
  return tiles([
    position("Horizontal", length(horizontal(shown)), across),
    position("Up", length(shown.du), within(shown.su)),
    ["Speed a day", known(own.speed) ? length(own.speed) : NONE, known(own.speed) && usual, known(own.speed) && isFaster(own) ? ".faster" : ""],
    [now ? "Measured" : "Last epoch", `${span(Math.max(seconds(time) - seconds(measured), 0))} ago`, `${day} ${clock} ${zoneName(measured, own.site)}`],
  ]);
}

function trackCard({ series: [{ station, epochs, now }] }) {
  const track = drawTrack(epochs, station.rebased ? null : now);
  return track && card("Track in plan", h("span.faint", null, "over the charts' period, from ○ to ●; north is up"), track);
}

function aboutCard({ health, measured: epoch, role }) {
  const grid = known(epoch?.grid_x) && `${fixed(epoch.grid_x, 4)}, ${fixed(epoch.grid_y, 4)}`;
  const rows = [
    ["Stream", health ? streamBadge(health) : role === "base" && "none"],
    ["Source", health?.source],
    ["Set-up", health?.warnings],
    ["Data arrived", known(health?.silent_for) && `${span(health.silent_for)} ago`],
    ["Last epoch", epoch && `${when(epoch.end, epoch.site)}, ${epoch.count} solutions`],
    ["Detectable", known(epoch?.detectable_h) && `${length(epoch.detectable_h)} horizontally, ${length(epoch.detectable_v)} vertically`],
    ["Fixed solutions", known(health?.fix_rate) && percent(health.fix_rate)],
    ["Satellites", health?.satellites],
    ["Latitude, longitude", known(epoch?.lat) && `${fixed(epoch.lat, 8)}, ${fixed(epoch.lon, 8)}`],
    ["Height", known(epoch?.height) && `${fixed(epoch.height, 3)} m`],
    ["Grid coordinates", grid || epoch?.grid_problem],
    ["Physical height", known(epoch?.physical_height) && `${fixed(epoch.physical_height, 3)} m ± ${length(epoch.physical_height_sigma)}`],
    ["Horizontal test", known(epoch?.statistic_h) && `${fixed(epoch.statistic_h, 1)} against ${fixed(epoch.critical_h, 1)}`],
    ["Vertical test", known(epoch?.statistic_v) && `${fixed(epoch.statistic_v, 1)} against ${fixed(epoch.critical_v, 1)}`],
  ];
  return card("Stream and position", null, facts(rows.filter(([, value]) => value)));
}

function detectableCard(fields) {
  const scales = Object.keys(fields).filter((key) => key.startsWith("h_")).map((key) => key.slice(2));
  const rows = scales.map((scale) => [scale === "jump" ? "at once" : scale.replace(/(\d)([a-z])/, "$1 $2"), mm(fields[`h_${scale}`]), mm(fields[`v_${scale}`])]);
  return card("The least movement that is found", null, table(["Within", ">Horizontal mm", ">Vertical mm"], rows));
}

function referencesCard({ site, references }) {
  const rows = references.slice(-20).reverse().map((event) => [minute(event.time, site), [localised(event.message, site), event.by && ` (${event.by})`]]);
  return card("References and antenna changes", null, table(["When", "What"], rows));
}

/** From the overview, so that the charts need not wait for the station's own document. */
function siteOf({ live, route }) {
  return live.overview.sites.find((one) => one.site === (route.site ?? one.site) && one.stations.some(({ station }) => station === route.station));
}

function viewOf(visit) {
  const view = siteOf(visit) && chosen(visit, siteOf(visit));
  return view?.stations[0].station === visit.route.station ? view : null;
}

function marksOf({ raised, references }) {
  const rises = raised.map((one) => [seconds(one.time), one.level]).sort((a, b) => ORDER.indexOf(b[1]) - ORDER.indexOf(a[1]));
  return [...references.map((one) => [seconds(one.time), "reference"]), ...rises];
}

export const stationView = {
  load,
  draw(visit) {
    const { live, choices, data, charted } = visit;
    const view = viewOf(visit);
    const charts = view && chartCard(visit, view, charted);
    if (!data) return visit.fault ? [] : [empty("Loading…"), charts];
    const { state, history } = data;
    const own = brief(state);
    const open = live.overview.alerts.filter((alert) => alert.site === state.site && alert.station === state.station);
    return [
      summary(visit, state, open),
      silenceNotes(live, [siteOf(visit)].filter(Boolean), state.station),
      (state.measured || presentOf(own)) && figures(own, live.status.time),
      open.length > 0 && alertCard("Open alerts", open, live, choices, 5),
      charts,
      toolbar(live, state.site, state.station, charted, state.role !== "base"),
      h("div.columns", { "data-key": "columns" },
        h("div.stack", null, historyCard(history, live, choices, 4), state.references.length > 0 && referencesCard(state), aboutCard(state)),
        h("div.stack", null, view && charted && trackCard(charted), state.detectable && detectableCard(state.detectable))),
    ];
  },
  drawn(visit, choose) {
    const [view, state] = [viewOf(visit), visit.data?.state];
    if (view) drawCharts(visit, view, { epoch: state?.measured, marks: state ? marksOf(state) : [] }, choose);
  },
};
