// The Explore view: a table, a measure, and linked charts of the table's dimensions.

import { tables } from "../api.js";
import { choice, emptyState, field, html, problem, setOptions, show } from "../dom.js";
import { Board } from "./board.js";
import { measuresOf } from "./queries.js";
import { survey } from "./survey.js";

/** @import { Table } from "../api.js" */

/** How many columns are charted for a table that has no dimensions. */
const DEFAULT_CHARTS = 6;

export class ExploreView {
  /** @type {Board | null} */
  #board = null;
  /** @type {import("./queries.js").Measure[]} */
  #measures = [];
  #stop = new AbortController();
  #table = choice([], () => {
    location.hash = `explore?${new URLSearchParams({ table: this.#table.value })}`;
  });
  #measure = choice([], () => this.#board?.refresh(this.#settings()));
  #within = choice(
    [["0", "exact"], ["1%", "within 1%"], ["10%", "within 10%"], ["50%", "within 50%"]],
    () => this.#board?.refresh(this.#settings()),
  );
  #controls = html(
    "div",
    { class: "controls", hidden: true },
    field("Table", this.#table),
    field("Measure", this.#measure),
    field("Stop when", this.#within),
    html(
      "p",
      { class: "hint muted" },
      "Drag across a chart, or pick values, to filter the others.",
    ),
  );
  #content = html("div");
  element = html("div", { class: "explore" }, this.#controls, this.#content);

  /** @param {string | null} name */
  async enter(name) {
    const { signal } = this.#stop = new AbortController();
    try {
      const all = await tables();
      signal.throwIfAborted();
      const table = all.find((table) => table.name === (name ?? this.#table.value)) ?? all[0];
      this.#controls.hidden = !table;
      if (!table) return this.#say(noTables());
      setOptions(this.#table, all.map(({ name }) => [name, name]));
      this.#table.value = table.name;
      if (table.rows === "0") return this.#say(noRows(table));
      if (!this.#board?.isFor(table)) await this.#open(table, signal);
      this.#board?.refresh(this.#settings());
    } catch (error) {
      if (!signal.aborted) this.#say(problem(error));
    }
  }

  leave() {
    this.#stop.abort();
    this.#board?.stop();
  }

  /**
   * @param {Table} table
   * @param {AbortSignal} signal
   */
  async #open(table, signal) {
    this.#say(html("progress", { "aria-label": `Reading ${table.name}` }));
    this.#measures = measuresOf(table);
    setOptions(this.#measure, this.#measures.map(({ label }) => [label, label]));
    const columns = table.dimensions.length > 0
      ? table.dimensions.flatMap((name) => table.columns.filter((column) => column.name === name))
      : table.columns.slice(0, DEFAULT_CHARTS);
    const all = await Promise.all(columns.map((column) => survey(table, column, signal)));
    signal.throwIfAborted();
    const charted = all.filter((bins) => bins.count > 0);
    const rangesFirst = charted.toSorted((a, b) => Number(!a.ticks) - Number(!b.ticks));
    this.#board = new Board(table, rangesFirst, this.#settings());
    show(this.#content, this.#board.element);
  }

  /** @param {HTMLElement} message */
  #say(message) {
    this.#board = null;
    show(this.#content, message);
  }

  #settings() {
    return { measure: this.#measures[this.#measure.selectedIndex], within: this.#within.value };
  }
}

function noTables() {
  return emptyState(
    "No tables yet",
    "Drop a CSV, JSON Lines or Parquet file anywhere on this page, or run ",
    html("code", {}, "pcube demo --serve"),
    " to explore a year of flights.",
  );
}

/** @param {Table} table */
function noRows(table) {
  return emptyState(`${table.name} has no rows`, "Drop a file on this page to load some.");
}
