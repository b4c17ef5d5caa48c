// The dialog in which alerts are acknowledged, silenced and closed, stations are looked after, and files are fetched.

import { post, save } from "./api.js";
import { dayAfter, fromWallText, isoOf, localised, seconds, wallText, zoneName } from "./clock.js";
import { h } from "./dom.js";
import { count, kindOf } from "./format.js";
import { live, refresh } from "./live.js";
import { choice } from "./parts.js";
import { ORDER } from "./standing.js";

const AT_ONCE = 4;
const DURATIONS = { "1h": "1 hour", "4h": "4 hours", "12h": "12 hours", "1d": "1 day", "7d": "7 days" };
const FORMATS = { html: "Report, to read or print", xlsx: "Workbook (Excel)", csv: "CSV of the epochs" };
const AXES = ["East", "North", "Up"];

const field = (label, control) => h("label", null, label, control);
const row = (...fields) => h("div.row", null, fields);
const note = () => field("Note (optional)", h("textarea", { name: "note", rows: 2, maxlength: 2000 }));
const why = () => field("Reason", h("textarea", { name: "why", rows: 2, maxlength: 2000, required: true }));
const duration = () => field("For", choice({ name: "duration" }, DURATIONS, "1h"));
const date = (label, name, more) => field(label, h("input", { type: "date", name, ...more }));
const day = (time, site) => wallText(time, site).slice(0, 10);

/** From the start of one day to the end of another, on the site's clock. */
function days(first, last, site) {
  if (!first || !last || first > last) throw new Error("give a first day, and a last day that is not before it");
  return [first, dayAfter(last)].map((one) => isoOf(fromWallText(one, site)));
}

