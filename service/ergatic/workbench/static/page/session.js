// What ties the page to its surroundings: the service's examples and schemas, and the address bar.

import { getJson } from "../core/api.js";
import { fragmentOf, readFragment } from "../core/link.js";
import { Schemas } from "../editor/schema.js";
import { useEffect, useState } from "../vendor/preact.js";

const FIRST_EXAMPLE = "five-stage-surge";
const ADDRESS_MILLISECONDS = 400;

/** Loads again whenever `attempt` changes. */
export function useService(attempt) {
  const [service, setService] = useState({});
  useEffect(() => {
    const update = (changes) => setService((old) => ({ ...old, ...changes }));
    const fail = (problem) => update({ problem });
    // The pictures need their typeface to measure their text.
    const typeface = document.fonts.load("12px Inter", "aλд").catch(() => {});
    Promise.all([getJson("v1/examples"), typeface]).then(
      ([examples]) => update({ examples, problem: null }),
      fail,
    );
    if (!service.schemas)
      getJson("openapi.json").then((found) => update({ schemas: new Schemas(found) }), fail);
  }, [attempt]);
  return service;
}

/** Opens what the address names, and keeps the address up to date, so that a reload loses nothing. */
export function useAddress(tasks, examples, say) {
  useEffect(() => {
    if (!examples) return undefined;
    const follow = async () => {
      const named = await readFragment(location.hash, examples).catch(() =>
        say("This link is damaged or cut short."),
      );
      tasks.open(named ?? examples.find(({ name }) => name === FIRST_EXAMPLE) ?? examples[0]);
    };
    follow();
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, [Boolean(examples)]);

  const { task } = tasks;
  useEffect(() => {
    if (!task) return undefined;
    document.title = `${task.title} · Ergatic`;
    const { hash } = location;
    let isCurrent = true;
    const timer = setTimeout(async () => {
      const fragment = await fragmentOf(task);
      if (isCurrent && location.hash === hash) history.replaceState(null, "", fragment || location.pathname);
    }, ADDRESS_MILLISECONDS);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [task]);
}
