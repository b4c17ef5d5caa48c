// Chooses the view, and draws it again when the daemon has news or the user acts.

import { begin, cancel, isAction } from "./actions.js";
import { openStories } from "./alerts.js";
import { datesChosen } from "./chart-choices.js";
import { dropCharts } from "./charts.js";
import { seconds, wallText, zoneName } from "./clock.js";
import { h, show } from "./dom.js";
import { span } from "./format.js";
import { live, watch } from "./live.js";
import { currentRoute, keepInAddress } from "./routes.js";
import { icon, wordFor } from "./standing.js";
import { alertsView } from "./view-alerts.js";
import { healthView } from "./view-health.js";
import { siteView, sitesView } from "./view-sites.js";
import { stationView } from "./view-station.js";

const VIEWS = new Map(Object.entries({ site: siteView, station: stationView, alerts: alertsView, health: healthView }));
const [bar, contact, main] = ["bar", "contact", "view"].map((id) => document.getElementById(id));

// What belongs to one stay in one view: its route, the user's choices in it, and what it has loaded.
function newVisit() {
  const [route, choices] = currentRoute();
  return { live, route, choices: { ...choices, more: {}, filter: "" }, data: null, fault: null };
}

let visit = newVisit();
let wasLost = false;

const viewWidth = () => Math.max(main.clientWidth - 2 * parseFloat(getComputedStyle(main).paddingLeft), 280);
const currentView = () => VIEWS.get(visit.route.view) ?? (live.overview.sites.length > 1 ? sitesView : siteView);

function drawFrame() {
  const { overview, status, problem } = live;
  const alerts = overview?.alerts ?? [];
  const standing = overview?.sites[0].standing;
  const here = ["alerts", "health"].includes(visit.route.view) ? visit.route.view : "";
  const site = visit.route.site ?? (new Set(overview?.sites.map((one) => one.time_zone)).size === 1 ? overview.sites[0].site : null);
  const clock = status && `${wallText(seconds(status.time), site).slice(11)} ${zoneName(status.time, site)}`;
  const tab = (view, ...text) => h("a", { href: `#${view}`, "aria-current": view === here && "page" }, text);
  show(bar, [
    h("a.brand", { href: "#" }, h("img", { src: "static/icon.svg", alt: "" }), h("span.wide", null, "epochwatch")),
    h("nav", null,
      tab("", "Overview"),
      tab("alerts", "Alerts", alerts.length > 0 && h(`span.count.${alerts[0].old ? "creeping" : alerts[0].level}`, null, openStories(alerts).length)),
      tab("health", "Health")),
    h("span.pulse", null, icon(problem ? "silent" : "stable"), problem ? "Lost" : ["Live", h("span.wide.faint", null, clock)]),
    status?.user && h("span.wide.faint.account", null, `${status.user}, ${status.role}`),
  ]);
  const age = live.fetched > 0 && ` This page is ${span((Date.now() - Math.min(live.heard, live.fetched)) / 1000)} old, and the stations may be unwatched.`;
  show(contact, [problem && h("p", null, h("strong", null, "No contact: "), `${problem}.`, h("span", { "aria-hidden": "true" }, age))]);
  document.body.classList.toggle("lost", Boolean(problem));
  document.title = [problem ? "No contact" : standing && wordFor(standing), "epochwatch"].filter(Boolean).join(" · ");
}

/** `fully`: also what the view draws or fetches by itself, such as its charts. */
function drawView(fully = true) {
  if (!live.overview) return;
  const view = currentView();
  const fault = visit.fault && !live.problem && h("p.card.error", { "data-key": "fault" }, `This view could not be brought up to date: ${visit.fault}.`);
  visit.width = viewWidth();
  show(main, [fault, view.draw(visit)]);
  const own = visit;
  if (fully) view.drawn?.(own, (choices) => own === visit && (choices ? choose(choices) : drawView(false)));
}

/** One load at a time for a visit; what is asked for meanwhile follows it. */
async function loadView(own = visit) {
  if (!live.overview) return;
  own.again = own.loading;
  if (own.loading || !currentView().load) return;
  own.loading = true;
  try {
    [own.data, own.fault] = [await currentView().load(own), null];
  } catch (error) {
    own.fault = error.message;
  }
  own.loading = false;
  if (own !== visit) return;
  drawView();
  if (own.again) loadView();
}

function choose(choices) {
  Object.assign(visit.choices, choices);
  drawView();
  if (!("filter" in choices || "more" in choices)) keepInAddress(visit.route, visit.choices);
}

document.addEventListener("click", (event) => {
  const { action, ids, list, choice, range, name, ...place } = event.target.closest("[data-action]")?.dataset ?? {};
  const { choices } = visit;
  if (isAction(action)) begin(action, { ...place, ids: ids?.split(" ") });
  else if (action === "cancel") cancel();
  else if (action === "more") choose({ more: { ...choices.more, [list]: (choices.more[list] ?? 0) + 1 } });
  else if (action === "toggle") choose({ [choice]: !choices[choice] });
  else if (action === "range") choose({ range, from: null, to: null });
  else if (action === "drop") choose({ with: choices.with.filter((one) => one !== name) });
});
main.addEventListener("input", ({ target }) => target.type === "search" && choose({ filter: target.value }));
main.addEventListener("change", ({ target: { dataset, value, parentElement } }) => {
  const dates = dataset.date && datesChosen(parentElement, parentElement.dataset.site);
  if (dates) choose({ ...dates, range: null });
  else if (dataset.choice === "add") choose({ with: [...(visit.choices.with ?? []), value] });
  else if (dataset.choice) choose({ [dataset.choice]: value });
});
new ResizeObserver(() => viewWidth() !== visit.width && requestAnimationFrame(() => drawView())).observe(bar);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => drawView());
addEventListener("hashchange", () => {
  visit.left = true;
  visit = newVisit();
  if (!live.overview) return;
  dropCharts();
  main.replaceChildren();
  scrollTo(0, 0);
  drawFrame();
  loadView();
  drawView();
});

watch((changed) => {
  drawFrame();
  if (changed) loadView();
  if (changed || wasLost !== Boolean(live.problem)) drawView();
  wasLost = Boolean(live.problem);
});
