// The SQL behind the charts, and their frames read back as bars.

import { quoted } from "../api.js";
import { interval, isBounded, isNumeric } from "../cells.js";

/** @import { Frame, Query, Table, Value } from "../api.js" */
/** @import { Interval } from "../cells.js" */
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
  const filters = selections.filter((each) => each.bins !== bins && each.chosen.length > 0)
    .map((each) => each.bins.filter(each.chosen, bind));
  if (bins?.partial) filters.push(bins.filter([...Array(bins.count).keys()], bind));
  const where = filters.length > 0 ? ` WHERE ${filters.join(" AND ")}` : "";
  const source = `FROM ${quoted(table.name)}${where}`;
  const sql = bins
    ? `SELECT ${bins.key}, ${measure.sql} ${source} GROUP BY 1`
    : `SELECT ${measure.sql} ${source}`;
  return { sql, parameters };
}

/**
 * Each bar's interval. A group that is not listed is empty only once the frame rules it out.
 * @param {Frame} frame
 * @param {Bins} bins
 * @param {Measure} measure
 */
export function barsOf(frame, bins, measure) {
  const unknown = { lo: measure.isCount ? 0 : -Infinity, est: NaN, hi: Infinity };
  const absent = measure.isCount ? { lo: 0, est: 0, hi: 0 } : null;
  const uncertain = new Set(frame.uncertain_rows.map(Number));
  /** @type {(Interval | null)[]} */
  const bars = Array(bins.count).fill(frame.more_rows ? unknown : absent);
  for (const [row, [key, cell]] of frame.rows.entries()) {
    const bar = isBounded(key) ? -1 : bins.barOf(key);
    if (!(bar >= 0 && bar < bins.count)) continue;
    const value = interval(cell);
    // A group that may not exist may have no bar at all.
    bars[bar] = value && uncertain.has(row)
      ? { lo: Math.min(value.lo, 0), est: value.est, hi: Math.max(value.hi, 0) }
      : value;
  }
  return bars;
}
