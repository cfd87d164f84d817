import { formatNumber } from "../core/numbers.js";
import { pointerOf, setIn } from "../core/paths.js";
import { html } from "../vendor/preact.js";
import { knobsOf, scaleAround } from "./knobs.js";

export function Sliders({ task, tasks }) {
  const knobs = knobsOf(task.request);
  if (!knobs.length) return null;
  const centres = new Map(knobsOf(task.origin).map(({ path, value }) => [pointerOf(path), value]));
  const slider = (knob) => {
    const place = pointerOf(knob.path);
    const scale = scaleAround(knob, centres.get(place) ?? knob.value);
    const slide = ({ target }) =>
      tasks.slide(place, (request) => setIn(request, knob.path, scale.valueAt(target.valueAsNumber)));
    const text = formatNumber(knob.value);
    return html`
      <label class="slider" key=${place}>
        <span title=${knob.name}>${knob.name}</span>
        <input
          type="range"
          min="0"
          max="100"
          aria-label=${knob.name}
          aria-valuetext=${text}
          disabled=${Boolean(task.syntaxError)}
          value=${Math.round(scale.positionOf(knob.value))}
          onInput=${slide}
        />
        <span class="number">${text}</span>
      </label>
    `;
  };
  return html`
    <section class="sliders" aria-label="Sliders">
      <header>
        <h2>What if</h2>
        <button
          class="link"
          disabled=${task.request === task.origin}
          onClick=${() => tasks.slide(undefined, () => task.origin)}
        >
          Reset
        </button>
      </header>
      <div>${knobs.map(slider)}</div>
    </section>
  `;
}
