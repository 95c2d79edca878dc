// The headline: the measure over all the chosen rows, and how far along the answer is.

import { counted, duration, error, grouped, interval, isBounded } from "../cells.js";
import { percent, range, rounded, whyOpen } from "../cells.js";
import { html, show } from "../dom.js";

/** @import { Frame, Table } from "../api.js" */
/** @import { Measure } from "./queries.js" */

export class Summary {
  #number = html("strong");
  #unit = html("span", { class: "muted" });
  #state = html("p", { class: "state" });
  notice = html("p", { class: "notice", role: "status", hidden: true });
  element = html("div", { class: "summary" }, html("p", {}, this.#number, this.#unit), this.#state);

  /**
   * @param {Table} table
   * @param {Measure} measure
   * @param {Frame} total
   * @param {Frame[]} frames those on show, the total's among them
   */
  draw(table, measure, total, frames) {
    const cell = total.rows[0]?.[0] ?? null;
    const value = interval(cell);
    const estimate = value && Number.isFinite(value.est) ? rounded(value.est) : "?";
    const isWhole = typeof cell === "string" && total.columns[0].type !== "DOUBLE";
    const known = isWhole ? grouped(cell) : value ? estimate : "no";
    const margin = value && isBounded(cell) && html("span", { class: "margin" }, plusMinus(value));
    show(this.#number, isBounded(cell) ? estimate : known, margin);
    this.#unit.textContent = measure.isCount ? `of ${counted(table.rows, "row")}` : measure.label;

    const elapsed = Math.max(...frames.map((frame) => Number(frame.stats.elapsed_ms)));
    const isExact = frames.every((frame) => frame.exact);
    const isFinal = frames.every((frame) => frame.final);
    const state = isExact ? "Exact" : isFinal ? "Bounded" : "Closing in";
    const badge = html("span", { class: `badge ${isExact ? "good" : "open"}` }, state);
    show(this.#state, badge, ` after ${duration(elapsed)}`);

    const reason = frames.map(whyOpen).find((reason) => reason !== null);
    this.notice.hidden = !reason;
    this.notice.textContent = reason ?? "";
  }
}

/** @param {import("../cells.js").Interval} value */
function plusMinus(value) {
  const share = error(value) / Math.abs(value.est);
  return share < 10 ? `± ${percent(share)}` : range(value);
}
