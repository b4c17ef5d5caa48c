// Panels above each other on one time axis, drawn by uPlot. It is given numbers only: every name is our own text node.

import { chartData } from "./chart-data.js";
import { colourOf, css, isPainted, paintOver, paintUnder } from "./chart-paint.js";
import { panelsOf } from "./chart-panels.js";
import { isoOf, seconds, timeTicks, when, zoneName } from "./clock.js";
import { h } from "./dom.js";
import { fixed, known, span } from "./format.js";

const HEIGHTS = { tall: 250, usual: 130, sensor: 104 };
const NEAR = 12; // pixels from the cursor within which a value is read off

let shown = { plots: [] };

function valueRange({ lines, levels, fromZero, least = 0, inverse }) {
  let [low, high] = fromZero ? [0, least] : [Infinity, -Infinity];
  for (const { values, sigmas } of lines) {
    values.forEach((value, row) => {
      if (known(value)) [low, high] = [Math.min(low, value - (fromZero ? 0 : 2 * (sigmas?.[row] ?? 0))), Math.max(high, value + 2 * (sigmas?.[row] ?? 0))];
    });
  }
  if (!lines.length) return [0, 1];
  if (inverse) {
    // A few of the slowest moments would squeeze the run-up to a failure against the axis.
    const sorted = lines.flatMap((line) => line.values.filter(known)).sort((a, b) => a - b);
    return [0, 1.15 * sorted[Math.floor(0.95 * (sorted.length - 1))]];
  }
  // The next trigger level is shown too, if that does not flatten the lines.
  const reach = high - low;
  const next = levels.map(([, value]) => value).filter((value) => (value > 0 ? value > high && value < high + reach : value < low && value > low - reach));
  [low, high] = [Math.min(low, ...next), Math.max(high, ...next)];
  const margin = 0.08 * (high - low || 1);
  return [fromZero && low === 0 ? 0 : low - margin, high + margin];
}

/** A value that has a gap on both sides would not show in a line. */
function lonePoints(plot, at) {
  const values = plot.data[at];
  const isGap = (row) => values[row] === null || row < 0 || row === values.length;
  return values.flatMap((value, row) => (known(value) && isGap(row - 1) && isGap(row + 1) ? [row] : []));
}

function seriesOf(line) {
  const stroke = colourOf(line);
  const look = { dashed: { width: 1, dash: [4, 4] }, thin: { width: 1.2 } }[line.style];
  return { stroke, width: 1.8, points: { show: true, size: 4, fill: stroke, width: 0, filter: lonePoints }, ...look };
}

const plotted = ({ lines }) => lines.filter((line) => !isPainted(line));

/** Each line, and after one that has sigmas the two edges of its band. */
function tableOf(panel, [from, to]) {
  const edge = ({ values, sigmas }, sign) => values.map((value, row) => (known(value) && known(sigmas[row]) ? value + 2 * sign * sigmas[row] : null));
  const tables = plotted(panel).map((line) => [line.time, line.values, ...(line.sigmas ? [edge(line, 1), edge(line, -1)] : [])]);
  if (!tables.length) return [[from, to], [0, 0]];
  const [[time]] = tables;
  return tables.every((table) => table[0] === time) ? [time, ...tables.flatMap((table) => table.slice(1))] : uPlot.join(tables);
}

function readOff(plot, own) {
  const { left } = plot.cursor;
  const [time, reach] = [plot.posToVal(left, "x"), plot.posToVal(NEAR, "x") - plot.posToVal(0, "x")];
  const nearest = new Map();
  for (const line of left >= 0 ? own.panel.lines : []) {
    line.time.forEach((moment, row) => {
      const apart = Math.abs(moment - (line.style === "bars" ? line.step / 2 : 0) - time);
      if (known(line.values[row]) && apart < (nearest.get(line.name)?.apart ?? Math.max(reach, line.step ?? 0))) nearest.set(line.name, { apart, line, row });
    });
  }
  const found = [...nearest.values()];
  const value = ({ line, row }) => h("span", null,
    h("span.swatch", { style: `background: ${colourOf(line)}` }),
    fixed(line.values[row], Math.abs(line.values[row]) < 1 ? 3 : 1), line.style === "unverified" && " unverified");
  own.readout.replaceChildren(...(found.length ? [h("span.faint", null, when(isoOf(found[0].line.time[found[0].row]), shown.site)), ...found.map(value)] : []));
}

