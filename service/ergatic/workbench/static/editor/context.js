// What every field needs: { schemas, faults: [{ path, detail }], set(path, value) }.

import { pointerOf, startsWith } from "../core/paths.js";
import { prose } from "../page/prose.js";
import { createContext, html, useContext } from "../vendor/preact.js";

export const FormContext = createContext(null);
export const useForm = () => useContext(FormContext);

export const faultsUnder = (faults, path) => faults.filter((fault) => startsWith(fault.path, path));
export const idOf = (prefix, path) => `${prefix}-${encodeURIComponent(pointerOf(path))}`;

/** The faults at `path` or under it, but for those that the children named in `except` show themselves. */
export function Faults({ path, except = [] }) {
  const shown = new Set(except.map(String));
  const faults = faultsUnder(useForm().faults, path).filter((fault) => !shown.has(fault.path[path.length]));
  if (!faults.length) return null;
  return html`
    <div class="fault" id=${idOf("fault", path)}>
      ${faults.map(({ detail }) => html`<p>${prose(detail)}</p>`)}
    </div>
  `;
}
