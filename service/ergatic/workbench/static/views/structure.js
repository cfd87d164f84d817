// The card with the state diagram, or with a summary where a diagram could not be read.

import { diagram } from "../charts/diagram.js";
import { estimatedSize } from "../core/models.js";
import { formatNumber, inWords, shortened } from "../core/numbers.js";
import { joined, unitsOf } from "./cards.js";

const MOST_STATES = 30;
const MOST_ARROWS = 80;
const MOST_STATES_IN_HALF = 4;

const isDrawable = (states, arrows) => states.length <= MOST_STATES && arrows.length <= MOST_ARROWS;

const longRunShading = ({ limit }) =>
  limit && { states: limit.states, probabilities: limit.probabilities, meaning: limit.frozenAt === undefined ? "long-run probability" : `the limit of the rates at t = ${formatNumber(limit.frozenAt)}` };

/** `shading` is { states, probabilities, meaning }. */
export function modelCard(answer, shading = longRunShading(answer)) {
  const { structure, model } = answer;
  const { states, transitions, labels } = structure ?? {};
  if (!states || !isDrawable(states, transitions)) return summaryCard(answer);
  const shares = new Map(shading?.probabilities?.map((share, index) => [shading.states[index], share]));
  const isDown = (name) => (labels.down ? labels.down.includes(name) : labels.up?.includes(name) === false);
  const isRates = structure.time === "continuous";
  return diagramCard({
    states: states.map((name) => ({ name, probability: shares.get(name), isDown: isDown(name) })),
    arrows: transitions.map((arrow) => ({ ...arrow, value: arrow.time_varying ? undefined : (arrow.rate ?? arrow.probability), label: labelOf(arrow, model) })),
    quantity: isRates ? "rate" : "probability",
    note: joined(
      isRates ? `Rates ${unitsOf(answer).rate}.` : "Probabilities per step.",
      transitions.some((arrow) => labelOf(arrow, model) === "f(t)") && "f(t) varies in time.",
      shares.size > 0 && `Shaded by ${shading.meaning}.`,
    ),
  });
}

function labelOf({ from, to, rate, probability, duration, time_varying }, model) {
  if (duration) return inWords(duration.kind);
  if (!time_varying) return formatNumber(rate ?? probability, 3);
  const written = (model.transitions ?? []).filter((arrow) => arrow.from === from && arrow.to === to);
  const value = written.length === 1 && (written[0].rate ?? written[0].probability);
  return typeof value === "string" ? shortened(value, 20) : "f(t)";
}

/** The diagram of a matrix that an analysis found. */
export function matrixDiagramCard({ states, matrix, probabilities }, note, notes = []) {
  if (!states || !matrix || states.length > MOST_STATES) return null;
  const arrows = matrix.flatMap((row, from) =>
    row.flatMap((value, to) => (value > 0 && from !== to ? [{ from: states[from], to: states[to], value, label: formatNumber(value, 3) }] : [])));
  if (!isDrawable(states, arrows)) return null;
  return diagramCard({
    states: states.map((name, index) => ({ name, probability: probabilities?.[index], note: notes[index] })),
    arrows,
    quantity: "value",
    note: joined(note, probabilities && "Shaded by long-run probability."),
  });
}

function diagramCard({ states, arrows, quantity, note }) {
  const positions = new Map(states.map(({ name }, index) => [name, index]));
  const placed = arrows.map(({ from, to, label }) => ({ from: positions.get(from), to: positions.get(to), label }));
  return {
    title: "State diagram",
    note,
    isHalf: states.length <= MOST_STATES_IN_HALF,
    table: { columns: ["from", "to", quantity], rows: arrows.map(({ from, to, value, label }) => [from, to, value ?? label]) },
    draw: ({ width }) => diagram({ states, arrows: placed, width }),
  };
}

function summaryCard({ structure, model }) {
  const yesNo = (value) => (value === undefined ? undefined : value ? "yes" : "no");
  const size = structure?.size ?? (["components", "sparse", "matrix", "graph"].includes(model.kind) ? estimatedSize(model) : undefined);
  const rows = [
    ["States", Number.isFinite(size) ? size : undefined],
    ["Transitions", structure?.transition_count],
    ["Components", model.components?.length],
    ["Units", model.components?.reduce((units, { count = 1 }) => units + count, 0)],
    ["Time", structure?.time],
    ["Closed classes", structure?.closed_class_count],
    ["Absorbing states", structure?.absorbing_states?.length],
    ["Every state reaches every other", yesNo(structure?.irreducible)],
    ["Varies in time", yesNo(structure?.time_varying)],
  ];
  return {
    title: "Model summary",
    note: `A diagram is drawn for up to ${MOST_STATES} states and ${MOST_ARROWS} transitions.`,
    isHalf: true,
    table: { columns: ["property", "value"], rows: rows.filter(([, value]) => value !== undefined) },
  };
}
