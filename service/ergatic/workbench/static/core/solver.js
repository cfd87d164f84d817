// Runs one task at a time, always the newest. Every outcome names the task that it belongs to.

import { useRef, useState } from "../vendor/preact.js";
import { answerTo } from "./answers.js";
import { pause } from "./api.js";

// Quick work is left to finish, so that the picture follows a slider that keeps moving.
const GRACE_MILLISECONDS = 300;

export function useSolver() {
  const [state, setState] = useState({ answer: null, failure: null, running: null, cancelled: null });
  const turns = useRef({ newest: null, active: null }).current;
  const update = (changes) => setState((old) => ({ ...old, ...changes }));

  async function work(turn) {
    const { task } = turn;
    const { signal } = turn.controller;
    const showJob = (job) => turns.newest === turn && update({ running: { task, job } });
    const outcome = await answerTo(task, signal, showJob).then(
      (answer) => ({ answer, failure: null }),
      (problem) => ({ failure: { task, problem } }),
    );
    if (!signal.aborted) update({ ...outcome, ...(turns.newest === turn && { running: null }) });
  }

  async function run(task) {
    const turn = (turns.newest = { task, controller: new AbortController() });
    update({ running: { task }, cancelled: null });
    await Promise.race([turns.active?.done, pause(GRACE_MILLISECONDS)]);
    if (turns.newest !== turn) return;
    turns.active?.controller.abort();
    turns.active = turn;
    turn.done = work(turn);
  }

  function cancel() {
    turns.active?.controller.abort();
    update({ running: null, cancelled: turns.newest?.task });
    turns.newest = null;
  }

  return { ...state, run, cancel };
}
