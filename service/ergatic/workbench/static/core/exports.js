// What leaves the page: JSON, CSV, SVG, and a curl command.

import { isScalar } from "./paths.js";

const LINE_LENGTH = 56;

export function download(name, ...parts) {
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" })),
    download: name,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export const fileName = (title, ending) =>
  `${
    title
      .toLowerCase()
      .match(/[\p{L}\p{N}]+/gu)
      ?.join("-")
      .slice(0, 80) ?? "ergatic"
  }.${ending}`;

/** Indented, but with short objects and lists of numbers on one line. */
export function jsonText(value, indent = "") {
  if (isScalar(value)) return JSON.stringify(value);
  const isList = Array.isArray(value);
  const inner = `${indent}  `;
  const parts = isList
    ? value.map((item) => jsonText(item, inner))
    : Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}: ${jsonText(item, inner)}`);
  const [open, close] = isList ? "[]" : "{}";
  const line = parts.join(", ");
  if (line.length <= LINE_LENGTH || (isList && value.every(isScalar))) return open + line + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

/** With every digit, and a byte-order mark, without which spreadsheets misread Cyrillic. */
export const csvText = ({ columns, rows }) =>
  `\uFEFF${[columns, ...rows].map((row) => `${row.map(csvCell).join(",")}\r\n`).join("")}`;

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet would run such a name as a formula.
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// XML cannot hold control characters, though a state's name can.
export const svgText = (svg) =>
  new XMLSerializer().serializeToString(svg).replace(/[\0-\x08\v\f\x0e-\x1f]/g, "\uFFFD");

export function curlCommand(analysis, request, needsKey) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const words = [
    `curl ${quoted(new URL(`v1/${analysis}`, location.href).href)}`,
    "-H 'Content-Type: application/json'",
    ...(needsKey ? ['-H "X-API-Key: $ERGATIC_API_KEY"'] : []),
    "--data-binary @- <<'JSON'",
  ];
  return `${words.join(" \\\n  ")}\n${jsonText(request)}\nJSON\n`;
}
