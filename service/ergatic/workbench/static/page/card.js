// One card of a view: its picture or its table, and their downloads.

import { csvText, download, fileName, svgText } from "../core/exports.js";
import { formatNumber } from "../core/numbers.js";
import { html, useLayoutEffect, useMemo, useRef, useState } from "../vendor/preact.js";
import { Icon } from "./icons.js";

const MOST_ROWS = 300;
const MOST_COLUMNS = 40;

export function Card({ card: { choices, ...own }, isStale, source }) {
  const [chosen, setChosen] = useState(null);
  const [wantsLog, setWantsLog] = useState(null);
  const [wantsTable, setWantsTable] = useState(false);
  const picture = useRef(null);
  const [choice, make] = choices?.find(([name]) => name === chosen) ?? choices?.[0] ?? [];
  const { note, isHalf, table, draw, log, content } = useMemo(() => make?.() ?? own, [source, choice]);
  const { title } = own;
  const isLog = log !== undefined && (wantsLog ?? log);
  const isDrawn = draw && !wantsTable;
  const saver = (format, text) => html`
    <button
      class="quiet"
      disabled=${isStale}
      aria-label=${`Download ${format}`}
      onClick=${() => download(fileName(title, format.toLowerCase()), text())}
    >
      <${Icon} name="download" />
      ${format}
    </button>
  `;
  return html`
    <section class=${isHalf ? "card half" : "card"} aria-label=${title}>
      <header>
        <h2>${title}</h2>
        ${
          choices?.length > 1 &&
          html`
            <select
              aria-label="What is shown"
              value=${choice}
              onChange=${({ target }) => setChosen(target.value)}
            >
              ${choices.map(([name]) => html`<option value=${name}>${name}</option>`)}
            </select>
          `
        }
        <div class="tools">
          ${
            isDrawn &&
            log !== undefined &&
            html`
              <button
                class="quiet"
                aria-label="Log scale"
                title="Logarithmic scale"
                aria-pressed=${isLog}
                onClick=${() => setWantsLog(!isLog)}
              >
                Log
              </button>
            `
          }
          ${
            draw &&
            html`
              <button class="quiet" aria-pressed=${wantsTable} onClick=${() => setWantsTable(!wantsTable)}>
                Table
              </button>
            `
          }
          ${table && saver("CSV", () => csvText(table))}
          ${isDrawn && saver("SVG", () => svgText(picture.current.firstChild))}
        </div>
      </header>
      ${
        isDrawn
          ? html`<${Picture} host=${picture} draw=${draw} log=${isLog} title=${title} />`
          : (content ?? html`<${Table} ...${table} />`)
      }
      ${note && html`<p class="note">${note}</p>`}
    </section>
  `;
}

function Picture({ host, draw, log, title }) {
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([{ contentRect }]) =>
      setTimeout(setWidth, 0, Math.floor(contentRect.width)),
    );
    observer.observe(host.current);
    return () => observer.disconnect();
  }, []);
  useLayoutEffect(() => {
    if (!width) return;
    const svg = draw({ width, log });
    svg.setAttribute("role", "img");
    svg.setAttribute("aria-label", title);
    host.current.replaceChildren(svg);
  }, [draw, log, width]);
  return html`<div class="picture" ref=${host} />`;
}

function Table({ columns, rows }) {
  const shown = rows.slice(0, MOST_ROWS).map((row) => row.slice(0, MOST_COLUMNS));
  const classes = columns
    .slice(0, MOST_COLUMNS)
    .map((_, index) => (shown.some((row) => typeof row[index] !== "string") ? "number" : undefined));
  const cell = (value, index) =>
    html`<td class=${classes[index]}>${typeof value === "string" ? value : formatNumber(value, 6)}</td>`;
  return html`
    <div class="table" tabindex="0">
      <table>
        <thead>
          <tr>
            ${classes.map((name, index) => html`<th scope="col" class=${name}>${columns[index]}</th>`)}
          </tr>
        </thead>
        <tbody>
          ${shown.map(
            (row) =>
              html`<tr>
                ${row.map(cell)}
              </tr>`,
          )}
        </tbody>
      </table>
    </div>
    ${
      (rows.length > MOST_ROWS || columns.length > MOST_COLUMNS) &&
      html`<p class="note">This is the first part. The CSV has all.</p>`
    }
  `;
}
