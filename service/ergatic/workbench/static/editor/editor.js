// The left-hand panel: the analysis, and its request as forms or as JSON.

import { GROUPS, takesModel } from "../core/analyses.js";
import { pointerOf, setIn } from "../core/paths.js";
import { Icon } from "../page/icons.js";
import { html, useLayoutEffect, useRef, useState } from "../vendor/preact.js";
import { FormContext } from "./context.js";
import { Fields } from "./fields.js";
import { JsonEditor } from "./json.js";
import { ModelForm } from "./model.js";
import { Sliders } from "./sliders.js";

export function Editor({ tasks, schemas, faults, reveal, answer, onAnalysis, children }) {
  const { task } = tasks;
  const panel = useRef(null);
  const [wanted, setWanted] = useState("Model");
  const tabs = [...(takesModel(task.analysis) ? ["Model"] : []), "Question", "JSON"];
  const tab = task.syntaxError ? "JSON" : tabs.includes(wanted) ? wanted : tabs[0];
  const tabOf = (path) => (path[0] === "model" ? tabs[0] : "Question");

  useLayoutEffect(() => {
    if (!reveal || reveal.isDone) return;
    if (tab !== "JSON" && tab !== tabOf(reveal.path)) return setWanted(tabOf(reveal.path));
    reveal.isDone = true;
    focusNearest(panel.current, reveal.path);
  }, [reveal, tab]);

  const schema = schemas?.requestOf(task.analysis);
  const set = (path, value) => tasks.type(pointerOf(path), (request) => setIn(request, path, value));
  const body = () => {
    if (tab === "JSON")
      return html`
        <${JsonEditor}
          task=${task}
          tasks=${tasks}
          faults=${faults}
          reveal=${reveal?.isDone ? null : reveal}
        />
      `;
    if (!schema)
      return html`<p class="muted">
        ${schemas ? "There is no form for this; use JSON." : "Loading the form…"}
      </p>`;
    if (tab === "Question")
      return html`
        <${Fields}
          schema=${schema}
          value=${task.request}
          path=${[]}
          omit=${takesModel(task.analysis) ? ["model"] : []}
        />
      `;
    return html`
      <${ModelForm}
        schema=${schema.properties.model}
        task=${task}
        tasks=${tasks}
        structure=${answer?.task === task ? answer.structure : undefined}
      />
    `;
  };
  return html`
    <aside class="editor" aria-label="Request">
      <div class="asking">
        <select
          aria-label="Analysis"
          value=${task.analysis}
          onChange=${({ target }) => onAnalysis(target.value)}
        >
          ${Object.entries(GROUPS).map(
            ([group, analyses]) => html`
              <optgroup label=${group}>
                ${Object.entries(analyses).map(
                  ([analysis, name]) => html`<option value=${analysis}>${name}</option>`,
                )}
              </optgroup>
            `,
          )}
        </select>
        ${children}
      </div>
      <div class="tabs">
        <${Tabs}
          tabs=${tabs}
          chosen=${tab}
          wrong=${faults.map(({ path }) => tabOf(path))}
          onChoose=${setWanted}
        />
        <button class="link" disabled=${!tasks.canUndo} onClick=${tasks.undo}>
          <${Icon} name="undo" />
          Undo
        </button>
      </div>
      <div class="panel" role="tabpanel" aria-label=${tab} ref=${panel} key=${`${task.form} ${tab}`}>
        <${FormContext.Provider} value=${{ schemas, faults, set }}>${body()}<//>
      </div>
      <${Sliders} task=${task} tasks=${tasks} />
      <${KnownNames} structure=${answer?.structure} />
    </aside>
  `;
}

function Tabs({ tabs, chosen, wrong, onChoose }) {
  const onKeyDown = ({ key, currentTarget }) => {
    const step = { ArrowLeft: tabs.length - 1, ArrowRight: 1 }[key];
    if (!step) return;
    const next = (tabs.indexOf(chosen) + step) % tabs.length;
    onChoose(tabs[next]);
    currentTarget.children[next].focus();
  };
  return html`
    <div role="tablist" aria-label="Parts of the request" onKeyDown=${onKeyDown}>
      ${tabs.map(
        (tab) => html`
          <button
            key=${tab}
            role="tab"
            aria-selected=${tab === chosen}
            tabindex=${tab === chosen ? 0 : -1}
            onClick=${() => onChoose(tab)}
          >
            ${tab}${wrong.includes(tab) && html`<span class="flag" title="Has an error">!</span>`}
          </button>
        `,
      )}
    </div>
  `;
}

function KnownNames({ structure = {} }) {
  const { states = [], labels = {}, parameters = {} } = structure;
  const lists = { states, labels: Object.keys(labels), parameters: Object.keys(parameters) };
  return Object.entries(lists).map(
    ([kind, names]) => html`
      <datalist id=${`known-${kind}`}>
        ${names.slice(0, 200).map((name) => html`<option value=${name} />`)}
      </datalist>
    `,
  );
}

function focusNearest(panel, path) {
  const fields = new Map(
    [...panel.querySelectorAll("[data-pointer]")].map((field) => [field.dataset.pointer, field]),
  );
  const field = path.map((_, index) => fields.get(pointerOf(path.slice(0, index + 1)))).findLast(Boolean);
  field?.focus({ preventScroll: true });
  field?.scrollIntoView({ block: field.matches("input, select") ? "center" : "start" });
}
