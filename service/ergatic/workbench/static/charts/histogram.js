import { formatNumber } from "../core/numbers.js";
import * as Plot from "../vendor/plot.js";
import { BLUE, axisFor, legend, lineKey, plot, stacked } from "./svg.js";

/** `marks` are { value, name, colour, dash }. */
export function histogram({ edges, counts, scale, marks, axis, width }) {
  const log = scale === "log";
  const shown = marks.filter(({ value }) => Number.isFinite(value) && (!log || value > 0));
  const x = axisFor([...edges, ...shown.map(({ value }) => value)], { log, ticks: Math.floor(width / 130) });
  const chart = plot({
    width,
    height: 280,
    marginTop: 28,
    marginLeft: 52,
    marginRight: 28,
    marginBottom: 44,
    x: { ...x, label: axis, labelAnchor: "center", labelOffset: 38 },
    y: { ...axisFor(counts, { zero: true }), label: "samples", grid: true },
    marks: [
      Plot.rect(counts, {
        x1: (_, index) => edges[index],
        x2: (_, index) => edges[index + 1],
        y1: 0,
        y2: Number,
        fill: BLUE,
        fillOpacity: 0.75,
        stroke: "#fff",
        strokeWidth: counts.length > 150 ? 0 : 1,
      }),
      ...shown.map(({ value, colour, dash }) =>
        Plot.ruleX([value], { stroke: colour, strokeWidth: 2, strokeDasharray: dash }),
      ),
    ],
  });
  const keys = shown.map(({ value, name, colour, dash }) => [
    lineKey(colour, dash),
    `${name} ${formatNumber(value, 3)}`,
  ]);
  return stacked(legend(keys, width), chart);
}
