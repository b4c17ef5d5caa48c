// Times on each site's own clock. The daemon speaks UTC, and what belongs to no site stays in it.

const zones = new Map();
const formats = new Map();
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const STEPS = [60, 300, 900, 1800, 3600, 10800, 21600, 43200, 86400, 172800, 604800, 1209600];
const A_MONDAY = 4 * 86400;

export const seconds = (iso) => Date.parse(iso) / 1000;
export const isoOf = (time) => new Date(time * 1000).toISOString();

export function learnZones(sites) {
  for (const { site, time_zone: zone } of sites) zones.set(site, zone);
}

/** Null for UTC, and for a zone that this browser does not know: its times are then shown, and named, as UTC. */
function formatOf(site) {
  const timeZone = zones.get(site) ?? "UTC";
  if (!formats.has(timeZone)) {
    const fields = { year: "numeric", month: "numeric", day: "numeric", hour: "numeric", minute: "numeric", second: "numeric" };
    try {
      formats.set(timeZone, timeZone === "UTC" ? null : new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", timeZoneName: "short", ...fields }));
    } catch {
      formats.set(timeZone, null);
    }
  }
  return formats.get(timeZone);
}

/** What the site's clock shows, in seconds as if it were UTC; and the zone's short name. */
function onTheWall(time, site) {
  const format = formatOf(site);
  if (!format) return [time, "UTC"];
  const part = Object.fromEntries(format.formatToParts(time * 1000).map(({ type, value }) => [type, value]));
  return [Date.UTC(part.year, part.month - 1, part.day, part.hour, part.minute, part.second) / 1000, part.timeZoneName];
}

function offTheWall(wall, site) {
  const guess = 2 * wall - onTheWall(wall, site)[0];
  return guess + wall - onTheWall(guess, site)[0]; // the offset may differ on the other side of a change of the clocks
}

/** `2024-05-31T14:00:00`, as date and time fields hold it; and back. */
export const wallText = (time, site) => isoOf(onTheWall(time, site)[0]).slice(0, 19);
export const fromWallText = (text, site) => offTheWall(seconds(text.length > 10 ? `${text}Z` : text), site);
export const dayAfter = (date) => isoOf(seconds(date) + 86400).slice(0, 10);

export const zoneName = (iso, site) => onTheWall(seconds(iso), site)[1];
export const minute = (iso, site) => (iso ? wallText(seconds(iso), site).slice(0, 16).replace("T", " ") : "–");
export const when = (iso, site) => (iso ? `${minute(iso, site)} ${zoneName(iso, site)}` : "–");

/** A message with its UTC times on the site's clock. */
export const localised = (text, site) =>
  text.replace(/\b(\d{4}-\d\d-\d\d) (\d\d:\d\d) UTC\b/g, (all, day, time) => (Date.parse(`${day}T${time}Z`) ? when(`${day}T${time}Z`, site) : all));

/** At most about `most` times that are round on the site's clock, each with its label. */
export function timeTicks(from, to, most, site) {
  const [first, last] = [from, to].map((time) => onTheWall(time, site)[0]);
  const step = STEPS.find((one) => (to - from) / one <= most);
  const ticks = [];
  if (step) {
    for (let wall = Math.ceil((first - A_MONDAY) / step) * step + A_MONDAY; wall <= last; wall += step) {
      const date = new Date(wall * 1000);
      ticks.push([wall, wall % 86400 ? isoOf(wall).slice(11, 16) : `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`]);
    }
  } else {
    const [since, until] = [first, last].map((wall) => new Date(wall * 1000)).map((date) => 12 * date.getUTCFullYear() + date.getUTCMonth());
    const months = [1, 2, 3, 6, 12, 24, 60, 120, 1200].find((one) => (until - since) / one <= most);
    for (let month = Math.ceil((since + 1) / months) * months; month <= until; month += months) {
      const year = Math.floor(month / 12);
      ticks.push([Date.UTC(year, month % 12) / 1000, month % 12 ? MONTHS[month % 12] : String(year)]);
    }
  }
  return ticks.map(([wall, label]) => [offTheWall(wall, site), label]);
}
