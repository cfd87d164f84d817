// Whether the answer on the page is current, how exact it is, and what went wrong.

import { formatNumber, formatSeconds } from "../core/numbers.js";
import { pathOf } from "../core/paths.js";
import { html } from "../vendor/preact.js";
import { prose } from "./prose.js";

const MOST_FAULTS = 8;
const HEADINGS = {
  invalid_request: "The request needs a correction",
  infeasible: "The constraints cannot all hold",
  time_varying: "The rates vary in time",
  too_large: "This is past a limit of the service",
  not_converged: "The accuracy could not be reached",
  deadline_exceeded: "The time ran out",
  unauthorized: "The service needs an API key",
  unreachable: "No connection",
  syntax: "The JSON cannot be read",
};

const JOB_TEXTS = {
  queued: "Waiting for a worker. After a first start the service needs a while to compile.",
  running: "Running as a job…",
};

export function Status({ phase, answer, running, onCancel }) {
  const text = { failed: "Not solved.", cancelled: "Cancelled.", edited: "Edited; press Solve." }[phase];
  return html`
    <div class=${`status ${phase}`}>
      <span class="dot" />
      <span role="status">
        ${phase === "solved" && html`<${Accuracy} ...${answer.result} />`}
        ${phase === "solving" && (JOB_TEXTS[running?.job?.status] ?? "Solving…")}
        ${text && html`<strong>${text}</strong>${answer && " The answer below is out of date."}`}
      </span>
      ${running?.job && html`<${Progress} share=${running.job.progress} />`}
      ${running && html`<button class="cancel" onClick=${onCancel}>Cancel</button>`}
    </div>
  `;
}

const Progress = ({ share }) =>
  share > 0
    ? html`
        <progress aria-label="Progress" value=${share} />
        <span class="number">${Math.floor(100 * share)} %</span>
      `
    : html`<progress key="unknown" aria-label="Progress" />`;

function Accuracy({ solver, runs, duration_fits = [] }) {
  if (!solver) return html`<strong>Done.</strong>`;
  const { method, error, error_kind, seconds } = solver;
  const fitError = Math.max(0, ...duration_fits.map((fit) => fit.error));
  const facts = [
    `in ${formatSeconds(seconds)}`,
    method,
    `${runs ? "sampling" : "relative"} error ${error_kind === "bound" ? "at most" : "about"} ${formatNumber(error, 2)}`,
    fitError > 0 && `durations fitted to within ${formatNumber(fitError, 2)}`,
  ];
  return html`<strong>Solved</strong>${` ${facts.filter(Boolean).join(" · ")}`}`;
}

export function ProblemNotice({ problem, onReveal }) {
  const faults = problem.errors?.length ? problem.errors : [{ detail: problem.message }];
  return html`
    <div class="notice problem" role="alert">
      <strong>${HEADINGS[problem.code] ?? "The service could not answer"}</strong>
      <ul>
        ${faults
          .slice(0, MOST_FAULTS)
          .map(
            ({ pointer, detail }) => html`
              <li>
                ${prose(detail)}${" "}${
                  pointer &&
                  html`
                    <button class="link" title=${pointer} onClick=${() => onReveal(pathOf(pointer))}>
                      Show the field
                    </button>
                  `
                }
              </li>
            `,
          )}
        ${
          faults.length > MOST_FAULTS &&
          html`<li>${faults.length - MOST_FAULTS} more are marked at their fields.</li>`
        }
      </ul>
    </div>
  `;
}

export const Warnings = ({ warnings = [] }) =>
  warnings.length > 0 &&
  html`
    <div class="notice warning">
      <strong>${warnings.length > 1 ? "Warnings" : "Warning"}</strong>
      <ul>
        ${warnings.map((warning) => html`<li>${prose(warning)}</li>`)}
      </ul>
    </div>
  `;
