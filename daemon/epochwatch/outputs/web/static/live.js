// Keeps the daemon's state fresh, and knows when it is not.

import { get } from "./api.js";
import { learnZones } from "./clock.js";
import { presented } from "./standing.js";

const PULSE = 1000;
const PULSE_PATIENCE = 5000;
const AFTER_RESULTS = 2000; // an alert is fetched at once; other results at most this often
const ANYWAY = 3000; // present positions and the streams' health change without any result
const STALE = 20000;

/** `problem` is null only while `status` and `overview` are both fresh. Times are this device's, in ms. */
export const live = { status: null, overview: null, problem: null, heard: 0, fetched: 0 };

let shown = null; // the status that the overview is at least as new as
let fetching = false;
let pulseProblem = null;
let overviewProblem = null;
let listener = () => {};

function tell(changed) {
  // A hidden tab's timers are slowed, so there age proves nothing.
  const old = live.fetched && !document.hidden && Date.now() - Math.min(live.heard, live.fetched) > STALE;
  live.problem = pulseProblem ?? overviewProblem ?? (old ? "waiting for the daemon's answer" : null);
  listener(changed);
}

function isDue({ started, alert_changes, results }) {
  if (!shown || started !== shown.started || alert_changes !== shown.alert_changes) return true;
  return Math.abs(Date.now() - live.fetched) > (results === shown.results ? ANYWAY : AFTER_RESULTS);
}

export async function refresh() {
  if (fetching) return;
  fetching = true;
  const { status } = live;
  try {
    live.overview = presented(await get("overview"));
    learnZones(live.overview.sites);
    [shown, live.fetched, overviewProblem] = [status, Date.now(), null];
  } catch (error) {
    overviewProblem = error.message;
  }
  fetching = false;
  tell(!overviewProblem);
}

async function pulse() {
  try {
    live.status = await get("status", {}, PULSE_PATIENCE);
    [live.heard, pulseProblem] = [Date.now(), null];
    if (isDue(live.status)) refresh();
  } catch (error) {
    pulseProblem = error.message;
  }
  setTimeout(pulse, PULSE);
  tell(false);
}

/** `onNews(changed)` is called every second, and with true whenever there is a new overview. */
export function watch(onNews) {
  listener = onNews;
  document.addEventListener("visibilitychange", () => tell(false));
  pulse();
}
