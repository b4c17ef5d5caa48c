// Fetches what the charts need, and only again when there can be something new in it.

import { get } from "./api.js";
import { isoOf, seconds } from "./clock.js";
import { known } from "./format.js";
import { presentOf } from "./ground.js";

const FIELDS = "de,dn,du,se,sn,su,total_e,total_n,total_u,ve,vn,speed,speed_sigma,inverse_velocity,usual_speed,activity";
const GAP = 2.5; // times the usual spacing
const STEP = 300;
const CLOSE_UP = 3.1 * 86400; // up to this span, the five-minute positions are drawn throughout
const MOST_SENSORS = 8;

/** Columns by name and `time` in seconds, with a row of nulls in each gap so that no line is drawn across it. */
export function columnsOf({ columns, rows }, spacing) {
  const timed = rows.map((row) => [seconds(row[0]), ...row.slice(1)]);
  const steps = timed.slice(1).map((row, at) => row[0] - timed[at][0]).sort((a, b) => a - b);
  const longest = GAP * (spacing ?? steps[steps.length >> 1]);
  const broken = timed.flatMap((row, at) => (row[0] - timed[at - 1]?.[0] > longest ? [[row[0] - 1], row] : [row]));
  return Object.fromEntries(["time", ...columns.slice(1)].map((name, at) => [name, broken.map((row) => row[at] ?? null)]));
}

/** `cache` belongs to the visit. What is not asked for again leaves it. */
export async function chartData(cache, view) {
  const { site: { site, sensors, epoch_length: epoch }, stations, from, to, live } = view;
  const wanted = new Set();
  const fetched = (path, query, stamp, shape) => {
    const key = JSON.stringify([path, query, stamp, Math.floor(Date.now() / 1000 / STEP)]);
    wanted.add(key);
    if (!cache.has(key)) cache.set(key, get(path, query).then(shape));
    return cache.get(key).catch((error) => {
      cache.delete(key);
      throw error;
    });
  };
  const span = { site, from: Number.isFinite(from) ? isoOf(from) : null, to: live ? null : isoOf(to) };
  const closeUp = to - from <= CLOSE_UP;
  const ofStation = async (one) => {
    const { station, end } = one;
    const now = presentOf(one);
    const [epochs, recent] = await Promise.all([
      fetched("series", { ...span, station, fields: FIELDS, points: stations.length > 1 ? 5000 : 10000 }, [end, one.de], (series) =>
        ({ ...columnsOf(series, Math.max(series.thinned_to, epoch)), rows: series.rows.length, thinned: series.thinned_to })),
      fetched("recent", { ...span, station, from: closeUp ? span.from : end }, now && Math.floor((seconds(now.time) - 30) / STEP), (rows) => columnsOf(rows, STEP)),
    ]);
    return { station: one, epochs, recent, now: now && seconds(now.time) <= to && seconds(now.time) >= from ? now : null };
  };
  const ofSensor = ({ name }) =>
    fetched("readings", { ...span, sensor: name, points: 2000 }, Math.floor(Date.now() / 60000), (found) =>
      ({ ...found, ...columnsOf(found, found.kind === "rain" ? Infinity : found.step) }));
  const [series, readings] = await Promise.all([Promise.all(stations.map(ofStation)), Promise.all(sensors.slice(0, MOST_SENSORS).map(ofSensor))]);
  for (const key of cache.keys()) if (!wanted.has(key)) cache.delete(key);
  const first = Math.min(...series.map(({ epochs }) => epochs.time[0]).filter(known)) - epoch;
  return { series, readings, closeUp, from: live && first < to ? Math.max(from, first) : Number.isFinite(from) ? from : to - epoch, to };
}
