// The parts of tables whose rows were dropped on purpose, and what is kept of them.

import { answer } from "../api.js";
import { grouped } from "../cells.js";
import { html, problem, show } from "../dom.js";
import { size } from "./status.js";

/** @import { Frame } from "../api.js" */

export class RegionList {
  /** @type {string | null} The version that is on show. */
  #version = null;
  #isAsking = false;
  #body = html("div", { class: "scroll" });
  element = html(
    "section",
    { class: "card regions", hidden: true },
    html("h2", {}, "Summarized regions"),
    this.#body,
  );

  /**
   * Asks the shards, which may take long if some are down, so nobody waits for it.
   * @param {string} version
   * @param {AbortSignal} signal
   */
  async update(version, signal) {
    if (this.#isAsking || this.#version === version) return;
    this.#isAsking = true;
    try {
      const regions = summarized(await answer({ sql: "SHOW REGIONS" }, signal));
      show(this.#body, regionsTable(regions));
      this.element.hidden = regions.length === 0;
      this.#version = version;
    } catch (error) {
      if (!signal.aborted) show(this.#body, problem(error));
    }
    this.#isAsking = false;
  }
}

/**
 * Region 0 stands for the rows that are still whole.
 * @param {Frame} frame
 * @returns {Record<string, string>[]}
 */
function summarized({ columns, rows }) {
  const named = rows.map((row) =>
    Object.fromEntries(columns.map(({ name }, at) => [name, String(row[at] ?? "")]))
  );
  return named.filter(({ region }) => region !== "0");
}

/** @param {Record<string, string>[]} regions */
function regionsTable(regions) {
  const head = html(
    "tr",
    {},
    ...["Table", "Extent", "Keeps", "Error"].map((text) => html("th", {}, text)),
    ...["Rows", "Cells", "Size"].map((text) => html("th", { class: "number" }, text)),
  );
  const lines = regions.map(({ table, extent, keeps, error, rows, cells, bytes }) => {
    const numbers = [grouped(rows), grouped(cells), size(Number(bytes))];
    return html(
      "tr",
      {},
      ...[table, extent || "all", keeps, error || "none"].map((text) => html("td", {}, text)),
      ...numbers.map((text) => html("td", { class: "number" }, text)),
    );
  });
  return html("table", {}, html("thead", {}, head), html("tbody", {}, ...lines));
}
