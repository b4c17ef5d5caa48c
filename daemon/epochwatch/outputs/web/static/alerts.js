// Alerts as stories: one station's alerts about one event together, with their evidence and their buttons.

import { localised, seconds, when } from "./clock.js";
import { h } from "./dom.js";
import { NONE, fixed, kindOf, known, length, sentences, span, words } from "./format.js";
import { isFault } from "./ground.js";
import { card, empty, facts, paged } from "./parts.js";
import { placeLink } from "./routes.js";
import { ORDER, badge } from "./standing.js";
import { mayChange } from "./upkeep.js";

const perDay = (value) => `${length(value)} a day`;
const three = (values) => values.map(length).join(", ");
const time = (value, alert) => when(typeof value === "number" ? new Date(value * 1000).toISOString() : value, alert.site);
// A sensor's figures are in its own unit, which its message names.
const level = (value, alert) => (alert.sensor ? plain : alert.kind === "velocity" ? perDay : length)(value);

const EVIDENCE = {
  de: ["East", length],
  dn: ["North", length],
  du: ["Up", length],
  shift: ["East, north, up", three],
  sigma: ["Standard deviation", (value, alert) => (Array.isArray(value) ? three(value) : level(value, alert))],
  value: ["Measured", level],
  threshold: ["Trigger level", level],
  scale: ["Averaged over", span],
  window: ["Averaged over", span],
  score: ["Against the critical value", (value) => `${fixed(value, 2)} times`],
  speed: ["Speed", perDay],
  speed_sigma: ["Its standard deviation", perDay],
  speed_before: ["Speed before", perDay],
  usual_speed: ["Usual speed", perDay],
  recent_rain: ["Rain in the last 24 h", length],
  since: ["Since", time],
  earliest: ["Failure, at the earliest", time],
  failure: ["Failure, most likely", time],
  latest: ["Failure, at the latest", time],
};

function plain(value) {
  if (!known(value)) return NONE;
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return String(Number(value.toPrecision(12)));
  if (Array.isArray(value)) return value.map(plain).join(", ");
  return typeof value === "string" ? value : Object.entries(value).map(([key, item]) => `${key}: ${plain(item)}`).join("; ");
}

function part(alert, lead, button) {
  const rows = Object.entries(alert.evidence).filter(([, value]) => known(value)).map(([key, value]) => {
    const [label, write] = Object.hasOwn(EVIDENCE, key) ? EVIDENCE[key] : [words(key), plain];
    return [label, write(value, alert)];
  });
  const [first, rest] = sentences(localised(alert.message, alert.site));
  const closable = alert.state === "firing" && !["no_data", "no_fix"].includes(alert.kind);
  return h("div.part", { "data-key": alert.id },
    h("p", null, h("strong", null, `${words(alert.kind)}, ${alert.peak}, from ${when(alert.started, alert.site)}. `), alert !== lead && `${first} `, rest),
    facts([...rows, ["Alert", alert.id]]),
    closable && button("resolve", "Close…", [alert]));
}

function ending(alert) {
  const who = alert.evidence.ended_by;
  const doubt = isFault(alert) ? "the fault is mended" : "the ground is back";
  return who ? `Ended by ${who}, ${when(alert.time, alert.site)}. That does not say that ${doubt}.` : `Resolved ${when(alert.time, alert.site)}.`;
}

const rank = (alert) => ORDER.indexOf(alert.peak);

/** Which alert speaks for a story: news before what is known, the gravest, one that nobody has taken on, the newer. */
const byNews = (a, b) =>
  Boolean(a.old) - Boolean(b.old) || rank(a) - rank(b) || Boolean(a.acknowledged_by) - Boolean(b.acknowledged_by) || seconds(b.time) - seconds(a.time);

