// A frame as bars: a chart for each number, labelled by the columns that come before them.

import { Bands, domainOf } from "../bands.js";
import { compact, interval, isBounded, isNumeric } from "../cells.js";
import { emptyState, html } from "../dom.js";

/** @import { Frame } from "../api.js" */

const MOST_BARS = 60;
const MOST_CHARTS = 4;

/** @param {Frame} frame */
export function resultChart({ columns, rows }) {
  const all = [...columns.keys()];
  // A query that groups by a number lists it first.
  const measures = all.filter((at) => isNumeric(columns[at]) && (at > 0 || rows.length === 1));
  if (measures.length === 0 || rows.length === 0) {
    return [
      emptyState("Nothing to chart", "A chart needs a column of labels, then one of numbers."),
    ];
  }
  const shown = rows.slice(0, MOST_BARS);
  const labels = shown.map((row) =>
    row.filter((_, at) => !measures.includes(at))
      .map((cell) => String((isBounded(cell) ? cell.est : cell) ?? "NULL")).join(", ")
  );
  const charts = measures.slice(0, MOST_CHARTS).map((at) => {
    const bars = barChart(labels, shown.map((row) => interval(row[at])));
    return html("section", {}, html("h2", {}, columns[at].name), bars);
  });
  const note = rows.length > MOST_BARS && `The first ${MOST_BARS} rows.`;
  return [
    html("div", { class: "result-charts" }, ...charts),
    note && html("p", { class: "muted footnote" }, note),
  ];
}

/**
 * @param {string[]} labels
 * @param {(import("../cells.js").Interval | null)[]} bars
 */
function barChart(labels, bars) {
  const bands = new Bands(bars.length, "rows");
  bands.draw(bars, domainOf(bars));
  const lines = bars.map((bar, row) => {
    const isOpen = bar !== null && bar.lo < bar.hi;
    const number = bar && !Number.isNaN(bar.est) ? `${isOpen ? "≈" : ""}${compact(bar.est)}` : "";
    const amount = html("output", { class: isOpen && "open" }, number);
    return html("div", { title: labels[row] }, html("span", {}, labels[row]), amount);
  });
  const chart = html("div", { class: "values" }, bands.element, ...lines);
  const longest = Math.max(...labels.map((label) => label.length));
  chart.style.setProperty("--label", `${Math.min(longest, 20) + 2.5}ch`);
  return chart;
}
