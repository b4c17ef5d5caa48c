// The first five seconds: is anything moving, where, and is the system alive?

import { localised, minute, seconds, when } from "./clock.js";
import { h } from "./dom.js";
import { count, length, movement, percent, sentences, some, span } from "./format.js";
import { doubtful, isFaster, isFault, isLoss, pace, presentOf, settled, unverifiedTag } from "./ground.js";
import { placeLink } from "./routes.js";
import { badge, counted, icon, newsFirst, tally } from "./standing.js";

const NAMED = 3;

const having = (stations, ...standings) => stations.filter((one) => standings.includes(one.standing));
const names = (stations) => some(stations.map((one) => one.label));
const latest = (times) => times.filter(Boolean).sort().at(-1);
const whole = (text) => h("span.whole", null, text);
const line = (...content) => h("li", null, content);
const nameOf = (station) => h("a", { href: placeLink(station) }, station.label);
const gist = (alert) => sentences(localised(alert.message, alert.site))[0];

function headline(standing, moves, faster) {
  return {
    alarm: faster ? "Alarm: faster than usual at " : moves ? "Alarm: movement at " : "Alarm at ",
    moved: faster ? "Faster than usual at " : "Movement at ",
    warning: "Warning at ",
    suspect: "Possible movement at ",
    silent: "Data is missing at ",
    unknown: "Not all is judged at ",
    creeping: "Known creep, no faster than usual, at ",
    settled: "Known movement, now at rest, at ",
    notice: "A notice at ",
    learning: "Still learning at ",
    behind: "No movement in old data at ",
    stable: "No movement at ",
    base: "Only a base at ",
  }[standing];
}

function stationLine(station, alerts) {
  const own = alerts.filter((alert) => alert.site === station.site && alert.station === station.station && !isLoss(alert));
  // Without a present position, a young alert is newer than the last epoch, whose numbers would play it down.
  const jump = !presentOf(station)?.verified && own.find((alert) => alert.kind === "jump" && alert.level !== "notice" && alert.started > station.end);
  const newer = station.verdict === "moved" ? jump : own[0];
  if (newer) return line(nameOf(station), " ", gist(newer).replace(`${station.station} `, (head, at) => (at ? head : "")));
  const sudden = own.find((alert) => alert.kind === "jump" && alert.level !== "notice" && !alert.old);
  const past = station.known_movement && own.find((alert) => alert.kind === "limit" && alert.level !== "notice");
  const remarks = [
    sudden && `a sudden slip at ${when(sudden.started, station.site)}`,
    (!sudden || isFaster(station)) && pace(station),
    own.some((alert) => alert.kind === "acceleration") && "speeding up",
    station.silent && "when last measured",
  ];
  return line(nameOf(station), " ", movement(settled(station)), h("span.pace", null, remarks.filter(Boolean).join(", ")), past && `; past its ${past.level} level`);
}

export const doubtLine = (now) => [unverifiedTag(), ` The newest position is ${movement(now)}. It may be a wrong fix.`];

function calmLine(stations) {
  const sizes = stations.map((one) => one.detectable_h).filter(Boolean);
  const reach = sizes.length > 0 && ` A lasting movement of ${length(Math.max(...sizes))} horizontally would be found.`;
  return line(stations.length > 1 ? `All ${stations.length} stations are stable.` : "The station is stable.", reach);
}

function lines(stations, alerts, todo) {
  const loud = having(stations, "alarm", "moved", "warning", "suspect");
  const known = having(stations, "creeping", "settled");
  const [silent, unknown, learning] = ["silent", "unknown", "learning"].map((one) => having(stations, one));
  const unwatched = [...loud.filter((one) => one.silent), ...silent];
  const paused = stations.filter((one) => one.receiving === false && !one.silent); // not yet long enough for an alert
  const behind = stations.filter((one) => one.behind).sort((a, b) => b.behind - a.behind);
  const rovers = stations.filter((one) => one.role !== "base");
  const told = (alert) => [...loud, ...stations.filter(doubtful)].some((one) => one.site === alert.site && one.station === alert.station);
  const others = alerts.filter((alert) => !alert.old && !told(alert) && !(isLoss(alert) && alert.station));
  const until = when(latest(learning.map((one) => one.learning_until)), learning[0]?.site);
  return [
    loud.slice(0, NAMED).map((one) => stationLine(one, alerts)),
    loud.length > NAMED && line(`Also ${names(loud.slice(NAMED))}.`),
    loud.length > 0 && todo,
    stations.filter((one) => !one.silent && doubtful(one)).slice(0, NAMED).map((one) => line(nameOf(one), " ", doubtLine(doubtful(one)))),
    others.slice(0, loud.length < NAMED ? 2 : 1).map((alert) => line(gist(alert))),
    !loud.length && known.slice(0, NAMED).map((one) => stationLine(one, alerts)),
    known.length > (loud.length ? 0 : NAMED) && line(`${loud.length ? "Known, and no faster than usual:" : "Also"} ${names(known.slice(loud.length ? 0 : NAMED))}.`),
    unwatched.length > 0 && line(h("strong", null, "Not watched: "), `no usable data from ${names(unwatched)}.`),
    paused.length > 0 && line(h("strong", null, "Nothing is arriving "), `from ${names(paused)} just now.`),
    !loud.length && todo,
    behind.length > 0 && line(h("strong", null, "Behind: "), `the last epoch of ${names(behind)} is ${behind.length > 1 ? "up to " : ""}${span(behind[0].behind)} old.`),
    unknown.length > 0 && line(`No verdict yet for ${names(unknown)}.`, unknown.every((one) => !one.end) && " Waiting for the first epoch to end."),
    learning.length > 0 && line(`No verdict at ${names(learning)} until the reference period ends, ${until}. Jumps and trigger levels are watched meanwhile.`),
    rovers.length > 0 && rovers.every((one) => one.standing === "stable") && calmLine(rovers),
  ];
}

