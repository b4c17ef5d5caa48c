// The row of things that one can do with a site or a station, and the silences that are in force there.

import { when } from "./clock.js";
import { h } from "./dom.js";

export const mayChange = (live) => live.status.role === "operator";

const button = (action, text, site, station, more) => h("button", { "data-action": action, "data-site": site, "data-station": station, ...more }, text);

/** `period` is what the charts show, and is offered first for a download. */
export function toolbar(live, site, station, period, isRover = true) {
  return h("div.buttons.toolbar", { "data-key": "toolbar" },
    isRover && button("download", "Download…", site, station, { "data-from": period?.from, "data-to": period?.to }),
    mayChange(live) && [
      button("maintenance", "Silence for maintenance…", site, station),
      station && isRover && [button("offset", "Antenna change…", site, station), button("reference", "New reference…", site, station)],
    ]);
}

export function silenceNotes(live, sites, station) {
  return sites.flatMap(({ site, silences }) => silences.filter((one) => !station || [null, station].includes(one.station)).map((one) =>
    h("div.card.silence", { "data-key": `silence ${site} ${one.station}` },
      h("p", null,
        h("strong", null, `Nobody is told of alerts at ${one.station ?? site} until ${when(one.until, site)}.`),
        ` Silenced by ${one.by}`, one.note ? `: “${one.note}”` : "."),
      mayChange(live) && button("unsilence", "End silence", site, one.station))));
}
