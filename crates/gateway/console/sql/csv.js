// A frame as a CSV file that is safe to open in a spreadsheet.

import { isBounded, isNumeric } from "../cells.js";
import { html } from "../dom.js";

/** @import { Frame, Value } from "../api.js" */

/**
 * A column with any open interval becomes three: the estimate and the two ends.
 * @param {Frame} frame
 */
function toCsv({ columns, rows, uncertain_rows }) {
  const isOpen = columns.map((_, column) => rows.some((row) => isBounded(row[column])));
  const uncertain = new Set(uncertain_rows.map(Number));
  const header = columns.flatMap(({ name }, column) =>
    (isOpen[column] ? [name, `${name}_lo`, `${name}_hi`] : [name]).map(text)
  );
  if (uncertain.size > 0) header.push("row_is_certain");
  const lines = rows.map((row, index) => {
    const fields = row.flatMap((cell, column) => {
      const ends = isBounded(cell) ? [cell.est, cell.lo, cell.hi] : [cell, cell, cell];
      return ends.slice(0, isOpen[column] ? 3 : 1).map(isNumeric(columns[column]) ? number : text);
    });
    return uncertain.size > 0 ? [...fields, String(!uncertain.has(index))] : fields;
  });
  return [header, ...lines].map((fields) => `${fields.join(",")}\r\n`).join("");
}

/** @param {Value} value */
function number(value) {
  return value === "-Infinity" ? text(value) : String(value ?? "");
}

/**
 * Text that a spreadsheet would run as a formula gets an apostrophe in front.
 * @param {Value} value
 */
function text(value) {
  if (value === null) return "";
  return `"${
    String(value).replace(/^(?=\s*[=+\-@＝＋－＠]|[\t\r\n])/, "'").replaceAll('"', '""')
  }"`;
}

/** @param {Frame} frame */
export function downloadCsv(frame) {
  // Without the byte order mark, Excel does not take the file for UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", toCsv(frame)], { type: "text/csv" }));
  html("a", { href, download: "result.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
