// What the ground at a station is doing now: where it is, and how fast it goes against its usual pace.

import { seconds } from "./clock.js";
import { h } from "./dom.js";
import { fixed, isMoving, known, length } from "./format.js";

const FAULTS = ["no_data", "no_fix", "reception", "data_quality", "datum", "output"];
const WORTH_A_WORD = 0.01; // metres between an unverified position and the last epoch

/** Horizontally or vertically, whichever is more: the figure that an alert would give. */
function distance(a, b) {
  const [east, north, up] = ["de", "dn", "du"].map((axis) => (a[axis] ?? 0) - (b[axis] ?? 0));
  return Math.max(Math.hypot(east, north), Math.abs(up));
}

export const isFault = (alert) => FAULTS.includes(alert.kind);
export const isLoss = (alert) => ["no_data", "no_fix"].includes(alert.kind);

/** A station's document in the shape that the overview gives it. */
export const brief = (state) => ({ ...state.measured, ...state });

/** The present position, unless it is from before the last epoch. */
export function presentOf({ now, start }) {
  return known(now?.de) && (!start || seconds(now.time) >= seconds(start)) ? now : null;
}

/** The station with the newest position that can be relied on. */
export function settled(station) {
  const now = presentOf(station);
  return now?.verified ? { ...station, ...now } : station;
}

/** An unverified position that differs from the last epoch. */
export function doubtful(station) {
  const now = presentOf(station);
  return now && !now.verified && distance(now, station) > WORTH_A_WORD ? now : null;
}

/** How far a station has certainly gone since its last epoch, if that is more than its pace and its noise explain. */
export function outrun(station) {
  const now = presentOf(station);
  if (!now?.verified || !known(station.de) || station.rebased) return null;
  const days = (seconds(now.time) - seconds(station.start)) / 86400;
  const far = distance(now, station);
  return far > Math.max(2 * WORTH_A_WORD, 5 * Math.hypot(now.se, now.sn, now.su)) + 2 * (station.speed ?? 0) * days ? far : null;
}

export const unverifiedTag = () => h("span.unverified", { title: "It may be a wrong fix." }, "unverified");

/** `4 times its usual 3.0 mm a day`. */
export function againstUsual(station) {
  const { activity, speed, usual_speed: usual } = station;
  // The pace is the last epoch's, and would play down a slip that has come since.
  if (outrun(station)) return `${length(outrun(station))} further since the last epoch`;
  const rate = usual > 0 && `${length(usual)} a day`;
  const times = speed / usual;
  if (activity === "at_rest") return "at rest";
  if (activity === "steady") return "its usual pace";
  if (activity === "slower") return rate ? `slower than its usual ${rate}` : "slower than usual";
  if (activity !== "faster") return "";
  if (!rate) return known(usual) ? "usually at rest" : "faster than usual";
  return times >= 1.5 && times < 100 ? `${fixed(times, times < 3 ? 1 : 0)} times its usual ${rate}` : `faster than its usual ${rate}`;
}

export const isFaster = (station) => station.activity === "faster" || Boolean(outrun(station));

/** `12 mm a day, 4 times its usual 3.0 mm a day`, or `at rest`; empty if nothing is known. */
export function pace(station) {
  const usual = againstUsual(station);
  if (outrun(station) || station.activity === "at_rest") return usual;
  return [(usual ? known(station.speed) : isMoving(station)) && `${length(station.speed)} a day`, usual].filter(Boolean).join(", ");
}
