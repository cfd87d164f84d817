// Horizontal bars, each with its number: probabilities, estimates with intervals, and tornado charts.

import { formatNumber, shortened } from "../core/numbers.js";
import * as Plot from "../vendor/plot.js";
import { BLUE, INK, axisFor, boxKey, legend, plot, stacked, textWidth, widest } from "./svg.js";

const ROW = 28;

/** Rows are { name, value, colour, lower, upper }; `keys` are [colour, meaning]. */
export function bars({ rows, axis, keys, width, log }) {
  const all = rows.flatMap(({ value, lower, upper }) => [value, lower, upper]);
  const x = axisFor(all, { log, zero: true, ticks: Math.max(3, Math.floor(width / 170)) });
  const base = log ? x.domain[0] : 0;
  const names = rows.map(({ name }) => shortened(name, Math.floor(width / 16)));
  const numbers = rows.map(({ value }) => formatNumber(value));
  const placed = rows.map((row, y) => ({
    ...row,
    y,
    end: row.value === null || (log && row.value <= 0) ? base : row.value,
  }));
  const spans = placed.filter(({ lower }) => lower !== undefined);
  const numbersWidth = Math.max(widest(numbers), textWidth("0.00000")) + 16;
  const chart = plot({
    width,
    height: ROW * rows.length + 48,
    marginTop: 4,
    marginBottom: 44,
    marginLeft: widest(names) + 16,
    marginRight: numbersWidth,
    x: { ...x, label: axis, labelAnchor: "center", labelOffset: 38, grid: true },
    y: { type: "band", domain: placed.map(({ y }) => y), padding: 0.3, axis: null },
    color: { type: "identity" },
    marks: [
      Plot.barX(placed, {
        y: "y",
        x1: base,
        x2: "end",
        fill: (row) => row.colour ?? BLUE,
        fillOpacity: spans.length ? 0.4 : 1,
        title: "name",
      }),
      Plot.ruleY(spans, {
        y: "y",
        x1: (row) => (log && row.lower <= 0 ? base : row.lower),
        x2: (row) => row.upper ?? x.domain[1],
        stroke: INK,
        strokeWidth: 1.5,
        marker: "tick",
      }),
      Plot.ruleX([base], { strokeOpacity: 0.6 }),
      Plot.text(placed, {
        y: "y",
        text: ({ y }) => names[y],
        title: "name",
        frameAnchor: "left",
        textAnchor: "end",
        dx: -8,
        fill: INK,
      }),
      Plot.text(placed, {
        y: "y",
        text: ({ y }) => numbers[y],
        frameAnchor: "right",
        dx: numbersWidth - 1,
        fill: INK,
      }),
    ],
  });
  return stacked(
    keys &&
      legend(
        keys.map(([fill, name]) => [boxKey({ fill }), name]),
        width,
      ),
    chart,
  );
}
