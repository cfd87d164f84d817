import { App } from "./page/app.js";
import { html, render } from "./vendor/preact.js";

render(html`<${App} />`, document.body);
