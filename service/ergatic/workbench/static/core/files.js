// Turns dropped files into a task.

import { ANALYSES } from "./analyses.js";
import { contentOf } from "./api.js";
import { isObject } from "./paths.js";

const MODEL_ENDINGS = /\.(tra|lab|sta|srew|trew|drn|zip)$/i;
// The first field that a request has tells its analysis.
const TELLING_FIELDS = {
  controls: "optimize",
  grid: "sweep",
  distributions: "uncertainty",
  between: "threshold",
  measure: "sensitivity",
  loads: "adequacy",
  horizon: "approximation",
  runs: "simulate",
  up: "reliability",
  target: "absorption",
  format: "export",
  times: "transient",
  model: "stationary",
  actions: "policy",
  operations: "operator-reliability",
  records: "fit",
  counts: "fit",
  values: "max-entropy",
  samples: "max-entropy",
  states: "max-entropy/chain",
};

/** Its `analysis` is undefined if the file may be either a log or a model. */
export async function taskOfFiles(files) {
  const title = files.map(({ name }) => name).join(", ");
  if (files.length === 1 && /\.json$/i.test(title))
    return { title, ...taskOfJson(JSON.parse(await files[0].text())) };
  const attached = await Promise.all(
    files.map(async (file) => ({ name: file.name, ...(await contentOf(file)) })),
  );
  return { title, analysis: analysisOf(attached), request: { files: attached, options: {} } };
}

function analysisOf(files) {
  if (files.some(({ name }) => MODEL_ENDINGS.test(name))) return "import";
  const header = files[0].encoding === "text" ? files[0].content.slice(0, 500).split("\n")[0] : "";
  const has = (word) => new RegExp(`\\b${word}\\b`, "i").test(header);
  if (has("from") && has("to") && !has("state")) return "import";
  return has("state") && has("time") ? "fit/file" : undefined;
}

function taskOfJson(value) {
  if (!isObject(value)) throw new Error("It holds no model and no request.");
  if (ANALYSES.has(value.analysis) && isObject(value.request))
    return { analysis: value.analysis, request: value.request };
  const model = value.kind ? value : value.solver && value.model;
  if (model) return { analysis: "inspect", request: { model } };
  const field = Object.keys(TELLING_FIELDS).find((name) => name in value);
  if (!field || value.solver) throw new Error("It holds no model and no request.");
  return { analysis: TELLING_FIELDS[field], request: value };
}
