// Numbers as people read them: millimetres.

const POINTS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const SPANS = [["years", 63115200, 31557600], ["d", 172800, 86400], ["h", 5400, 3600], ["min", 90, 60], ["s", 0, 1]];

export const NONE = "–";
export const known = (value) => value !== null && value !== undefined;
export const fixed = (value, digits = 0) =>
  known(value) ? value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−") : NONE;
export const mm = (metres) => (known(metres) ? fixed(metres * 1000, 1) : NONE);
export const percent = (share) => (known(share) ? `${fixed(share * 100)} %` : NONE);
export const kindOf = ({ kind }) => kind.replaceAll("_", " ");
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const words = (key) => key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");
export const horizontal = (epoch) => (known(epoch?.de) ? Math.hypot(epoch.de, epoch.dn) : null);
export const bearing = (epoch) => ((Math.atan2(epoch.de, epoch.dn) * 180) / Math.PI + 360) % 360;
export const compass = (epoch) => POINTS[Math.round(bearing(epoch) / 45) % 8];

export function length(metres) {
  if (!known(metres)) return NONE;
  const size = Math.abs(metres);
  return size >= 1 ? `${fixed(metres, 2)} m` : `${fixed(metres * 1000, size >= 0.02 ? 0 : 1)} mm`;
}

export function span(time) {
  if (!known(time)) return NONE;
  const [unit, , size] = SPANS.find(([, least]) => Math.abs(time) >= least);
  return `${fixed(time / size)} ${unit}`;
}

export function bytes(size) {
  if (!known(size)) return NONE;
  return size >= 1e9 ? `${fixed(size / 1e9, 1)} GB` : `${fixed(size / 1e6, size < 1e7 ? 1 : 0)} MB`;
}

/** `A, B and 3 more`. */
export function some(names, most = 3) {
  const shown = names.length > most ? [...names.slice(0, most), `${names.length - most} more`] : names;
  return shown.length > 1 ? `${shown.slice(0, -1).join(", ")} and ${shown.at(-1)}` : shown.join("");
}

/** A message's first sentence, and the rest. */
export function sentences(message) {
  const [, first, rest] = message.match(/^(.{19,}?[.!?]) +([^a-z\s].*)$/s) ?? [null, message, ""];
  return [first, rest];
}

/** Whether a station's speed stands clear of its noise. */
export const isMoving = (epoch) => known(epoch?.speed) && epoch.speed > 4 * epoch.speed_sigma;

/** `21 mm south-east, 8.0 mm down`; a component within its noise is left out, unless both are. */
export function movement(epoch) {
  if (!known(epoch?.de)) return "";
  const rises = known(epoch.du) && Math.abs(epoch.du) > 3 * epoch.su;
  const slides = !rises || horizontal(epoch) > 3 * Math.max(epoch.se, epoch.sn);
  const across = slides && `${length(horizontal(epoch))} ${compass(epoch)}`;
  const upright = rises && `${length(Math.abs(epoch.du))} ${epoch.du > 0 ? "up" : "down"}`;
  return [across, upright].filter(Boolean).join(", ");
}
