// Where the states and the arrows of a diagram go.

import { graphlib, layout } from "../vendor/dagre.js";

let last = {};

/**
 * `boxes` are { width, height } and `arrows` { from, to, width }, by position. The layout runs left to right,
 * or top to bottom if that suits `room` much better. It is kept while only the numbers change.
 */
export function laidOut(boxes, arrows, room) {
  const key = JSON.stringify([boxes, arrows]);
  if (key !== last.key) last = { key };
  last.across ??= inDirection("LR", boxes, arrows);
  if (last.across.width * 0.72 <= room) return last.across;
  last.down ??= inDirection("TB", boxes, arrows);
  return last.down.width < last.across.width ? last.down : last.across;
}

function inDirection(rankdir, boxes, arrows) {
  const graph = new graphlib.Graph({ multigraph: true });
  graph.setGraph({ rankdir, nodesep: 22, edgesep: 10, ranksep: rankdir === "LR" ? 30 : 36, marginx: 4, marginy: 8 });
  boxes.forEach((box, index) => graph.setNode(String(index), { ...box }));
  const names = arrows.map(({ from, to }, index) => ({ v: String(from), w: String(to), name: String(index) }));
  arrows.forEach(({ width }, index) => graph.setEdge(names[index], { width, height: 14, labelpos: "c" }));
  layout(graph);
  const { width, height } = graph.graph();
  return { width, height, boxes: boxes.map((_, index) => graph.node(String(index))), arrows: names.map((name) => graph.edge(name)) };
}
