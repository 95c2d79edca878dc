// The statements that are running, each with a way to cancel it.

import { call } from "../api.js";
import { duration } from "../cells.js";
import { html, problem, show } from "../dom.js";

/** @typedef {{id: string, sql: string, elapsed_ms: string}} Running */

export class RunningList {
  /** @type {Map<string, HTMLTableRowElement>} Kept between updates, so that focus and clicks are. */
  #lines = new Map();
  #body = html("tbody");
  #none = html("p", { class: "muted" }, "Nothing is running.");
  #trouble = html("div");
  element = html(
    "section",
    { class: "card running" },
    html("h2", {}, "Running statements"),
    html("table", {}, this.#body),
    this.#none,
    this.#trouble,
  );

  /** @param {Running[]} statements */
  draw(statements) {
    for (const [id, line] of this.#lines) {
      if (statements.some((statement) => statement.id === id)) continue;
      line.remove();
      this.#lines.delete(id);
    }
    for (const statement of statements) {
      const line = this.#lines.get(statement.id) ?? this.#add(statement);
      line.cells[1].textContent = duration(Number(statement.elapsed_ms));
    }
    this.#none.hidden = statements.length > 0;
  }

  /** @param {Running} statement */
  #add({ id, sql }) {
    const cancel = () =>
      call(`v1/queries/${id}`, { method: "DELETE" })
        .then(() => show(this.#trouble), (error) => show(this.#trouble, problem(error)));
    const line = html(
      "tr",
      {},
      html("td", { class: "statement" }, html("code", {}, sql)),
      html("td", { class: "number" }),
      html("td", {}, html("button", { click: cancel }, "Cancel")),
    );
    this.#lines.set(id, this.#body.appendChild(line));
    return line;
  }
}
