// The model's form: its kind, and that kind's fields.

import { requestFor } from "../core/analyses.js";
import { KINDS, asTable, fitsTable, startingModel } from "../core/models.js";
import { isObject } from "../core/paths.js";
import { html } from "../vendor/preact.js";
import { Faults, useForm } from "./context.js";
import { Fields } from "./fields.js";
import { formOf, hintOf, kindOf } from "./schema.js";

export function ModelForm({ schema, task, tasks, structure }) {
  const { model } = task.request;
  const forms = useForm().schemas.formsOf(schema);
  const form = isObject(model) ? formOf(forms, model) : undefined;
  const kinds = Object.keys(KINDS).filter((kind) => forms.some((each) => kindOf(each) === kind));
  const start = ({ target }) => {
    const request = requestFor(task.analysis, { model: startingModel(target.value) });
    tasks.open({ title: KINDS[target.value].name, analysis: task.analysis, request });
    // The form is built anew, and this menu with it.
    setTimeout(() => document.getElementById("kind")?.focus());
  };
  const tabulate = () => tasks.ask(task.analysis, { ...task.request, model: asTable(model, structure) });
  return html`
    <div class="fields">
      <div class="field">
        <label for="kind">Kind</label>
        <select id="kind" data-pointer="/model/kind" value=${form ? model.kind : ""} onChange=${start}>
          ${!form && html`<option value="" disabled>Choose a kind</option>`}
          ${kinds.map((kind) => html`<option key=${kind} value=${kind}>${KINDS[kind].name}</option>`)}
        </select>
      </div>
      ${
        form
          ? html`
              <p class="muted">
                ${hintOf(form.schema)?.split("\n\n")[0]}${" "}
                ${
                  fitsTable(model, structure) &&
                  html`<button class="link" onClick=${tabulate}>Edit as a table</button>`
                }
              </p>
              <div tabindex="-1" data-pointer="/model">
                <${Fields} key=${model.kind} schema=${form.schema} value=${model} path=${["model"]} />
              </div>
            `
          : html`<${Faults} path=${["model"]} />`
      }
    </div>
  `;
}
