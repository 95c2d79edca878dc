// The SQL view: an editor, and a result that tightens until it is exact or stopped.

import { tables, watch } from "../api.js";
import { choice, field, html, oncePerRefresh, problem, show } from "../dom.js";
import { Convergence } from "./convergence.js";
import { Result } from "./result.js";
import { example, schemaList } from "./schema.js";

const DRAFT_KEY = "pcube.draft";

export class SqlView {
  /** @type {import("../api.js").Frame | null} The running query's latest frame. */
  #frame = null;
  #running = new AbortController();
  #result = new Result();
  #convergence = new Convergence();
  #schema = html("div");
  #editor = html("textarea", {
    "aria-label": "Statement",
    rows: 6,
    spellcheck: "false",
    autocapitalize: "off",
    placeholder: "SELECT count(*) FROM …",
    input: () => sessionStorage.setItem(DRAFT_KEY, this.#editor.value),
    keydown: (/** @type {KeyboardEvent} */ event) => this.#shortcut(event),
  });
  #within = choice([["0", "none"], ["0.1%", "0.1%"], ["1%", "1%"], ["5%", "5%"], ["20%", "20%"]]);
  #deadline = choice([
    ["0", "none"],
    ["1ms", "1 ms"],
    ["10ms", "10 ms"],
    ["100ms", "100 ms"],
    ["1s", "1 s"],
    ["10s", "10 s"],
  ]);
  #run = html(
    "button",
    { class: "primary", title: "Ctrl+Enter", click: () => this.#start() },
    "Run",
  );
  #stop = html(
    "button",
    { title: "Escape", disabled: true, click: () => this.#running.abort() },
    "Stop",
  );
  #repaint = oncePerRefresh(() => {
    if (this.#frame) this.#result.draw(this.#frame);
    this.#convergence.draw();
  });

  constructor() {
    this.#editor.value = sessionStorage.getItem(DRAFT_KEY) ?? "";
    const controls = html(
      "div",
      { class: "controls" },
      field("Allowed error", this.#within),
      field("Deadline", this.#deadline),
      html("div", { class: "actions" }, this.#stop, this.#run),
    );
    const editor = html("section", { class: "card editor" }, this.#editor, controls);
    const schema = html(
      "section",
      { class: "card schema" },
      html("h2", {}, "Tables"),
      this.#schema,
    );
    this.element = html(
      "div",
      { class: "sql" },
      html("div", {}, editor, this.#result.element),
      html("aside", {}, this.#convergence.element, schema),
    );
  }

  async enter() {
    try {
      const all = await tables();
      show(this.#schema, ...schemaList(all, (text) => this.#insert(text)));
      if (all.length > 0) this.#editor.value ||= example(all[0]);
    } catch (error) {
      show(this.#schema, problem(error));
    }
  }

  /** A statement runs on while another view is open. */
  leave() {}

  /** @param {string} text */
  #insert(text) {
    const { selectionStart, selectionEnd } = this.#editor;
    this.#editor.setRangeText(text, selectionStart, selectionEnd, "end");
    this.#editor.focus();
  }

  /** @param {KeyboardEvent} event */
  #shortcut(event) {
    if (event.key === "Escape") this.#stop.click();
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    this.#run.click();
  }

  async #start() {
    const { value, selectionStart, selectionEnd } = this.#editor;
    const sql = value.slice(selectionStart, selectionEnd).trim() || value;
    const query = { sql, within: this.#within.value, deadline: this.#deadline.value };
    const { signal } = this.#running = new AbortController();
    this.#frame = null;
    this.#result.start();
    this.#convergence.clear();
    [this.#run.disabled, this.#stop.disabled] = [true, false];
    try {
      await watch([query], signal, (_, frame) => this.#receive(frame));
    } catch (error) {
      if (signal.aborted) this.#keepBounds();
      else this.#fail(error);
    }
    [this.#run.disabled, this.#stop.disabled] = [false, true];
  }

  /** @param {Parameters<Parameters<typeof watch>[2]>[1]} frame */
  #receive(frame) {
    if ("error" in frame) return this.#fail(frame.error.message);
    if ("changed" in frame) {
      this.#result.changed(frame);
      return this.enter();
    }
    this.#frame = frame;
    this.#convergence.add(frame);
    this.#repaint();
  }

  #keepBounds() {
    if (!this.#frame) return this.#result.stoppedEarly();
    this.#frame = { ...this.#frame, stopped: "cancelled" };
    this.#repaint();
  }

  /** @param {unknown} error */
  #fail(error) {
    this.#frame = null;
    this.#result.failed(error);
  }
}
