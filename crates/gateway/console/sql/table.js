// A frame as a table. Known values keep every digit.

import { counted, interval, isBounded, isNumeric, rounded, shortened } from "../cells.js";
import { html } from "../dom.js";

/** @import { Bounded, Cell, Column, Frame, Value } from "../api.js" */

const MOST_ROWS = 500;

/** @param {Frame} frame */
export function resultTable({ columns, rows, uncertain_rows, more_rows }) {
  const uncertain = new Set(uncertain_rows.map(Number));
  const headings = columns.map((column) =>
    html("th", { scope: "col", ...aligned(column) }, column.name, html("small", {}, column.type))
  );
  const lines = rows.slice(0, MOST_ROWS).map((row, index) => {
    const cells = row.map((cell, at) =>
      html("td", aligned(columns[at]), content(cell, columns[at]))
    );
    return html("tr", { class: uncertain.has(index) && "uncertain" }, ...cells);
  });
  const notes = [
    rows.length > MOST_ROWS &&
    `The first ${MOST_ROWS} of ${counted(rows.length, "row")}; the CSV has them all.`,
    uncertain.size > 0 && "Rows in italics may not be in the exact answer.",
    more_rows && "The exact answer may have other rows.",
    rows.length === 0 && !more_rows && "No rows.",
  ].filter(Boolean);
  const head = html("thead", {}, html("tr", {}, ...headings));
  const table = html("table", {}, head, html("tbody", {}, ...lines));
  return [table, notes.length > 0 && html("p", { class: "muted footnote" }, notes.join(" "))];
}

/** @param {Column} column */
function aligned(column) {
  return { class: isNumeric(column) && "number" };
}

/**
 * @param {Cell} cell
 * @param {Column} column
 */
function content(cell, column) {
  if (cell === null) return html("span", { class: "muted" }, "NULL");
  return isBounded(cell) ? bounded(cell, column) : String(cell);
}

/**
 * @param {Bounded} cell
 * @param {Column} column
 */
function bounded(cell, column) {
  const isDouble = column.type === "DOUBLE";
  const estimate = isDouble && cell.est !== null ? rounded(interval(cell)?.est ?? NaN) : cell.est;
  const end = (/** @type {Value} */ value, /** @type {(x: number) => number} */ outward) =>
    value === null ? "?" : isDouble ? shortened(Number(value), outward) : String(value);
  const range = `${end(cell.lo, Math.floor)} to ${end(cell.hi, Math.ceil)}`;
  const ends = html("small", {}, cell.null ? `${range}, or NULL` : range);
  return html("span", { class: "bounded" }, ends, `≈ ${estimate ?? "?"}`);
}
