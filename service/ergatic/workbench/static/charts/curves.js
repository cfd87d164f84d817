// Curves over time or over a parameter, in panels that share the horizontal axis.

import { extent, formatNumber, shortened } from "../core/numbers.js";
import * as Plot from "../vendor/plot.js";
import { COLOURS, INK, MUTED, axisFor, element, legend, lineKey, plot, stacked, widest } from "./svg.js";

const MOST_DOTS = 16;
const LIMIT_DASH = "2 4";
const LIMIT_LABEL_HEIGHT = 12;

const styleOf = (index) => ({
  stroke: COLOURS[index % COLOURS.length],
  strokeDasharray: index >= COLOURS.length ? "7 3" : undefined,
});

/**
 * A panel is { axis, series: [{ name, values, lower, upper, limit }], levels: [{ value, name }] }.
 * The first is the main one. `marks` are { value, name } on the horizontal axis.
 */
export function curves({ x, xAxis, xLog, panels, marks = [], limitName, width, log }) {
  const order = [...x.keys()].sort((a, b) => x[a] - x[b]);
  const scales = panels.map((panel, index) => scaleOf(panel, index === 0 && log, index === 0 ? 4 : 2));
  const limits = panels[0].series.map(({ limit }) => limit).filter(Number.isFinite);
  const horizontal = axisFor(x, { log: xLog, ticks: Math.floor(width / 110) });
  const shared = {
    width,
    marginLeft: Math.max(48, ...scales.map(tickWidth)),
    marginRight: limits.length ? 28 + widest(limits.map((limit) => formatNumber(limit, 4))) : 24,
    x: { ...horizontal, ...(xLog && logSpan(x, horizontal)), labelAnchor: "center", labelOffset: 38 },
  };
  const drawn = panels.map((panel, index) => {
    const isLast = index === panels.length - 1;
    const height = (index ? 120 : 250) + (isLast ? 20 : 0);
    const points = {
      x,
      xAxis,
      order,
      y: scales[index],
      isMain: index === 0,
      pixels: height - (isLast ? 72 : 52),
    };
    return plot({
      ...shared,
      height,
      marginTop: 28,
      marginBottom: isLast ? 44 : 24,
      x: { ...shared.x, label: isLast ? xAxis : null },
      y: { ...scales[index], label: shortened(panel.axis, Math.floor(width / 8)), grid: true },
      marks: [...guides(panel.levels ?? [], marks, scales[index]), ...seriesMarks(panel, points)],
    });
  });
  const keys = panels[0].series.map(({ name }, index) => [lineKey(...Object.values(styleOf(index))), name]);
  if (limits.length) keys.push([element("path", { d: "M12-5l4 5-4 5-4-5z", fill: MUTED }), limitName]);
  return stacked(keys.length > 1 && legend(keys, width), ...drawn);
}

function logSpan(x, { ticks }) {
  const domain = extent(x);
  const inside = ticks.filter((tick) => tick >= domain[0] && tick <= domain[1]);
  return { domain, ticks: inside.length > 1 ? inside : domain.map((end) => Number(end.toPrecision(6))) };
}

function scaleOf({ series, levels = [] }, log, ticks) {
  const values = [
    ...series.flatMap(({ values, upper = [], lower = [], limit }) => [values, upper, lower, limit].flat()),
    ...levels.map(({ value }) => value),
  ];
  const [low, high] = extent(values);
  return { ...axisFor(values, { log, zero: low < high / 2, ticks }), nice: !log };
}

function tickWidth(y) {
  const labels = [...plot({ y }).querySelectorAll("text")];
  return 20 + widest(labels.map((label) => label.textContent));
}

function guides(levels, marks, y) {
  const shown = levels.filter(({ value }) => y.type !== "log" || value > 0);
  const text = { text: "name", fill: INK, stroke: "#fff" };
  return [
    Plot.ruleY(shown, { y: "value", stroke: INK, strokeDasharray: "4 3" }),
    Plot.text(shown, { ...text, y: "value", frameAnchor: "right", dy: -9 }),
    Plot.ruleX(marks, { x: "value", stroke: INK, strokeDasharray: "4 3" }),
    Plot.text(marks.slice(0, 6), {
      ...text,
      x: "value",
      frameAnchor: "top",
      textAnchor: "start",
      dx: 6,
      dy: 4,
    }),
  ];
}

function seriesMarks({ series }, { x, xAxis, order, y, isMain, pixels }) {
  const usable = (value) => (Number.isFinite(value) && (y.type !== "log" || value > 0) ? value : NaN);
  const at = (values) => (index) => usable(values[index]);
  const along = { x: (index) => x[index] };
  const points = series.flatMap(({ name, values }) =>
    order.map((index) => [x[index], usable(values[index]), name]),
  );
  const title = ([where, value, name]) =>
    `${name}: ${formatNumber(value, 6)}\n${xAxis}: ${formatNumber(where, 6)}`;
  const lines = series.flatMap(({ values, lower, upper }, index) => {
    const style = isMain ? styleOf(index) : { stroke: MUTED };
    return [
      lower &&
        Plot.areaY(order, {
          ...along,
          y1: (k) => usable(lower[k]) || y.domain[0],
          y2: at(upper),
          fill: style.stroke,
          fillOpacity: 0.2,
        }),
      Plot.line(order, { ...along, ...style, y: at(values), strokeWidth: 2, strokeLinecap: "butt" }),
      order.length <= MOST_DOTS && Plot.dot(order, { x: along.x, y: at(values), fill: style.stroke, r: 3 }),
    ];
  });
  const limits = series
    .map(({ limit }, index) => ({ value: usable(limit), ...styleOf(index) }))
    .filter(({ value }) => !Number.isNaN(value));
  return [
    ...lines.filter(Boolean),
    ...limitMarks(limits, y, pixels),
    Plot.tip(points, Plot.pointer({ x: "0", y: "1", title, fill: "#fff" })),
  ];
}

/** A diamond in the margin for each limit, with its number where there is room. */
function limitMarks(limits, { type, domain }, pixels) {
  const measure = type === "log" ? Math.log : Number;
  const heightOf = ({ value }) => (pixels * measure(value)) / (measure(domain[1]) - measure(domain[0]));
  const isClear = (limit) =>
    limits.every(
      (other) => other === limit || Math.abs(heightOf(other) - heightOf(limit)) > LIMIT_LABEL_HEIGHT,
    );
  const labelled = limits.filter(isClear);
  return [
    ...limits.flatMap(({ value, stroke }) => [
      Plot.ruleY(labelled.some((each) => each.value === value) ? [value] : [], {
        stroke,
        strokeDasharray: LIMIT_DASH,
      }),
      Plot.dot([value], { y: Number, frameAnchor: "right", dx: 10, symbol: "diamond", r: 3.5, fill: stroke }),
    ]),
    Plot.text(labelled, {
      y: "value",
      text: ({ value }) => formatNumber(value, 4),
      frameAnchor: "right",
      textAnchor: "start",
      dx: 19,
      fill: INK,
    }),
  ];
}
