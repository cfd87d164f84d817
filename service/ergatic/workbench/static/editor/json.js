// The whole request as JSON, with each fault marked where it points.

import { jsonText } from "../core/exports.js";
import { isObject } from "../core/paths.js";
import * as mirror from "../vendor/codemirror.js";
import { html, useLayoutEffect, useRef } from "../vendor/preact.js";

const PUNCTUATION = new Set(["{", "}", "[", "]", ",", ":"]);
const PARSE_MILLISECONDS = 200;

export function JsonEditor({ task, tasks, faults, reveal }) {
  const host = useRef(null);
  const own = useRef({}).current;

  useLayoutEffect(() => {
    own.view = new mirror.EditorView({ parent: host.current, extensions: extensions(read) });
    return () => own.view.destroy();
  }, []);

  function read(text) {
    if (own.isWriting) return;
    try {
      const request = parsedRequest(text);
      own.request = request;
      tasks.type("json", () => request);
    } catch (error) {
      tasks.mistype({ text, message: error.message });
    }
  }

  useLayoutEffect(() => {
    if (own.request === task.request) return;
    Object.assign(own, { request: task.request, isWriting: true });
    const insert = task.syntaxError?.text ?? jsonText(task.request);
    own.view.dispatch({ changes: { from: 0, to: own.view.state.doc.length, insert } });
    own.isWriting = false;
  }, [task.request]);

  useLayoutEffect(() => {
    const { state } = own.view;
    const marks = task.syntaxError
      ? [{ ...syntaxErrorRange(state), message: task.syntaxError.message }]
      : faults.map(({ path, detail }) => ({ ...rangeOf(state, path), message: detail }));
    own.view.dispatch(
      mirror.setDiagnostics(
        state,
        marks.map((mark) => ({ ...mark, severity: "error" })),
      ),
    );
  }, [faults, task.syntaxError]);

  useLayoutEffect(() => {
    if (!reveal) return;
    const { from, to } = rangeOf(own.view.state, reveal.path);
    own.view.dispatch({ selection: { anchor: from, head: to }, scrollIntoView: true });
    own.view.focus();
  }, [reveal]);

  return html`<div class="json" ref=${host} />`;
}

function parsedRequest(text) {
  const request = JSON.parse(text, (_, value) => {
    if (Math.abs(typeof value === "number" && value) === Infinity) throw new Error("A number is too large.");
    return value;
  });
  if (!isObject(request)) throw new Error("A request is an object in braces.");
  return request;
}

// Tab is not bound, so that it leaves the editor.
const extensions = (onText) => [
  mirror.lineNumbers(),
  mirror.history(),
  mirror.json(),
  mirror.bracketMatching(),
  mirror.lintGutter(),
  mirror.syntaxHighlighting(mirror.classHighlighter),
  mirror.keymap.of([{ key: "Mod-Enter", run: () => true }, ...mirror.defaultKeymap, ...mirror.historyKeymap]),
  mirror.EditorView.contentAttributes.of({ "aria-label": "Request as JSON" }),
  mirror.EditorView.updateListener.of((update) => update.docChanged && onText(update.state.doc.toString())),
];

const treeOf = (state) => mirror.ensureSyntaxTree(state, state.doc.length, PARSE_MILLISECONDS);

function syntaxErrorRange(state) {
  let range;
  treeOf(state)?.iterate({
    enter: ({ type, from, to }) => void (range ??= type.isError ? { from, to } : undefined),
  });
  return range ?? { from: 0, to: 0 };
}

/** The text of the deepest value that exists along `path`; of an object or a list, its first line. */
function rangeOf(state, path) {
  let node = treeOf(state)?.topNode.firstChild;
  if (!node) return { from: 0, to: 0 };
  for (const key of path) {
    const child = childOf(state, node, key);
    if (!child) break;
    node = child;
  }
  return { from: node.from, to: Math.min(node.to, state.doc.lineAt(node.from).to) };
}

function childOf(state, node, key) {
  const children = [];
  for (let child = node.firstChild; child; child = child.nextSibling) {
    if (!PUNCTUATION.has(child.name)) children.push(child);
  }
  if (node.name === "Array") return children[key];
  const nameOf = ({ firstChild }) => firstChild && state.sliceDoc(firstChild.from, firstChild.to);
  return children.find((child) => nameOf(child) === JSON.stringify(key))?.lastChild;
}
