// From epochs and readings to the panels of a chart: lines in millimetres, with their bands, levels and marks.

import { seconds } from "./clock.js";
import { kindOf, known, span } from "./format.js";

const LEVELS = ["notice", "warning", "alarm"];
const SHIFT = ["de", "dn", "du"];
const TOTAL = ["total_e", "total_n", "total_u"];
const SENSOR_UNITS = { rain: ["mm", 1000], extension: ["mm", 1000], water_level: ["m", 1] };

const scaled = (values, factor) => values.map((value) => (known(value) ? value * factor : null));
const towards = (bearing) => [Math.sin((bearing * Math.PI) / 180), Math.cos((bearing * Math.PI) / 180)];

/** Each is a title, a value from east, north and up, its sigma from theirs, and the prefix of its trigger levels. */
function components({ show, bearing }) {
  const [sin, cos] = towards(bearing);
  const up = ["Up", (e, n, u) => u, (e, n, u) => u, "limit_v"];
  return {
    horizontal: [["Horizontal", (e, n) => Math.hypot(e, n), (e, n) => Math.max(e, n), "limit_h"], up],
    bearing: [[`Towards ${bearing}°`, (e, n) => e * sin + n * cos, (e, n) => Math.hypot(e * sin, n * cos)], up],
    axes: [["East", (e) => e, (e) => e], ["North", (e, n) => n, (e, n) => n], up],
  }[show];
}

function combined(columns, combine, less = [0, 0, 0]) {
  return columns[0].map((east, row) => {
    const value = known(east) ? combine(east - less[0], columns[1][row] - less[1], known(columns[2][row]) ? columns[2][row] - less[2] : NaN) : NaN;
    return Number.isNaN(value) ? null : 1000 * value;
  });
}

/** The five-minute positions and the present one. They count from the reference, and get their epoch's total added. */
function latest({ station, epochs, recent, now }, view, closeUp) {
  const last = epochs.de.findLastIndex(known);
  const rows = recent.time.map((time, row) => [time, SHIFT.map((axis) => recent[axis][row]), recent.verified[row]]);
  if (now && !(seconds(now.time) <= rows.at(-1)?.[0])) rows.push([seconds(now.time), SHIFT.map((axis) => now[axis]), now.verified]);
  const joinsLastEpoch = rows.length > 0 && last >= 0 && !station.rebased && !(closeUp && recent.time.length);
  if (joinsLastEpoch) rows.unshift([epochs.time[last], SHIFT.map((axis) => epochs[axis][last]), true]);
  const shifted = rows.map(([time, shift]) => {
    if (view.origin === "reference") return shift;
    const within = epochs.time.findIndex((end, row) => end >= time && known(epochs.de[row]));
    const row = within >= 0 ? within : station.rebased ? -1 : last;
    return shift.map((value, axis) => (known(value) && row >= 0 ? value + epochs[TOTAL[axis]][row] - epochs[SHIFT[axis]][row] : null));
  });
  return { time: rows.map(([time]) => time), shifts: [0, 1, 2].map((axis) => shifted.map((row) => row[axis])), verified: rows.map((row) => row[2]) };
}

function levelsOf(epoch, prefix, signs = [1]) {
  const set = LEVELS.filter((level) => known(epoch?.[`${prefix}_${level}`]));
  return set.flatMap((level) => signs.map((sign) => [level, sign * 1000 * epoch[`${prefix}_${level}`]]));
}

