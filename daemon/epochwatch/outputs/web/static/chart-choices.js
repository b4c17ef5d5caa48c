// What the charts are to show, as the user has chosen it; and the controls for that.

import { dayAfter, fromWallText, seconds, wallText } from "./clock.js";
import { h } from "./dom.js";
import { bearing, horizontal, known } from "./format.js";
import { presentOf } from "./ground.js";
import { card, choice } from "./parts.js";

const DAY = 86400;
export const RANGES = {
  "6h": ["6 h", DAY / 4], "1d": ["Day", DAY], "7d": ["Week", 7 * DAY], "30d": ["Month", 30 * DAY],
  "6m": ["6 months", 183 * DAY], "1y": ["Year", 365.25 * DAY], all: ["All", Infinity],
};
const SHOWS = { horizontal: "Horizontal and up", bearing: "Along a bearing", axes: "East, north and up" };
const ORIGINS = { reference: "From the reference", total: "In total", start: "In this period" };
const MOST_STATIONS = 8;
const AT_FIRST = 4; // of a site's stations

const among = (options, value, otherwise) => (Object.hasOwn(options, value) ? value : otherwise);
const number = (text) => (text !== "" && known(text) && Math.abs(text) < 1e11 ? Number(text) : null);

/** The newest moment of which some stations know. A span counts back from it, so old recordings show as they should. */
export const newest = (stations) => Math.max(...stations.flatMap((one) => [presentOf(one)?.time, one.end]).map(seconds).filter(Boolean));

function stationsOf({ choices, route }, site) {
  const measured = site.stations.filter((one) => one.end);
  if (!choices.with && !route.station && measured.length) {
    // Chosen once, so that lines and colours do not change under the reader.
    const objects = measured.filter((one) => one.role === "object");
    choices.with = (objects.length ? objects : measured).slice(0, AT_FIRST).map((one) => one.station);
  }
  const names = [...new Set([route.station, ...(choices.with ?? [])])];
  return names.map((name) => measured.find((one) => one.station === name)).filter(Boolean).slice(0, MOST_STATIONS);
}

/** Null while no station has an epoch. `from` and `to` are POSIX seconds; `live` is whether it follows the data. */
export function chosen(visit, site) {
  const { choices, route } = visit;
  const stations = stationsOf(visit, site);
  if (!stations.length) return null;
  const [from, to] = [number(choices.from), number(choices.to)];
  const fixed = known(from) && known(to) && from < to;
  const range = among(RANGES, choices.range, site.epoch_length >= DAY ? "all" : route.station ? "30d" : "6m");
  const last = Math.max(...stations.map((one) => seconds(one.end)));
  const furthest = stations.reduce((a, b) => (horizontal(b) > horizontal(a) ? b : a));
  choices.facing ??= known(furthest.de) ? Math.round(bearing(furthest)) % 360 : 0;
  return {
    site,
    stations,
    ...(fixed ? { from, to, live: false } : { from: last - RANGES[range][1], to: newest(stations), live: true, range }),
    show: among(SHOWS, choices.show, "horizontal"),
    origin: among(ORIGINS, choices.origin, route.station ? "reference" : "total"),
    bearing: number(choices.bearing) ?? choices.facing,
  };
}

/** The choices that a change of one of the two dates makes. The last day counts in whole. */
export function datesChosen(form, site) {
  const [first, last] = ["first", "last"].map((name) => form.querySelector(`[data-date="${name}"]`).value);
  const whole = first >= "1900" && last >= first && last < "2200"; // a year is 0002 while it is being typed
  return whole ? { from: fromWallText(first, site), to: fromWallText(dayAfter(last), site) } : null;
}

function stationChips({ route }, { site, stations }) {
  const shown = stations.map((one) => one.station);
  const others = site.stations.filter((one) => one.end && !shown.includes(one.station)).map((one) => one.station).sort();
  const chip = (name, at) => {
    const content = [h("span.swatch", { style: `background: var(--line-${at})` }), name];
    const fixed = name === route.station || shown.length === 1;
    return fixed ? h("span.chip", null, content) : h("button.chip", { "data-action": "drop", "data-name": name, "aria-label": `Remove ${name}` }, content, " ×");
  };
  const adding = h("select", { "data-choice": "add", "aria-label": "Add a station", "data-key": `add ${shown}` },
    h("option", { value: "" }, "Add a station…"), others.map((name) => h("option", { value: name }, name)));
  return [shown.map(chip), others.length > 0 && shown.length < MOST_STATIONS && adding];
}

/** `period` is the time that the charts really span, once they have loaded. */
export function chartCard(visit, view, period) {
  const { site } = view.site;
  const ranges = Object.entries(RANGES).map(([range, [text]]) =>
    h("button", { "data-action": "range", "data-range": range, "aria-pressed": String(range === view.range) }, text));
  const date = (name, label, time) => h("input", { type: "date", "data-date": name, "aria-label": label, value: known(time) && wallText(time, site).slice(0, 10) });
  return card("Movement", h("div.buttons", null,
      h("div.segments", null, ranges),
      h("div.dates", { "data-site": site }, date("first", "First day", period?.from), "to", date("last", "Last day", period && period.to - 1))),
    h("div.buttons.controls", null,
      h("div.buttons", null, stationChips(visit, view)),
      h("div.buttons", null,
        choice({ "data-choice": "show", "aria-label": "Components" }, SHOWS, view.show),
        view.show === "bearing" && h("label.bearing", null,
          h("input", { type: "number", min: 0, max: 360, "data-choice": "bearing", "aria-label": "Bearing", value: view.bearing }), "°"),
        choice({ "data-choice": "origin", "aria-label": "Counted from" }, ORIGINS, view.origin))),
    h("div.charts", { id: "charts", "data-key": "charts", "data-keep": true }));
}
