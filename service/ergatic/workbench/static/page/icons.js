import { html } from "../vendor/preact.js";

const STROKES = {
  chevron: "M4 6l4 4 4-4",
  close: "M4 4l8 8M12 4l-8 8",
  download: "M8 2.5v8M4.5 7.5L8 11l3.5-3.5M3 13.5h10",
  file: "M4 2h5l3.5 3.5V14H4zM9 2v3.5h3.5",
  gallery: "M2.5 2.5h4v4h-4zM9.5 2.5h4v4h-4zM2.5 9.5h4v4h-4zM9.5 9.5h4v4h-4z",
  key: "M7.5 8.5l6-6M11.5 4.5l2 2M8 11a3 3 0 1 1-6 0 3 3 0 0 1 6 0",
  link: "M6 10l4-4M7 4.5l1-1a3 3 0 0 1 4.5 4.5l-1 1M9 11.5l-1 1A3 3 0 0 1 3.5 8l1-1",
  plus: "M8 3v10M3 8h10",
  terminal: "M3 4l4 4-4 4M8.5 12H13",
  undo: "M5.5 3L2.5 6l3 3M2.5 6h7a3.5 3.5 0 0 1 0 7H7",
};

export const Icon = ({ name }) =>
  html`<svg class="glyph" viewBox="0 0 16 16" aria-hidden="true"><path d=${STROKES[name]} /></svg>`;
