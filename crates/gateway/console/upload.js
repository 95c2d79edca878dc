// Loading a file that is chosen or dropped on the page.

import { call } from "./api.js";
import { counted } from "./cells.js";
import { field, html, problem, show } from "./dom.js";

/** @typedef {(table: string) => void} Loaded */

/** What a load may stop to ask, by the option that its message names. */
const QUESTIONS = [
  { option: "totals", label: "Rows of totals", answers: ["skip", "keep"] },
  { option: "date-order", label: "Order of day, month and year", answers: ["dmy", "mdy", "ymd"] },
  { option: "decimal", label: "Decimal mark", answers: ["point", "comma"] },
];

/** @param {Loaded} loaded */
export function chooseFile(loaded) {
  const input = html("input", { type: "file", change: () => offer(input.files?.[0], loaded) });
  input.click();
}

/** @param {Loaded} loaded */
export function acceptDrops(loaded) {
  addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.add("dropping");
  });
  addEventListener("dragleave", () => document.body.classList.remove("dropping"));
  addEventListener("drop", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.remove("dropping");
    for (const file of event.dataTransfer.files) offer(file, loaded);
  });
}

/**
 * Asks which table the file belongs in, and loads it there.
 * @param {File | undefined} file
 * @param {Loaded} loaded
 */
function offer(file, loaded) {
  if (!file) return;
  const table = html("input", { required: true, value: tableName(file.name) });
  const questions = html("div", {});
  const outcome = html("div", { role: "status" });
  const load = html("button", { class: "primary" }, "Load");
  const close = html("button", { type: "button", click: () => dialog.close() }, "Cancel");
  const stop = new AbortController();
  // Trying again after a lost reply must not load the rows twice.
  const key = `console-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;

  const submit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    load.disabled = table.disabled = true;
    show(outcome, html("progress", { "aria-label": "Loading" }));
    try {
      const options = new URLSearchParams({ key, name: file.name });
      for (const { name, value } of questions.querySelectorAll("select")) options.set(name, value);
      show(outcome, ...await upload(file, table.value, options, stop.signal));
      load.remove();
      close.textContent = "Done";
      close.focus();
      loaded(table.value);
    } catch (error) {
      show(outcome, problem(error));
      ask(questions, outcome.textContent ?? "");
      load.disabled = table.disabled = false;
    }
  };
  const form = html(
    "form",
    { submit },
    html("h2", {}, `Load ${file.name}`),
    html(
      "p",
      { class: "muted" },
      "A table of this name gets the rows. If there is none, it is made.",
    ),
    field("Table", table),
    outcome,
    questions,
    html("div", { class: "actions" }, close, load),
  );
  const dialog = document.body.appendChild(html("dialog", {}, form));
  dialog.addEventListener("close", () => {
    stop.abort();
    dialog.remove();
  });
  dialog.showModal();
}

/**
 * Adds a choice for each option that the message of a failed load asks for.
 * @param {HTMLElement} questions
 * @param {string} message
 */
function ask(questions, message) {
  for (const { option, label, answers } of QUESTIONS) {
    if (!message.includes(`--${option}`) || questions.querySelector(`[name=${option}]`)) continue;
    const choices = ["", ...answers].map((answer) => html("option", {}, answer));
    questions.append(field(label, html("select", { name: option, required: true }, ...choices)));
  }
}

/**
 * Sends the file, and says what became of it.
 * @param {File} file
 * @param {string} table
 * @param {URLSearchParams} options
 * @param {AbortSignal} signal
 */
async function upload(file, table, options, signal) {
  const path = `v1/tables/${encodeURIComponent(table)}/rows?${options}`;
  /** @type {{changed: string, notes: string[]}} */
  const { changed, notes } = await call(path, { method: "POST", body: file, signal });
  return [
    html("p", { class: "success" }, `Loaded ${counted(changed, "row")}.`),
    ...notes.map((note) => html("p", { class: "muted" }, note)),
  ];
}

/**
 * A name that needs no quotes in SQL.
 * @param {string} fileName
 */
function tableName(fileName) {
  const words = fileName.split(".")[0].toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? ["data"];
  return words.join("_").replace(/^(?=\d)/, "t_");
}