export const instructionLine = (text, site) => text && h("li.instruction", null, h("strong", null, site ? `What to do at ${site}: ` : "What to do: "), text);

/** The forecast that leaves the least time. */
export function forecastNote(stations, now) {
  const byEarliest = (a, b) => seconds(a.forecast.earliest) - seconds(b.forecast.earliest);
  const [first] = stations.filter((one) => one.forecast).sort(byEarliest);
  if (!first) return null;
  const { failure, earliest, latest: last, confidence, time } = first.forecast;
  const left = seconds(failure) - seconds(now);
  return h("div.forecast", null,
    h("span", null, `If the trend holds, failure at ${first.station}`, left > 0 && [" in about ", whole(span(left))]),
    h("strong", null, when(failure, first.site)),
    h("span", null, `${percent(confidence)} between `, whole(minute(earliest, first.site)), " and ", whole(minute(last, first.site))),
    h("span.faint", null, `It can come sooner. Made ${when(time, first.site)}.`));
}

function system({ status, overview }, stations) {
  const streams = stations.filter((one) => one.receiving !== null);
  const receiving = streams.filter((one) => one.receiving).length;
  const troubles = overview.alerts.filter((alert) => !alert.site);
  const newest = latest(stations.map((one) => presentOf(one)?.time ?? one.end));
  const age = newest && seconds(status.time) - seconds(newest);
  const current = stations.some((one) => one.end && !one.silent && !one.behind);
  const fault = (!overview.store_readable && "The store cannot be read.") || troubles[0]?.message || (!status.healthy && "It cannot store its results.");
  const check = (good, text, bad = "warning") => h("a", { href: "#health" }, icon(good ? "stable" : bad), text);
  return h("div.system", null,
    check(!fault, fault ? `Daemon in trouble: ${fault}` : "Daemon running", troubles[0]?.level),
    check(receiving === streams.length && receiving > 0, `${receiving} of ${count(streams.length, "stream")} receiving`),
    newest && check(current, `Newest position ${age < 90 ? `${span(Math.max(age, 0))} old` : `${when(newest, stations[0].site)}, ${span(age)} ago`}`));
}

export function banner(standing, title, ...body) {
  return h(`section.hero.${standing}`, { "data-key": "hero" }, icon(standing), h("h1", null, title), body);
}

export function lostBanner(live, standing) {
  const since = when(new Date(Math.min(live.heard, live.fetched)).toISOString());
  return banner("silent", "The present state is not known", h("ul", null, line(`What follows is from ${since}, when it was `, badge(standing))));
}

/** For one site or all of them, which come worst first. */
export function hero(live, sites) {
  const { standing } = sites[0];
  if (live.problem) return lostBanner(live, standing);
  const label = (site, one) => (sites.length > 1 ? `${site} / ${one.station}` : one.station);
  const stations = sites.flatMap(({ site, stations: own }) => own.map((one) => ({ ...one, site, label: label(site, one) })));
  stations.sort(newsFirst);
  const shown = new Set(sites.map((site) => site.site));
  const alerts = live.overview.alerts.filter((alert) => shown.has(alert.site));
  const worst = sites.filter((site) => site.standing === standing).map((site) => site.site);
  const where = worst.length > 2 && worst.length === sites.length ? `all ${sites.length} sites` : some(worst, 2);
  const ofSensor = (alert) => alert.station && !stations.some((one) => one.station === alert.station);
  const moves = alerts.some((alert) => alert.level === "alarm" && !isFault(alert) && !alert.old && !ofSensor(alert));
  const faster = having(stations, standing).some((one) => one.activity === "faster");
  const todo = sites.filter((site) => site.instruction).slice(0, NAMED).map((site) => instructionLine(site.instruction, sites.length > 1 && site.site));
  return banner(standing, [headline(standing, moves, faster), whole(where)],
    h("ul", null, lines(stations, alerts, todo), line(tally(counted(stations)))),
    forecastNote(stations, live.status.time),
    system(live, stations));
}
