// Where the states and the arrows of a diagram go.

import { graphlib, layout } from "../vendor/dagre.js";

export const LEAST_SCALE = 0.72;

let last = {};

/**
 * `boxes` are { width, height } and `arrows` { from, to, width }, by position. The layout runs left to right,
 * or top to bottom if only that fits `room`. It is kept while only the numbers change.
 */
export function laidOut(boxes, arrows, room) {
  const key = JSON.stringify([boxes, arrows]);
  if (key !== last.key) last = { key };
  last.across ??= tidiest("LR", boxes, arrows);
  if (last.across.width * LEAST_SCALE <= room) return last.across;
  last.down ??= tidiest("TB", boxes, arrows);
  return last.down.width < last.across.width ? last.down : last.across;
}

/** A plant reads best in the order of its states, and a process by the number of jumps from its start. */
function tidiest(direction, boxes, arrows) {
  const layouts = [[...boxes.keys()], breadthFirst(boxes, arrows)].map((order) =>
    inOrder(order, direction, boxes, arrows),
  );
  return crossings(layouts[1]) < crossings(layouts[0]) ? layouts[1] : layouts[0];
}

function crossings({ arrows }) {
  const segments = arrows.flatMap(({ points }) => points.slice(1).map((end, index) => [points[index], end]));
  const side = ([a, b], point) => Math.sign((b.x - a.x) * (point.y - a.y) - (b.y - a.y) * (point.x - a.x));
  const splits = (line, [a, b]) => side(line, a) * side(line, b) < 0;
  return segments.reduce(
    (count, one) => count + segments.filter((other) => splits(one, other) && splits(other, one)).length,
    0,
  );
}

function breadthFirst(boxes, arrows) {
  const seen = new Set([0]);
  for (const state of seen) for (const { from, to } of arrows) if (from === state) seen.add(to);
  return [...new Set([...seen, ...boxes.keys()])];
}

/** Dagre gets every arrow pointing along `order`: its own way to break cycles makes one long chain. */
function inOrder(order, rankdir, boxes, arrows) {
  const graph = new graphlib.Graph({ multigraph: true });
  graph.setGraph({
    rankdir,
    nodesep: 22,
    edgesep: 8,
    ranksep: rankdir === "LR" ? Math.min(90, 36 + arrows.length) : 70,
    marginx: 4,
    marginy: 8,
  });
  boxes.forEach((box, index) => graph.setNode(String(index), { ...box }));
  const edges = arrows.map(({ from, to, width }, index) => {
    const isBack = order.indexOf(from) > order.indexOf(to);
    const name = { v: String(isBack ? to : from), w: String(isBack ? from : to), name: String(index) };
    graph.setEdge(name, { width, height: 14, labelpos: "c" });
    return { name, isBack };
  });
  layout(graph);
  const placed = ({ name, isBack }) => {
    const { x, y, points: route } = graph.edge(name);
    const inner = route.slice(1, -1);
    const points = [
      port(graph.node(name.v), inner[0], rankdir),
      ...inner,
      port(graph.node(name.w), inner.at(-1), rankdir),
    ];
    return { x, y, points: isBack ? points.toReversed() : points };
  };
  const { width, height } = graph.graph();
  return {
    width,
    height,
    boxes: boxes.map((_, index) => graph.node(String(index))),
    arrows: edges.map(placed),
  };
}

/** A point on the side of `box` that faces `next`, so that no arrow passes behind a neighbour. */
function port(box, next, rankdir) {
  const [along, across, length, breadth] =
    rankdir === "LR" ? ["x", "y", "width", "height"] : ["y", "x", "height", "width"];
  return {
    [along]: box[along] + (Math.sign(next[along] - box[along]) * box[length]) / 2,
    [across]: box[across] + (box[breadth] / 2 - 5) * Math.tanh((next[across] - box[across]) / box[breadth]),
  };
}
