// A measure over two parameters.

import { extent, formatNumber, shortened } from "../core/numbers.js";
import * as Plot from "../vendor/plot.js";
import { MUTED, canvas, element, plot, stacked } from "./svg.js";

export const MOST_CELLS_A_SIDE = 100;
const NO_VALUE = "#d0d0d0";
const RAMP = { steps: 60, width: 240 };

/** `values[i][j]` belongs to `x.points[i]` and `y.points[j]`. */
export function heatMap({ x, y, values, name, width, log }) {
  const [columns, rows] = [x, y].map(({ points }) => thinned(points));
  const cells = columns.flatMap((i) => rows.map((j) => ({ i, j, value: values[i][j] })));
  const isUsable = (value) => value !== null && (!log || value > 0);
  const [low, high] = extent(cells.map(({ value }) => value).filter(isUsable));
  const measure = log ? Math.log : Number;
  const palette = paletteFor(low, high);
  const colourOf = ({ value }) =>
    isUsable(value)
      ? palette((measure(value) - measure(low)) / (measure(high) - measure(low)) || 0)
      : NO_VALUE;
  const axis = ({ name, points }, domain, count) => ({
    type: "band",
    domain,
    padding: 0,
    round: false,
    label: name,
    ticks: domain.filter((_, index) => index % Math.ceil(domain.length / count) === 0),
    tickFormat: (index) => formatNumber(points[index], 3),
  });
  const title = ({ i, j, value }) =>
    `${name}: ${formatNumber(value, 6)}\n${x.name}: ${formatNumber(x.points[i])}\n${y.name}: ${formatNumber(y.points[j])}`;
  const chart = plot({
    width,
    height: 360,
    marginTop: 8,
    marginLeft: 76,
    marginBottom: 44,
    x: { ...axis(x, columns, width / 90), labelOffset: 38 },
    y: { ...axis(y, rows.toReversed(), 8), ticks: axis(y, rows, 8).ticks },
    color: { type: "identity" },
    marks: [
      Plot.cell(cells, { x: "i", y: "j", fill: colourOf, shapeRendering: "crispEdges" }),
      Plot.tip(cells, Plot.pointer({ x: "i", y: "j", title, fill: "#fff" })),
    ],
  });
  return stacked(low <= high && ramp(name, palette, [low, high], width), chart);
}

/** Colours for the shares from 0 to 1 of the range. One that crosses 0 is white there. */
function paletteFor(low, high) {
  if (!(low < 0 && high > 0)) return Plot.interpolateCividis;
  return (share) => Plot.interpolateRdBu(0.5 + (0.45 * (low + share * (high - low))) / Math.max(-low, high));
}

/** Positions in ascending order of value, no more than can be told apart. */
function thinned(points) {
  const step = Math.ceil(points.length / MOST_CELLS_A_SIDE);
  return [...points.keys()].sort((a, b) => points[a] - points[b]).filter((_, index) => index % step === 0);
}

function ramp(name, palette, [low, high], width) {
  const step = RAMP.width / RAMP.steps;
  const text = (x, anchor, content) =>
    element("text", { x, y: 28, "text-anchor": anchor, fill: MUTED }, content);
  const strip = Array.from({ length: RAMP.steps }, (_, index) =>
    element("rect", {
      x: index * step,
      y: 2,
      width: step + 0.5,
      height: 11,
      fill: palette(index / (RAMP.steps - 1)),
    }),
  );
  return canvas(
    width,
    38,
    element(
      "g",
      { transform: "translate(76 0)" },
      ...strip,
      text(0, "start", formatNumber(low, 4)),
      text(RAMP.width, "end", formatNumber(high, 4)),
      element("text", { x: RAMP.width + 10, y: 12 }, shortened(name, 30)),
    ),
  );
}