function movement(view, data, epoch) {
  const alone = data.series.length === 1;
  const prepared = data.series.map((one) => {
    const shifts = (view.origin === "reference" ? SHIFT : TOTAL).map((name) => one.epochs[name]);
    const first = shifts[0].findIndex(known);
    const zero = view.origin === "start" && first >= 0 ? shifts.map((values) => values[first] ?? 0) : undefined;
    return { ...one, shifts, zero, tail: latest(one, view, data.closeUp) };
  });
  return components(view).map(([title, value, sigma, prefix], at) => ({
    title,
    unit: "mm",
    tall: !at,
    // Trigger levels count from the zero, which the reference position refines, and may differ between stations.
    levels: alone && view.origin === "reference" ? levelsOf(epoch, prefix, prefix === "limit_v" ? [1, -1] : [1]) : [],
    lines: prepared.flatMap(({ station, epochs, shifts, zero, tail, now }, colour) => {
      const values = combined(tail.shifts, value, zero);
      const part = (verified) => values.map((one, row) => (tail.verified[row] === verified ? one : null));
      const own = { name: station.station, colour };
      return [
        { ...own, time: epochs.time, values: combined(shifts, value, zero), sigmas: alone && combined([epochs.se, epochs.sn, epochs.su], sigma) },
        { ...own, style: "recent", time: tail.time, values: part(true), endsNow: now?.verified },
        { ...own, style: "unverified", time: tail.time, values: part(false) },
      ];
    }),
  }));
}

function pace(view, data, epoch) {
  const [sin, cos] = towards(view.bearing);
  const [along, alone] = [view.show === "bearing", data.series.length === 1];
  const speeds = data.series.map(({ epochs }) =>
    scaled(along ? epochs.ve.map((east, row) => (known(east) ? east * sin + epochs.vn[row] * cos : null)) : epochs.speed, 1000));
  const lines = (make) => data.series.map(({ station, epochs }, colour) => ({ name: station.station, colour, time: epochs.time, ...make(epochs, speeds[colour]) }));
  const [{ epochs: first }] = data.series;
  const usual = alone && !along && { name: "usual", colour: "faint", style: "dashed", time: first.time, values: scaled(first.usual_speed, 1000) };
  // The inverse of a speed within its noise is noise without bound, so it is shown only where the daemon gives one.
  const clear = (epochs, value, row) => known(epochs.inverse_velocity[row]) && value > (along ? 4 * 1000 * epochs.speed_sigma[row] : 0);
  const inverse = (epochs, speed) => speed.map((value, row) => (clear(epochs, value, row) ? 1 / value : null));
  return [
    {
      title: along ? `Velocity towards ${view.bearing}°` : "Velocity",
      unit: "mm a day",
      fromZero: true,
      levels: alone && !along ? levelsOf(epoch, "velocity_limit_h") : [],
      lines: [...lines((epochs, values) => ({ values, sigmas: alone && scaled(epochs.speed_sigma, 1000) })), usual].filter(Boolean),
    },
    {
      title: "Inverse velocity",
      unit: "days a mm",
      inverse: true,
      forecasts: view.live ? data.series.map(({ station }) => station.forecast) : [],
      lines: lines((epochs, speed) => ({ style: "thin", values: inverse(epochs, speed) })),
    },
  ];
}

function sensor({ sensor: name, kind, unit: own, step, time, value }) {
  const [unit, factor] = SENSOR_UNITS[kind] ?? [own ?? "", 1];
  const rain = kind === "rain";
  const line = { name, colour: rain ? "rain" : "faint", style: rain ? "bars" : "plain", step, time, values: scaled(value, factor) };
  const summed = rain && step && `mm in ${step === 3600 ? "1 h" : span(step)}`;
  return { title: `${name}: ${kindOf({ kind })}`, unit: summed || unit, fromZero: rain, least: rain ? 1 : 0, sensor: true, lines: [line] };
}

/** The spans in which a station went faster than usual. */
function surges({ epochs: { time, activity } }, length) {
  const spans = [];
  activity.forEach((word, row) => {
    if (word !== "faster") return;
    if (activity[row - 1] === "faster") spans.at(-1)[1] = time[row];
    else spans.push([time[row] - length, time[row]]);
  });
  return spans;
}

/** `epoch` is the last of the view's own station. A panel with nothing in it is left out, but a silent sensor shows. */
export function panelsOf(view, data, epoch) {
  const shaded = data.series.flatMap((one) => surges(one, view.site.epoch_length));
  const panels = [...movement(view, data, epoch), ...pace(view, data, epoch), ...data.readings.map(sensor)];
  return panels
    .map((panel) => ({ levels: [], ...panel, shaded, lines: panel.lines.filter((line) => line.values.some(known)) }))
    .filter((panel, at) => !at || panel.sensor || panel.lines.length);
}
