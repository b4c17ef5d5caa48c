// The views' addresses: #site?site=slope, #station?site=slope&station=P1, #alerts, #health.

// The choices that an address keeps, so that a chart can be sent to somebody or come back to.
const KEPT = ["range", "from", "to", "show", "bearing", "origin", "vectors"];

export function link(view, query = {}) {
  const text = new URLSearchParams(query).toString();
  return `#${view}${text && "?"}${text}`;
}

export function placeLink({ site, station }) {
  if (!site) return link("health");
  return station ? link("station", { site, station }) : link("site", { site });
}

/** The route, and the choices in it. */
export function currentRoute() {
  const [view, text] = location.hash.slice(1).split("?");
  const query = new URLSearchParams(text);
  const choices = Object.fromEntries(KEPT.map((name) => [name, query.get(name)]));
  const route = { view, site: query.get("site"), station: view === "station" ? query.get("station") : null };
  return [route, { ...choices, with: query.has("with") ? query.getAll("with") : null }];
}

export function keepInAddress({ view, site, station }, choices) {
  const pairs = [["site", site], ["station", station], ...KEPT.map((name) => [name, choices[name]]), ...(choices.with ?? []).map((name) => ["with", name])];
  history.replaceState(null, "", link(view, pairs.filter(([, value]) => value !== null && value !== undefined)));
}