function makePlot(panel, container, width, onZoom) {
  const own = { panel, readout: h("span.readout") };
  const element = h("div.panel", { role: "img", "aria-label": `Chart: ${panel.title}` },
    h("header", null, h("h3", null, panel.title, h("span.faint", null, ` ${panel.unit}`, !panel.lines.length && " · no data in this period")), own.readout));
  container.append(element);
  const edge = { stroke: "transparent", width: 0.01, points: { show: false } };
  const series = [{}, ...plotted(panel).flatMap((line) => [seriesOf(line), ...(line.sigmas ? [{ ...edge }, { ...edge }] : [])])];
  const banded = panel.lines[0]?.sigmas ? [{ series: [2, 3], fill: css("band") }] : [];
  const axis = { stroke: css("faint"), font: "12px system-ui, sans-serif", grid: { stroke: css("grid"), width: 1 }, ticks: { show: false }, gap: 4 };
  own.plot = new uPlot({
    width,
    height: HEIGHTS[panel.tall ? "tall" : panel.sensor ? "sensor" : "usual"],
    padding: [panel.tall ? 12 : 6, 20, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      points: { show: false },
      drag: { setScale: false, dist: 8 },
      sync: { key: "time", filters: { pub: (type) => !["mousedown", "mouseup", "dblclick"].includes(type) } }, // a drag zooms once
    },
    scales: { x: { time: false, range: () => shown.span }, y: { range: () => valueRange(own.panel) } },
    axes: [
      { ...axis, size: 22, splits: () => shown.ticks.map(([time]) => time), values: () => shown.ticks.map(([, text]) => text) },
      { ...axis, size: 48, space: 26, values: (_, values) => values.map((value) => String(Number(value.toPrecision(7))).replace("-", "−")) },
    ],
    series: series.length > 1 ? series : [{}, edge],
    bands: banded,
    hooks: {
      drawAxes: [(plot) => paintUnder(plot, own.panel)],
      draw: [(plot) => paintOver(plot, own.panel)],
      setCursor: [(plot) => readOff(plot, own)],
      setSelect: [(plot) => {
        const { left, width: size } = plot.select;
        if (size < 8) return;
        plot.setSelect({ left: 0, width: 0 }, false);
        onZoom({ from: Math.floor(plot.posToVal(left, "x")), to: Math.ceil(plot.posToVal(left + size, "x")) });
      }],
    },
  }, tableOf(panel, shown.span), element);
  return own;
}

function legend(view, data, panels) {
  const has = (style) => panels[0].lines.some((line) => line.style === style);
  const thinned = Math.max(...data.series.map(({ epochs }) => epochs.thinned));
  return [
    `Times in ${zoneName(isoOf(data.to), view.site.site)}.`,
    panels[0].shaded.length > 0 && "Shaded: faster than usual.",
    panels[0].lines[0]?.sigmas && "The band is two standard deviations.",
    panels[0].marks.length > 0 && "▼ is an alert, ◆ a reference or offset.",
    has("recent") && "The thin line is every five minutes, up to the present ●.",
    has("unverified") && "○ is unverified, and may be a wrong fix.",
    thinned > 0 && `One epoch in each ${span(thinned)} is shown; a shorter span shows all.`,
    matchMedia("(pointer: fine)").matches && "Drag to zoom.",
  ].filter(Boolean).join(" ");
}

function draw(container, view, data, { epoch, marks }, onZoom) {
  const panels = panelsOf(view, data, epoch);
  panels[0].marks = marks.filter(([time]) => time >= data.from && time <= data.to);
  // Room for a forecast, as far as that does not squeeze the past.
  const ahead = Math.max(data.to, ...panels.flatMap((panel) => panel.forecasts ?? []).filter(Boolean).map((made) => seconds(made.latest)));
  const period = [data.from, Math.min(ahead, data.to + (data.to - data.from) / 2)];
  const width = container.clientWidth;
  const outline = ({ title, unit, lines }) => [title, unit, lines.map(({ name, style, colour }) => [name, style, colour])];
  const shape = JSON.stringify([width, css("card"), panels.map(outline)]);
  const same = shown.container === container && shown.shape === shape;
  if (!same) dropCharts();
  Object.assign(shown, { container, shape, span: period, site: view.site.site, ticks: timeTicks(...period, Math.min(width / 62, 14), view.site.site) });
  if (same) {
    shown.plots.forEach((own, at) => own.plot.setData(tableOf((own.panel = panels[at]), period)));
  } else {
    container.replaceChildren();
    shown.plots = panels.map((panel) => makePlot(panel, container, width, onZoom));
    container.append(h("p.faint"));
  }
  container.lastChild.textContent = legend(view, data, panels);
  container.dataset.drawn = data.series[0].epochs.rows;
  container.panels = panels; // what is on the canvas, for tests
}

/** Brings the view's charts up to date. `choose` gets a span that is dragged, and null once they are drawn. */
export async function drawCharts(visit, view, extras, choose) {
  const turn = (visit.chartTurn = (visit.chartTurn ?? 0) + 1);
  const data = await chartData((visit.cache ??= new Map()), view).catch((error) => error);
  const container = document.getElementById("charts");
  if (turn !== visit.chartTurn || visit.left || !container) return;
  if (data instanceof Error) {
    dropCharts();
    container.replaceChildren(h("p.error", null, `The charts could not be loaded: ${data.message}.`));
    return;
  }
  // News of other stations, or of the streams, is no reason to draw a year again.
  const drawn = [container, container.clientWidth, css("card"), JSON.stringify([view.show, view.bearing, view.origin, data.from, data.to, extras]), ...data.readings,
    ...data.series.flatMap(({ station, epochs, recent, now }) => [epochs, recent, JSON.stringify([now, station.forecast, station.rebased])])];
  if (shown.drawn?.length === drawn.length && drawn.every((part, at) => part === shown.drawn[at])) return;
  draw(container, view, data, extras, choose);
  shown.drawn = drawn;
  visit.charted = data;
  choose(null);
}

/** Before the view goes: uPlot keeps hold of what it has drawn. */
export function dropCharts() {
  for (const { plot } of shown.plots) plot.destroy();
  shown = { plots: [] };
}
