// Views of the best choice: optimize and policy.

import { BLUE, MUTED } from "../charts/svg.js";
import { formatNumber, formatPercent } from "../core/numbers.js";
import { barsCard, figure, matrixCard, measureName, named, tableCard } from "./cards.js";
import { matrixDiagramCard, modelCard } from "./structure.js";

export function optimize(answer) {
  const { result, request, structure } = answer;
  const { states, baseline, saving } = result;
  const objective = measureName(request.objective);
  const given = result.matrix && matrixOf(structure, states);
  const before = ({ parameter, from, to }) =>
    parameter === undefined
      ? given?.[states.indexOf(String(from))]?.[states.indexOf(String(to))]
      : structure?.parameters[parameter];
  const controls = request.controls.map((control, index) => [
    control.parameter ?? `${control.from} → ${control.to}`,
    before(control) ?? null,
    result.controls[index],
    control.min,
    control.max,
  ]);
  const constraints = result.constraints.map(({ value, binding }, index) => {
    const { measure, min = "", max = "" } = request.constraints[index];
    return [measureName(measure), value, min, max, binding ? "yes" : "no"];
  });
  return {
    figures: [
      figure("Optimum", result.value, undefined, objective),
      figure("Baseline", baseline, undefined, "the model as given"),
      figure(
        "Saving",
        saving,
        undefined,
        saving !== null && baseline
          ? `${formatPercent(saving / Math.abs(baseline))} of the baseline`
          : undefined,
      ),
      result.optimality === "global"
        ? figure("Optimality", "Global", undefined, `proved, to within ${formatNumber(result.gap, 2)}`)
        : figure("Optimality", "Local", undefined, "the best that a search found"),
    ],
    cards: [
      matrixCard({ title: "Baseline matrix", states, rows: given, other: result.matrix }),
      matrixCard({ title: "Optimal matrix", states, rows: result.matrix, other: given }),
      tableCard("Controls", ["control", "baseline", "optimum", "min", "max"], controls),
      barsCard({
        title: "Objective",
        noun: "model",
        axis: objective,
        rows: [
          { name: "baseline", value: baseline, colour: MUTED },
          { name: "optimum", value: result.value, colour: BLUE },
        ],
      }),
      tableCard("Constraints", ["measure", "value", "min", "max", "binding"], constraints),
      result.local_optima?.length > 1 &&
        tableCard(
          "Local optima",
          ["value", "descents", ...controls.map(([name]) => name)],
          result.local_optima.map(({ value, starts, controls }) => [value, starts, ...controls]),
        ),
      matrixDiagramCard(result, "Under the best controls.") ?? modelCard(answer),
    ],
  };
}

/** The matrix of the model as given, if it is constant and has the same states. */
function matrixOf(structure, states) {
  if (structure?.states?.length !== states.length || structure.time_varying) return undefined;
  if (structure.transitions.some(({ duration }) => duration)) return undefined;
  const rows = states.map(() => states.map(() => 0));
  for (const { from, to, rate, probability } of structure.transitions) {
    if (from !== to) rows[states.indexOf(from)][states.indexOf(to)] += rate ?? probability;
  }
  return rows.map((row, index) => {
    const leaving = row.reduce((sum, value) => sum + value);
    return row.with(
      index,
      structure.time === "discrete" ? Math.max(0, 1 - Number(leaving.toPrecision(15))) : -leaving,
    );
  });
}

export function policy({ result, request }) {
  const { states = [], values } = result;
  const criterion = {
    average: "long-run average",
    discounted: "discounted total",
    finite: "total over the horizon",
  }[request.criterion?.kind ?? "average"];
  return {
    figures: [
      figure(request.sense === "max" ? "Greatest reward" : "Least cost", result.value, undefined, criterion),
      figure("Gap", formatNumber(result.gap, 2), undefined, "no policy does better by more"),
    ],
    cards: [
      tableCard(
        "Best actions",
        ["state", "action", "value"],
        states.map((state, index) => [state, result.policy[index], values[index]]),
      ),
      matrixDiagramCard(result, "Under the best policy, with each state's action.", result.policy),
      values?.some((value) => formatNumber(value) !== formatNumber(values[0])) &&
        barsCard({ title: "Value from each state", axis: criterion, rows: named(states, values) }),
      matrixCard({ title: "Matrix under the policy", states, rows: result.matrix }),
      tableCard(
        "Later changes",
        ["time", "state", "action"],
        result.changes?.map(({ time, state, action }) => [time, state, action]),
      ),
    ],
  };
}
