// The daemon, its outputs and its streams.

import { alertCard } from "./alerts.js";
import { get } from "./api.js";
import { when } from "./clock.js";
import { h } from "./dom.js";
import { NONE, bytes, fixed, known, percent, span } from "./format.js";
import { card, empty, filtered, paged, table, tiles } from "./parts.js";
import { placeLink } from "./routes.js";
import { badge } from "./standing.js";

/** A stream's badge, with the place at which its chain is broken. */
export function streamBadge(health) {
  if (!known(health?.connected)) return badge("unknown", "Starting");
  return health.broken_link ? badge("silent", `Broken: ${health.broken_link}`) : badge("stable", "Working");
}

function streamRow(one, many) {
  const remark = [one.problem, one.warnings].filter(Boolean).join(" ");
  return [
    [h("a", { href: placeLink(one) }, many ? `${one.site} / ${one.station}` : one.station), h("small.faint.wide", null, one.source)],
    [streamBadge(one), remark && h("small", null, remark)],
    known(one.silent_for) ? `${span(one.silent_for)} ago` : NONE,
    Math.abs(one.latency) < 10 && known(one.latency) ? `${fixed(one.latency, 1)} s` : span(one.latency),
    percent(one.fix_rate),
    fixed(one.satellites),
    span(one.correction_age),
    ...[one.gaps, one.corrupt, one.reconnects].map((number) => fixed(number)),
  ];
}

function streamsCard(streams, choices, many) {
  const trouble = (one) => (one.broken_link ? 2 : one.warnings ? 1 : 0);
  const [found, field] = filtered(choices, streams, (one) => `${one.site} / ${one.station}`);
  const [shown, more] = paged(choices, "stream", found.sort((a, b) => trouble(b) - trouble(a)), 50);
  const headings = ["Stream", "State", ">Data arrived", ">Latency~", ">Fixed~", ">Satellites~", ">Corrections~", ">Gaps~", ">Corrupt~", ">Reconnects~"];
  return card("Streams", field, table(headings, shown.map((one) => streamRow(one, many))), more);
}

function outputsCard(outputs) {
  const state = (one) => (one.problem ? [badge("warning", "Broken"), h("small", null, one.problem)] : badge("stable", "Working"));
  const rows = outputs.map((one) => [one.label, state(one), fixed(one.waiting), fixed(one.delivered), fixed(one.refused)]);
  return card("Outputs", null, rows.length
    ? table(["Output", "State", ">Waiting", ">Delivered~", ">Refused~"], rows)
    : empty("None is set. Nobody is told of an alert unless they look at this page."));
}

/** An account that is limited to sites is not told these. */
const daemonTiles = (status) => [
  ["Connected", `${status.connected} of ${status.stations}`, `${status.solutions.toLocaleString("en")} solutions`],
  ["Store", bytes(status.store_bytes), `${bytes(status.disk_free)} free`],
  ["Memory", bytes(status.memory), `${percent(status.cpu_seconds / Math.max(status.uptime, 1))} of a core`],
];

export const healthView = {
  load: () => get("streams"),
  draw({ live, choices, data }) {
    const { status, overview } = live;
    const troubles = overview.alerts.filter((alert) => !alert.site);
    return [
      tiles([
        ["Daemon", live.problem ? "No contact" : status.healthy ? "Running" : "In trouble", `version ${status.version}`],
        ["Up for", span(status.uptime), `since ${when(status.started)}`],
        ...(status.sites ? [] : daemonTiles(status)),
      ]),
      troubles.length > 0 && alertCard("The daemon's alerts", troubles, live, choices, 20),
      data && streamsCard(data.streams, choices, overview.sites.length > 1),
      !status.sites && outputsCard(status.outputs),
    ];
  },
};