function story(parts, live) {
  const { status, overview } = live;
  const sensors = overview.sites.find((one) => one.site === parts[0].site)?.sensors ?? [];
  const sensor = sensors.some((one) => one.name === parts[0].station);
  const alerts = parts.map((alert) => ({ peak: alert.level, ...alert, sensor }));
  const [lead] = [...alerts].sort(byNews);
  const { site, station } = lead;
  const open = lead.state === "firing";
  const silenced = alerts.filter((alert) => open && alert.silenced_until && seconds(alert.silenced_until) > seconds(status.time));
  const waiting = alerts.filter((alert) => !alert.acknowledged_by);
  const place = [(overview.sites.length > 1 || !station) && site, station].filter(Boolean).join(" / ");
  const button = (action, text, some, style = "") =>
    mayChange(live) && h(`button${style}`, { "data-action": action, "data-ids": some.map((one) => one.id).join(" ") }, text);
  const marks = [
    !open && ending(alerts.reduce((a, b) => (seconds(b.time) > seconds(a.time) ? b : a))),
    open && lead.change === "worsened" && `It got worse at ${when(lead.time, site)}.`,
    open && lead.evidence.highest_level && lead.evidence.highest_level !== lead.level && `It was at ${lead.evidence.highest_level} before.`,
    lead.acknowledged_by && `Acknowledged by ${lead.acknowledged_by}, ${when(lead.acknowledged_at, site)}.`,
    silenced.includes(lead) && `Silenced until ${when(lead.silenced_until, site)}.`,
    open && lead.explained_by && "Its base or link is down.",
    lead.note && `“${lead.note}”`,
  ].filter(Boolean);
  const since = open ? lead.started : alerts.map((alert) => alert.started).sort()[0]; // a slip is not as old as the creep
  return h("article.alert", { "data-key": open ? storyKey(lead) : lead.id, "data-state": lead.old ? "known" : lead.state },
    h("header", null,
      badge(lead.peak),
      h("h3", null, h("a", { href: placeLink(sensor ? { site } : lead) }, place || "Daemon"), ` · ${[...new Set([lead, ...alerts].map(kindOf))].join(", ")}`),
      h("span.faint", null, `${open ? "since" : "from"} ${when(since, site)}`)),
    h("p", null, sentences(localised(lead.said ?? lead.message, site))[0]),
    marks.length > 0 && h("p.marks", null, marks.join(" ")),
    h("footer", { "data-key": "footer" },
      h("details", null,
        h("summary", null, alerts.length > 1 ? `Evidence of its ${alerts.length} alerts` : "Evidence"),
        alerts.map((alert) => part(alert, lead.said ? null : lead, button))),
      open && h("div.buttons", null,
        silenced.length === alerts.length ? button("unsilence", "End silence", alerts) : button("silence", "Silence", alerts),
        waiting.length > 0 && button("ack", "Acknowledge", waiting, ".primary"))));
}

const storyKey = (alert) => (isFault(alert) ? alert.id : JSON.stringify([alert.site, alert.station]));

/** Open alerts, which come the most urgent first, by story. */
export function openStories(alerts) {
  const found = new Map();
  for (const alert of alerts) found.set(storyKey(alert), [...(found.get(storyKey(alert)) ?? []), alert]);
  return [...found.values()];
}

function storyCard(title, aside, stories, live, choices, size) {
  const [shown, more] = paged(choices, title, stories, size);
  return card(title, aside, stories.length ? h("div.alerts", null, shown.map((one) => story(one, live)), more) : empty("None."));
}

export function alertCard(title, alerts, live, choices, size) {
  const waiting = alerts.filter((alert) => !alert.acknowledged_by);
  const ids = waiting.map((alert) => alert.id).join(" ");
  const all = mayChange(live) && openStories(waiting).length > 1 && h("button", { "data-action": "ack", "data-ids": ids }, "Acknowledge all");
  return storyCard(title, all, openStories(alerts), live, choices, size);
}

/** From an answer of `alerts`: those that have ended, each at the highest level that it reached. */
export function historyCard({ alerts, stories, peaks }, live, choices, size) {
  const atItsPeak = (alert) => ({ ...alert, peak: peaks[alert.id].level, said: peaks[alert.id].message });
  const ended = new Map(alerts.filter((alert) => alert.state === "resolved").map((alert) => [alert.id, atItsPeak(alert)]));
  const told = stories.map((ids) => ids.map((id) => ended.get(id)).filter(Boolean)).filter((some) => some.length);
  return storyCard("Past alerts", null, told, live, choices, size);
}
