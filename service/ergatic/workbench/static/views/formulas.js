// The view of closed forms: their curves, their text and their poles.

import { extent } from "../core/numbers.js";
import { html } from "../vendor/preact.js";
import { curvesCard, figure, tableCard, unitsOf } from "./cards.js";
import { modelCard } from "./structure.js";

const POINTS = 200;
const TIME_CONSTANTS = 5;

export function closedForm(answer) {
  const { result } = answer;
  const units = unitsOf(answer);
  const states = (result.probabilities ?? []).map((formula, index) => [result.states[index], formula]);
  const probabilities = [...states, ...Object.entries(result.labels)];
  const formulas = [
    ...probabilities.map(([name, formula]) => [`P(${name})`, formula]),
    ...Object.entries(result.rewards),
  ];
  const decays = formulas
    .flatMap(([, { terms }]) => terms.map(({ rate }) => -rate))
    .filter((rate) => rate > 0);
  const slowest = decays.length ? 1 / extent(decays)[0] : undefined;
  const times = timesUpTo(TIME_CONSTANTS * (slowest ?? 2), result.time);
  const series = (states.length ? states : probabilities).map(([name, formula]) => ({
    name,
    values: times.map((time) => valueAt(formula, time)),
  }));
  return {
    figures: [
      figure("Order", result.characteristic_polynomial.length - 1),
      figure("Distinct poles", result.poles.length),
      figure("Slowest time constant", slowest, units.span),
    ],
    cards: [
      curvesCard({
        title: "Over time",
        note: "The formulas, evaluated in the browser. Points lost to rounding are left out.",
        x: times,
        xAxis: units.axis,
        axis: "probability",
        series,
      }),
      {
        title: "Formulas",
        content: html`
          <dl class="formulas">
            ${[["Determinant", { text: result.determinant }], ...formulas].map(
              ([name, { text }]) => html`
                <dt>${name}</dt>
                <dd>${text}</dd>
              `,
            )}
          </dl>
        `,
      },
      tableCard(
        "Poles",
        ["real part", "imaginary part", "multiplicity"],
        result.poles.map(({ real, imaginary, multiplicity }) => [real, imaginary, multiplicity]),
      ),
      modelCard(answer),
    ],
  };
}

function timesUpTo(end, kind) {
  const times = Array.from({ length: POINTS + 1 }, (_, index) => (end * index) / POINTS);
  return kind === "discrete" ? [...new Set(times.map(Math.round))] : times;
}

/** Null where the terms cancel so far that the sum has too few digits left. */
function valueAt({ terms, impulses }, time) {
  if (terms.some((term) => Object.values(term).includes(null))) return null;
  const parts = terms.map(
    ({ coefficient, sine_coefficient, power, rate, frequency }) =>
      time ** power *
      Math.exp(rate * time) *
      (coefficient * Math.cos(frequency * time) + sine_coefficient * Math.sin(frequency * time)),
  );
  const sum = parts.reduce((total, part) => total + part, impulses?.[time] ?? 0);
  const size = parts.reduce((total, part) => total + Math.abs(part), 0);
  return sum >= 1e-9 * size ? sum : null;
}
