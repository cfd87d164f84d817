// A task in the fragment of the page's address, which is never sent to a server. It holds no API key.

import { ANALYSES } from "./analyses.js";
import { isObject } from "./paths.js";
import { exampleOf } from "./tasks.js";

const MOST_JSON_LENGTH = 1_000_000;

/** The fragment that restores `task`, or an empty one if it is too large for a link. */
export async function fragmentOf(task) {
  const { title, analysis, request } = task;
  const example = exampleOf(task);
  if (example) return `#example=${example}`;
  const text = JSON.stringify({ title, analysis, request });
  if (text.length > MOST_JSON_LENGTH) return "";
  const packed = new Blob([text]).stream().pipeThrough(new CompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(packed).arrayBuffer());
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  return `#model=${base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`;
}

/** What the fragment names, or null if it names nothing. Throws if it is damaged. */
export async function readFragment(fragment, examples) {
  const fields = new URLSearchParams(fragment.slice(1));
  if (!fields.has("example") && !fields.has("model")) return null;
  const found = fields.has("model")
    ? await unpacked(fields.get("model"))
    : examples.find(({ name }) => name === fields.get("example"));
  if (!ANALYSES.has(found?.analysis) || !isObject(found.request))
    throw new Error("The link names no request.");
  return found;
}

async function unpacked(text) {
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = Uint8Array.from(binary, (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const { title, analysis, request } = await new Response(stream).json();
  return { title: String(title ?? "Shared model"), analysis, request };
}
