// The task on the bench, and the earlier ones for undo.
// A task is { analysis, request, title, description }. It is never changed in place, so an answer
// is current exactly if its task is this one. `subject` changes when another model is opened, `form` when the
// editor must forget what is being typed, and `origin` is the request from which the sliders take their ranges.

import { useState } from "../vendor/preact.js";

const MOST_UNDOS = 50;
const TYPING_MILLISECONDS = 350;
const SAME_EDIT_MILLISECONDS = 1000;

let serial = 0;

/** The name of the example that `task` is, if it has not been edited. */
export const exampleOf = ({ opened, request }) => (opened.request === request ? opened.name : undefined);

export function useTasks() {
  const [{ task, earlier }, setState] = useState({ task: null, earlier: [] });

  const advance = (changesOf) =>
    setState((old) => {
      const task = {
        ...old.task,
        syntaxError: undefined,
        delay: 0,
        place: undefined,
        time: Date.now(),
        ...changesOf(old.task),
      };
      const continues =
        task.place && task.place === old.task.place && task.time - old.task.time < SAME_EDIT_MILLISECONDS;
      const keeps = old.task && !continues && !old.task.syntaxError;
      return { task, earlier: keeps ? [...old.earlier, old.task].slice(-MOST_UNDOS) : old.earlier };
    });

  const replace = (changes) => advance(() => ({ ...changes, origin: changes.request, form: ++serial }));

  return {
    task,
    canUndo: earlier.length > 0,
    open: ({ name, title, description, analysis, request }) =>
      replace({ opened: { name, request }, title, description, analysis, request, subject: ++serial }),
    ask: (analysis, request) => replace({ analysis, request, description: undefined }),
    type: (place, change) =>
      advance((old) => {
        const request = change(old.request);
        return { place, request, origin: request, delay: TYPING_MILLISECONDS };
      }),
    slide: (place, change) => advance((old) => ({ place, request: change(old.request) })),
    mistype: (syntaxError) => advance(() => ({ place: "json", syntaxError })),
    undo: () =>
      setState((old) => ({
        task: { ...old.earlier.at(-1), form: ++serial, delay: 0, place: undefined },
        earlier: old.earlier.slice(0, -1),
      })),
  };
}
