// What is painted on a panel beside its lines: surges, trigger levels, rain, the newest positions, marks, a forecast.

import { seconds } from "./clock.js";
import { known } from "./format.js";

export const css = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
export const colourOf = ({ colour }) => css(typeof colour === "number" ? `line-${colour}` : colour);

/** Runs `paint` with functions from the data to the canvas, whose pixels are then the page's. */
function within(plot, paint) {
  const { ctx, bbox } = plot;
  const ratio = devicePixelRatio;
  const box = { left: bbox.left / ratio, top: bbox.top / ratio, width: bbox.width / ratio, height: bbox.height / ratio };
  ctx.save();
  ctx.scale(ratio, ratio);
  ctx.beginPath();
  ctx.rect(box.left, 0, box.width + 8, box.top + box.height);
  ctx.clip();
  paint(ctx, (time) => box.left + plot.valToPos(time, "x"), (value) => box.top + plot.valToPos(value, "y"), box);
  ctx.restore();
}

function stroke(ctx, colour, points, dash = []) {
  Object.assign(ctx, { strokeStyle: colour, lineWidth: 1 });
  ctx.setLineDash(dash);
  ctx.beginPath();
  for (const point of points) ctx.lineTo(...point);
  ctx.stroke();
}

function label(ctx, text, colour, x, y, textAlign = "left") {
  Object.assign(ctx, { fillStyle: colour, font: "11px system-ui, sans-serif", textAlign, textBaseline: "bottom" });
  ctx.fillText(text, x, y);
}

export function paintUnder(plot, panel) {
  within(plot, (ctx, x, y, box) => {
    ctx.fillStyle = css("surge");
    ctx.beginPath(); // as one shape, so that it is no darker where several stations surge
    for (const [from, to] of panel.shaded) ctx.rect(x(from), box.top, Math.max(x(to) - x(from), 1), box.height);
    ctx.fill();
  });
}

function paintForecast(ctx, x, y, box, made, line) {
  const [earliest, failure, latest] = [made.earliest, made.failure, made.latest].map((time) => x(seconds(time)));
  ctx.fillStyle = css("forecast");
  ctx.fillRect(earliest, box.top, latest - earliest, box.height);
  const last = line?.values.findLastIndex(known);
  if (line) stroke(ctx, css("alarm"), [[x(line.time[last]), y(line.values[last])], [failure, y(0)]], [3, 3]);
  label(ctx, "forecast failure", css("alarm"), Math.min(latest, box.left + box.width) - 2, box.top + 14, "right");
}

const disc = ([left, top]) => new Path2D(`M${left - 4} ${top}a4 4 0 0 0 8 0a4 4 0 0 0 -8 0`);

// uPlot thins a long series to one stroke a pixel, in which a slip of the last minutes can vanish. These are never thinned.
const PAINTERS = {
  recent(ctx, line, points) {
    ctx.stroke(new Path2D(points.map((point, row) => (point ? `${points[row - 1] ? "L" : "M"}${point}` : "")).join("")));
    if (line.endsNow && points.at(-1)) ctx.fill(disc(points.at(-1)));
  },
  unverified(ctx, line, points) {
    Object.assign(ctx, { strokeStyle: css("warning"), lineWidth: 1.5 });
    for (const point of points.filter(Boolean)) ctx.stroke(disc(point));
  },
  bars(ctx, line, points, x, y) {
    points.forEach(([right, top], row) => {
      const left = x(line.time[row] - line.step);
      ctx.fillRect(left, top, Math.max((right - left) * 0.9, 1), y(0) - top);
    });
  },
};

export const isPainted = (line) => line.style in PAINTERS;

export function paintOver(plot, panel) {
  within(plot, (ctx, x, y, box) => {
    for (const [level, value] of panel.levels.filter((one) => one[1] > plot.scales.y.min && one[1] < plot.scales.y.max)) {
      stroke(ctx, css(level), [[box.left, y(value)], [box.left + box.width, y(value)]], [5, 4]);
      label(ctx, level, css(level), box.left + 4 + 52 * ["notice", "warning", "alarm"].indexOf(level), y(value) - 1);
    }
    for (const line of panel.lines.filter(isPainted)) {
      Object.assign(ctx, { fillStyle: colourOf(line), strokeStyle: colourOf(line), lineWidth: 1 });
      ctx.setLineDash([]);
      PAINTERS[line.style](ctx, line, line.values.map((value, row) => known(value) && [x(line.time[row]), y(value)]), x, y);
    }
    const [soonest] = (panel.forecasts ?? []).filter(Boolean).sort((a, b) => seconds(a.earliest) - seconds(b.earliest));
    if (soonest) paintForecast(ctx, x, y, box, soonest, panel.lines.find((line) => line.name === soonest.station));
    for (const [time, kind] of panel.marks ?? []) {
      ctx.fillStyle = css(kind === "reference" ? "faint" : kind);
      ctx.fill(new Path2D(kind === "reference" ? `M${x(time)} 0l5 5l-5 5l-5 -5z` : `M${x(time) - 5} 1h10l-5 9z`));
    }
  });
}