async function onAlerts(ids, path, body) {
  const [queue, faults] = [[...ids], []];
  const work = async () => {
    while (queue.length) await post(`alerts/${queue.shift()}/${path}`, body).catch((error) => faults.push(error));
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  if (faults.length) throw new Error(`for ${count(faults.length, "alert")}, ${faults[0].message}`);
}

// `send(values, target)` may return an answer whose `message` is then shown.
const ACTIONS = {
  ack: {
    verb: "Acknowledge",
    about: "Reminders and escalation stop. An alert stays open, and speaks again if it gets worse.",
    fields: () => [note()],
    send: (values, { ids }) => onAlerts(ids, "ack", values),
  },
  silence: {
    verb: "Silence",
    about: "Notifications are held back. Watching goes on, and it is still told if it gets worse.",
    fields: () => [duration(), note()],
    send: (values, { ids }) => onAlerts(ids, "silence", values),
  },
  unsilence: {
    verb: "End the silence",
    title: "End the silence of",
    about: "Notifications go out again.",
    fields: () => [note()],
    send: (values, { ids, site, station }) =>
      ids ? onAlerts(ids, "silence", { ...values, duration: "0s" }) : post("silence", { ...values, site, station, duration: "0s" }),
  },
  resolve: {
    verb: "Close",
    about: "For an alert that no data will end. It does not say that the ground is back, and it returns if its cause lasts.",
    fields: () => [why()],
    send: (values, { ids }) => onAlerts(ids, "resolve", values),
  },
  maintenance: {
    verb: "Silence",
    about: "Nobody is told of its alerts meanwhile, new ones and alarms included. They still show here.",
    fields: () => [duration(), note()],
    send: (values, { site, station }) => post("silence", { ...values, site, station }),
  },
  offset: {
    verb: "Record",
    title: "Record an antenna change at",
    about: "Give the new antenna less the old. If you leave all three empty, the step is measured from the data, "
      + "and any real movement at that moment is lost with it.",
    fields: ({ site }) => [
      row(AXES.map((axis) => field(`${axis}, mm`, h("input", { type: "number", step: "any", name: axis.toLowerCase() })))),
      field(`When (${zoneName(live.status.time, site)}; empty is now)`, h("input", { type: "datetime-local", name: "at" })),
      why(),
    ],
    send({ east, north, up, at, ...words }, { site, station }) {
      const [e, n, u] = [east, north, up].map((mm) => (mm === "" ? null : mm / 1000));
      return post("offset", { ...words, site, station, east: e, north: n, up: u, at: at && isoOf(fromWallText(at, site)) });
    },
  },
  reference: {
    verb: "Set",
    title: "Set a new reference for",
    about: "Its movement alerts end, and its displacement counts from zero again; the total is kept. "
      + "Name past days on which it was calm, or leave them empty to learn from now on.",
    fields: () => [row(date("First day", "first"), date("Last day", "last")), why()],
    send: ({ first, last, ...words }, { site, station }) =>
      post("reference", { ...words, site, station, period: first || last ? days(first, last, site).join("/") : null }),
  },
  download: {
    verb: "Download",
    about: "In millimetres, and on the site's clock.",
    unsigned: true,
    fields: ({ site, from, to = seconds(live.status.time) }) => [
      row(
        date("First day", "first", { required: true, value: day(Number(from ?? to - 30 * 86400), site) }),
        date("Last day", "last", { required: true, value: day(to - 1, site) })),
      field("As", choice({ name: "format" }, FORMATS, "html")),
    ],
    send({ first, last, format }, { site, station }) {
      const [from, to] = days(first, last, site);
      return save("download", { site, station, format, from, to });
    },
  },
};

const dialog = document.getElementById("action");
let pending = null;

/** A browser may forbid storage; the name is then typed each time. */
function remembered(name) {
  try {
    if (name) localStorage.setItem("name", name);
    return localStorage.getItem("name");
  } catch {
    return null;
  }
}

const alertsOf = (ids) => live.overview.alerts.filter((alert) => ids?.includes(alert.id));

function signature() {
  const { shared_login: shared, user } = live.status;
  if (!shared) return h("p.faint", null, `It is logged under your account, ${user}.`);
  return field("Your name", h("input", { name: "by", required: true, maxlength: 200, autocomplete: "name", value: remembered() ?? user }));
}

function subject({ ids, site, station }) {
  if (!ids) return station ?? site;
  const [first] = alertsOf(ids);
  return first && ids.length === 1 ? `${first.station ?? first.site ?? "the daemon"}: ${kindOf(first)}` : count(ids.length, "alert");
}

/** `target` has the `ids` of alerts, or a `site` and perhaps a `station`. */
export function begin(name, target) {
  const action = ACTIONS[name];
  pending = { name, target, seen: alertsOf(target.ids) };
  dialog.replaceChildren(h("form", null,
    h("h2", { id: "action-title" }, `${action.title ?? action.verb} ${subject(target)}`),
    h("p.faint", null, action.about),
    action.fields(target),
    !action.unsigned && signature(),
    h("p.error", { role: "alert" }),
    h("div.buttons", null, h("button", { type: "button", "data-action": "cancel" }, "Cancel"), h("button.primary", null, action.verb))));
  dialog.showModal();
}

export const isAction = (name) => Object.hasOwn(ACTIONS, name);
export const cancel = () => dialog.close();

/** What was seen when the dialog opened is what is acknowledged. A warning may have become an alarm meanwhile. */
function newsSince(seen) {
  for (const alert of alertsOf(seen.map((one) => one.id))) {
    const before = seen.find((one) => one.id === alert.id);
    if (ORDER.indexOf(alert.level) < ORDER.indexOf(before.level)) return `It has just risen to ${alert.level}. ${alert.message}`;
    if (alert.change === "worsened" && alert.revision > before.revision) return `It has just got worse. ${alert.message}`;
  }
  return null;
}

dialog.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [form, { name, target, seen }] = [event.target, pending];
  const [error, go] = [".error", ".primary"].map((part) => form.querySelector(part));
  const news = name !== "unsilence" && newsSince(seen);
  pending.seen = alertsOf(target.ids);
  error.textContent = news ? `${news} Press again to go on.` : "";
  if (news) return;
  const values = Object.fromEntries([...new FormData(form)].map(([key, value]) => [key, value.trim()]));
  remembered(values.by);
  go.disabled = true;
  try {
    const answer = await ACTIONS[name].send(values, target);
    if (!form.isConnected) return; // cancelled, and another was begun
    if (!answer?.message) return dialog.close();
    const close = h("button.primary", { type: "button", "data-action": "cancel" }, "Close");
    form.replaceChildren(form.firstChild, h("p", { role: "status" }, `Done. ${localised(answer.message, target.site)}`), h("div.buttons", null, close));
    close.focus();
  } catch (fault) {
    error.textContent = `${fault.unanswered && name !== "download" ? "It may not have been done" : "Not done"}: ${fault.message}.`;
  } finally {
    go.disabled = false;
    refresh();
  }
});
