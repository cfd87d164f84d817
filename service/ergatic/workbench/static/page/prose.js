import { html } from "../vendor/preact.js";

/** The service's sentences put field names in backticks. */
export const prose = (text) =>
  text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? html`<code>${part}</code>` : part));
