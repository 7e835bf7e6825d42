// The charts, which uPlot draws.

import { isKnown } from "./common.js";
import { formatDay, formatTime } from "./site.js";

const TICK_MINUTES = [5, 15, 30, 60, 120, 180, 240, 360];
const TICK_PIXELS = 56;  // Labels of the time axis are at least this far apart.

const colour = (name, opacity = "") => () =>
  getComputedStyle(document.body).getPropertyValue(name).trim().replace(/^#(.)(.)(.)$/, "#$1$1$2$2$3$3") + opacity;
const axis = (options) =>
  ({ stroke: colour("--soft"), font: "13px system-ui", grid: { stroke: colour("--rule"), width: 1 }, ticks: { show: false }, ...options });

// Makes a chart that keeps to the width of `node`. It is also `node.plot`.
function makePlot(node, options) {
  const size = () => ({ width: node.clientWidth, height: node.clientHeight });
  const common = { ...size(), legend: { show: false }, padding: [10, 20, 0, 0] };
  node.plot = new uPlot({ ...common, ...options }, options.series.map(() => []), node);
  new ResizeObserver(() => node.plot.setSize(size())).observe(node);
  return node.plot;
}

// Returns round times of the site's clocks, which summer time may put unevenly far apart.
function timeTicks(plot, _, min, max) {
  const most = plot.bbox.width / devicePixelRatio / TICK_PIXELS;
  const step = TICK_MINUTES.find((minutes) => (max - min) / 60 / minutes <= most) ?? 720;
  const stride = 60 * Math.min(step, 15), ticks = [];
  for (let time = Math.ceil(min / stride) * stride; time <= max; time += stride) {
    const [hour, minute] = formatTime(time).split(":").map(Number);
    if ((60 * hour + minute) % step === 0) ticks.push(time);
  }
  return ticks;
}

// Returns a function that draws a forecast with its band against the measurements. It takes columns
// of one length, with null for a gap, and the span of time to show. A touch fills `readout`.
export function forecastChart(node, readout) {
  const line = (name, options) => ({ stroke: colour(name), width: 2, points: { show: false }, ...options });
  const edge = { stroke: "transparent", points: { show: false } };
  const isAlone = (values, n) => isKnown(values[n]) && !isKnown(values[n - 1]) && !isKnown(values[n + 1]);
  const lonePoints = {
    show: true, size: 5, fill: colour("--ink"),
    filter: (plot, series) => [...plot.data[series].keys()].filter((n) => isAlone(plot.data[series], n)),
  };
  let span = [0, 60], now = null, words = "";
  const describe = ({ data, cursor: { idx } }) => {
    const [time, low, high, expected, , measured] = data.map((column) => column[idx]);
    const short = (value) => +value.toFixed(value < 100 ? 1 : 0);
    readout.textContent = !isKnown(time) ? "" : [
      formatTime(time), isKnown(measured) && `${words} ${short(measured)}`,
      isKnown(expected) && `forecast ${short(expected)} (${short(low)} to ${short(high)})`,
    ].filter(Boolean).join(", ");
  };
  const markNow = (plot) => {
    plot.ctx.fillStyle = colour("--soft")();
    if (now) plot.ctx.fillRect(plot.valToPos(now, "x", true), plot.bbox.top, devicePixelRatio, plot.bbox.height);
  };
  const plot = makePlot(node, {
    scales: { x: { time: false, range: () => span }, y: { range: (_, __, max) => [0, 1.05 * max || 1] } },
    axes: [axis({ size: 28, splits: timeTicks, values: (_, ticks) => ticks.map(formatTime) }), axis({ size: 46 })],
    series: [{}, edge, edge, line("--blue"), line("--warn", { dash: [6, 5] }), line("--ink", { width: 1.25, points: lonePoints })],
    bands: [{ series: [2, 1], fill: colour("--blue", "38") }],
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    hooks: { setCursor: [describe], draw: [markNow] },
  });
  return ({ time, low, high, expected, floor, measured }, options) => {
    ({ span, now = null, words = "measured" } = options);
    plot.setData([time, low, high, expected, floor ?? time.map(() => null), measured]);
  };
}

// Returns a function that draws two bars of skill for each date, from shares or null.
export function skillChart(node) {
  const bars = (name, align) => ({
    fill: colour(name), width: 0, points: { show: false }, paths: uPlot.paths.bars({ size: [0.4, 24], align }),
  });
  let dates = [];
  const places = () => [-0.6, Math.max(dates.length, 7) - 0.4];
  const plot = makePlot(node, {
    scales: { x: { time: false, range: places }, y: { range: (_, min, max) => [Math.min(1.1 * min, 0), Math.max(1.1 * max, 10)] } },
    axes: [
      axis({ size: 28, space: 60, incrs: [1, 2, 7, 14], grid: { show: false }, values: (_, ticks) => ticks.map((n) => (dates[n] ? formatDay(dates[n], null) : "")) }),
      axis({ size: 52, values: (_, ticks) => ticks.map((value) => `${value} %`) }),
    ],
    series: [{}, bars("--blue", -1), bars("--amber", 1)],
    cursor: { show: false },
  });
  return (days, ...skills) => {
    dates = days;
    plot.setData([[...days.keys()], ...skills.map((shares) => shares.map((share) => (isKnown(share) ? 100 * share : null)))]);
  };
}
