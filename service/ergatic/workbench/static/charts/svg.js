// What all pictures share. Each is one SVG that carries its own legend and styles, so that it can be saved as it is.

import { extent, formatTick, shortened } from "../core/numbers.js";
import * as Plot from "../vendor/plot.js";

export const INK = "#1c2733";
export const MUTED = "#5b6876";
// Okabe and Ito's colours for colour-blind readers, without the yellow, which is too pale for a line.
export const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"];
export const [BLUE, ORANGE] = COLOURS;

const FONT = "Inter, system-ui, Arial, sans-serif";
const LEGEND_LINE = 20;
const ruler = document.createElement("canvas").getContext("2d");

export function textWidth(text, size = 12) {
  ruler.font = `${size}px ${FONT}`;
  return ruler.measureText(text).width;
}

export const widest = (texts, size) => Math.max(0, ...texts.map((text) => textWidth(text, size)));

/** Strings among the children become text nodes, never markup. */
export function element(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const canvas = (width, height, ...children) =>
  element(
    "svg",
    { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": FONT, "font-size": 12, fill: INK },
    ...children,
  );

export const plot = (options) =>
  Plot.plot({ style: { fontFamily: FONT, fontSize: "12px", color: MUTED, overflow: "visible" }, ...options });

/** The parts one beneath the other, on white. */
export function stacked(...parts) {
  let [width, height] = [0, 0];
  const placed = parts.filter(Boolean).map((part) => {
    const group = element("g", { transform: `translate(0 ${height})` }, part);
    width = Math.max(width, Number(part.getAttribute("width")));
    height += Number(part.getAttribute("height"));
    return group;
  });
  return canvas(width, height, element("rect", { width, height, fill: "#fff" }), ...placed);
}

export const lineKey = (stroke, dash) =>
  element("path", { d: "M0 0h20", stroke, "stroke-width": 2.5, "stroke-dasharray": dash });
export const boxKey = (attributes) =>
  element("rect", { x: 4, y: -6, width: 16, height: 12, rx: 2, ...attributes });

/** Entries are [key, name]. */
export function legend(entries, width) {
  let [x, y] = [0, LEGEND_LINE / 2];
  const items = entries.map(([key, name]) => {
    const text = shortened(name, 48);
    const length = 42 + textWidth(text);
    if (x > 0 && x + length > width) [x, y] = [0, y + LEGEND_LINE];
    const item = element(
      "g",
      { transform: `translate(${x} ${y})` },
      key,
      element("text", { x: 26, y: 4 }, text),
    );
    x += length;
    return item;
  });
  return canvas(width, y + LEGEND_LINE - 4, ...items);
}

/** An axis for `values`. A logarithmic one spans whole decades, and leaves out what is not positive. */
export function axisFor(values, { log, zero, ticks = 5 }) {
  const common = { tickFormat: formatTick, labelArrow: false, tickSize: 0, tickPadding: 8 };
  const [low, high] = extent(log ? values.filter((value) => value > 0) : values);
  if (log) {
    const first = low > high ? -1 : Math.max(-307, Math.ceil(Math.log10(low)) - 1);
    const last = low > high ? 0 : Math.max(first + 1, Math.ceil(Math.log10(high)));
    const step = Math.ceil((last - first) / (ticks + 1));
    const powers = Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, k) =>
      Number(`1e${last - k * step}`),
    );
    return {
      ...common,
      type: "log",
      domain: [Number(`1e${first}`), Number(`1e${last}`)],
      ticks: powers,
      clamp: true,
    };
  }
  // A curve that is flat to within rounding must look flat.
  const isFlat = !(high - low > 1e-9 * Math.abs(high));
  const domain = zero || isFlat ? [Math.min(0, low), Math.max(0, high)] : [low, high];
  return { ...common, type: "linear", domain: domain[0] < domain[1] ? domain : [0, 1], ticks };
}
