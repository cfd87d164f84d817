// Numbers and names as the reader sees them.

/** Keeps the digits of a tiny number, and those that tell a number from 1. */
export function formatNumber(value, digits = 5) {
  if (!Number.isFinite(value)) return "—";
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 1e-4 || size >= 1e7) return signed(value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e"));
  const nines = size < 1 && size > 0.99 && 1 - size > 1e-14 ? Math.floor(-Math.log10(1 - size)) : 0;
  const shown = Math.min(15, Math.max(digits, nines + 2, Math.ceil(Math.log10(size))));
  const grouping = size >= 1e4;
  return signed(value.toLocaleString("en-US", { maximumSignificantDigits: shown, useGrouping: grouping }));
}

const signed = (text) => text.replace(/^-/, "−");

export const formatTick = (value) => formatNumber(Number(value.toPrecision(12)), 12);
export const formatPercent = (share) => `${formatNumber(100 * share, 3)} %`;
export const formatSeconds = (seconds) =>
  seconds < 1 ? `${formatNumber(1000 * seconds, 2)} ms` : `${formatNumber(seconds, 2)} s`;

export const counted = (count, noun, plural = `${noun}s`) =>
  `${formatNumber(count)} ${count === 1 ? noun : plural}`;

export function shortened(text, length) {
  const letters = [...text];
  return letters.length > length ? `${letters.slice(0, length - 1).join("")}…` : text;
}

const SPELLINGS = { mttf: "MTTF", mttr: "MTTR", cv: "CV", of: "Of states", up: "Up states" };

/** A field's name as a label. */
export const inWords = (name) =>
  Object.hasOwn(SPELLINGS, name)
    ? SPELLINGS[name]
    : name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

/** The least and the greatest of the finite values. */
export function extent(values) {
  const finite = values.filter(Number.isFinite);
  return [
    finite.reduce((a, b) => Math.min(a, b), Infinity),
    finite.reduce((a, b) => Math.max(a, b), -Infinity),
  ];
}
