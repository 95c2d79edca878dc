// The SQL behind the charts.

import { quoted } from "../api.js";
import { isNumeric } from "../cells.js";

/** @import { Query, Table, Value } from "../api.js" */
/** @import { Bins } from "./bins.js" */
/** @typedef {{sql: string, label: string, isCount: boolean}} Measure */
/** @typedef {{bins: Bins, chosen: number[]}} Selection */

/**
 * What a bar's length can show.
 * @param {Table} table
 * @returns {Measure[]}
 */
export function measuresOf(table) {
  const over = (/** @type {string} */ call, /** @type {string} */ word) =>
    table.columns.filter(isNumeric).map(({ name }) => (
      { sql: `${call}(${quoted(name)})`, label: `${word} ${name}`, isCount: false }
    ));
  const count = { sql: "count(*)", label: "rows", isCount: true };
  return [count, ...over("avg", "mean"), ...over("sum", "total")];
}

/**
 * The query for one chart, or without `bins` for the total. A chart ignores its own selection, so
 * that it goes on showing what else could be chosen.
 *
 * Each bar is an aggregate with a filter, not a group: the tree can bound a range of a dimension
 * before it has read a row, whereas it knows of a group only once it has met it.
 * @param {Table} table
 * @param {Measure} measure
 * @param {Selection[]} selections
 * @param {Bins} [bins]
 * @returns {Query}
 */
export function queryFor(table, measure, selections, bins) {
  /** @type {Value[]} */
  const parameters = [];
  const bind = (/** @type {Value} */ value) => `$${parameters.push(value)}`;
  const outputs = bins
    ? Array.from(
      Array(bins.count),
      (_, bar) => `${measure.sql} FILTER (WHERE ${bins.filter([bar], bind)})`,
    )
    : [measure.sql];
  const filters = selections.filter((each) => each.bins !== bins && each.chosen.length > 0)
    .map((each) => each.bins.filter(each.chosen, bind));
  const where = filters.length > 0 ? ` WHERE ${filters.join(" AND ")}` : "";
  return { sql: `SELECT ${outputs.join(", ")} FROM ${quoted(table.name)}${where}`, parameters };
}
