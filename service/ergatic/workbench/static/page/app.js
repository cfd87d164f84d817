// The page: the top bar, the bench, and whichever dialog or message is up.

import { requestFor } from "../core/analyses.js";
import { setApiKey } from "../core/api.js";
import { taskOfFiles } from "../core/files.js";
import { useTasks } from "../core/tasks.js";
import { html, useEffect, useState } from "../vendor/preact.js";
import { Bench } from "./bench.js";
import { CopyDialog, FileDialog, Gallery, KeyDialog } from "./dialogs.js";
import { DropZone, Header } from "./header.js";
import { useAddress, useService } from "./session.js";
import { ProblemNotice } from "./status.js";

const MESSAGE_MILLISECONDS = 6000;

export function App() {
  const tasks = useTasks();
  const [attempt, setAttempt] = useState(0);
  const [dialog, setDialog] = useState(null);
  const [message, say] = useMessage();
  const { examples, schemas, problem } = useService(attempt);
  useAddress(tasks, examples, say);

  const close = () => setDialog(null);
  const show = (Kind, properties) => setDialog({ Kind, properties });
  const retry = () => setAttempt((count) => count + 1);
  const open = (task) => {
    close();
    tasks.open(task);
  };
  const saveKey = (key) => {
    setApiKey(key);
    close();
    retry();
  };
  const askForKey = () => show(KeyDialog, { isRefused: true, onSave: saveKey });
  useEffect(() => void (problem?.code === "unauthorized" && askForKey()), [problem]);

  const openFiles = (files) =>
    taskOfFiles(files).then(
      (task) => (task.analysis ? open(task) : show(FileDialog, { task, onOpen: open })),
      (error) => say(`${files[0].name} cannot be opened. ${error.message}`),
    );

  async function copy(what, text) {
    try {
      await navigator.clipboard.writeText(text);
      say(`${what} is copied.`);
    } catch {
      show(CopyDialog, { what, text });
    }
  }

  return html`
    <${Header}
      onGallery=${() => show(Gallery, { onOpen: open })}
      onNew=${() => open({ title: "New model", analysis: "stationary", request: requestFor("stationary", {}) })}
      onFiles=${openFiles}
      onKey=${() => show(KeyDialog, { onSave: saveKey })}
    />
    ${
      tasks.task && examples
        ? html`
            <${Bench}
              tasks=${tasks}
              schemas=${schemas}
              examples=${examples}
              attempt=${attempt}
              actions=${{ copy, say, askForKey }}
            />
          `
        : html`
            <main class="empty">
              ${
                problem
                  ? html`
                      <${ProblemNotice} problem=${problem} />
                      <button onClick=${retry}>Try again</button>
                    `
                  : "Loading…"
              }
            </main>
          `
    }
    <${DropZone} onFiles=${openFiles} />
    ${dialog && html`<${dialog.Kind} ...${dialog.properties} examples=${examples ?? []} onClose=${close} />`}
    <div class="message" aria-live="polite">${message && html`<p>${message.text}</p>`}</div>
  `;
}

function useMessage() {
  const [message, setMessage] = useState(null);
  useEffect(() => {
    const timer = setTimeout(setMessage, MESSAGE_MILLISECONDS, null);
    return () => clearTimeout(timer);
  }, [message]);
  return [message, (text) => setMessage({ text })];
}
