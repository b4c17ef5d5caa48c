// Every open alert, and those that ended last.

import { alertCard, historyCard } from "./alerts.js";
import { get } from "./api.js";

export const alertsView = {
  load: () => get("alerts", { state: "resolved", limit: 200 }),
  draw: ({ live, choices, data }) => [
    alertCard("Open alerts", live.overview.alerts, live, choices, 50),
    data && historyCard(data, live, choices, 10),
  ],
};
