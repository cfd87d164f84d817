// A transition matrix or generator, with its entries written in.

import { formatNumber, shortened } from "../core/numbers.js";
import { interpolateBlues } from "../vendor/plot.js";
import { INK, MUTED, ORANGE, boxKey, canvas, element, legend, stacked, widest } from "./svg.js";

const ROW = 34;

/** Entries that differ from those of `other` are framed. */
export function matrix({ states, rows, other, width }) {
  const left = widest(states.map((name) => shortened(name, 18))) + 14;
  const column = Math.max(62, Math.min(120, Math.floor((width - left - 2) / states.length)));
  const largest = Math.max(...[rows, other ?? []].flat(2), Number.MIN_VALUE);
  const text = (x, y, attributes, ...content) =>
    element("text", { x, y: y + ROW / 2 + 4, "text-anchor": "middle", ...attributes }, ...content);
  const name = (state, length) => [shortened(state, length), element("title", {}, state)];
  const cell = (value, from, to) => {
    const [x, y] = [left + to * column, (from + 1) * ROW];
    const shade = value > 0 ? 0.08 + 0.42 * Math.sqrt(value / largest) : 0;
    const differs = other && from !== to && Math.abs(value - other[from][to]) > 1e-9 * Math.abs(value);
    return element(
      "g",
      {},
      element("rect", {
        x: x + 1.5,
        y: y + 1.5,
        width: column - 3,
        height: ROW - 3,
        rx: 4,
        fill: shade ? interpolateBlues(shade) : "#f5f7f9",
        stroke: differs ? ORANGE : undefined,
        "stroke-width": 2,
      }),
      text(
        x + column / 2,
        y,
        { fill: value ? INK : MUTED, "font-weight": differs ? 650 : undefined },
        formatNumber(value, 4),
      ),
    );
  };
  const grid = canvas(
    left + column * states.length + 2,
    ROW * (states.length + 1) + 8,
    ...states.map((state, index) =>
      text(left + (index + 0.5) * column, 0, { fill: MUTED }, ...name(state, Math.floor(column / 7.5))),
    ),
    ...states.map((state, index) =>
      text(left - 8, (index + 1) * ROW, { "text-anchor": "end" }, ...name(state, 18)),
    ),
    ...rows.flatMap((row, from) => row.map((value, to) => cell(value, from, to))),
  );
  return stacked(
    grid,
    other &&
      legend(
        [[boxKey({ fill: "none", stroke: ORANGE, "stroke-width": 2 }), "changed by the optimum"]],
        width,
      ),
  );
}
