// Looks at a column's values to choose its bars.

import { answer, quoted } from "../api.js";
import { interval, isBounded, isNumeric } from "../cells.js";
import { numberBins, timeBins, valueBins } from "./bins.js";

/** @import { Cell, Column, Frame, Table } from "../api.js" */
/** @import { Bins } from "./bins.js" */
/** @typedef {(outputs: string, clauses?: string) => Promise<Frame>} Ask */

const MOST_VALUES = 10;
const FINE_BARS = 500;
/** The share of the rows at either end that may go without a bar, so that outliers cannot squash the rest. */
const TAIL = 0.004;

/**
 * @param {Table} table
 * @param {Column} column
 * @param {AbortSignal} signal
 * @returns {Promise<Bins>}
 */
export async function survey(table, column, signal) {
  // Under a deadline, a shard that is out of reach gives bounds rather than an error.
  /** @type {Ask} */
  const ask = (outputs, clauses = "") =>
    answer(
      { sql: `SELECT ${outputs} FROM ${quoted(table.name)} ${clauses}`, deadline: "3s" },
      signal,
    );
  const isOrdered = isNumeric(column) || ["DATE", "TIMESTAMP"].includes(column.type);
  return (isOrdered && await rangeOf(column, ask)) || frequentValues(column, ask);
}

/**
 * @param {Column} column
 * @param {Ask} ask
 */
async function rangeOf(column, ask) {
  const name = quoted(column.name);
  const finite = column.type === "DOUBLE" ? `WHERE ${name} > -1e308 AND ${name} < 1e308` : "";
  const [[min, max]] = (await ask(`min(${name}), max(${name})`, finite)).rows;
  const [least, greatest] = [isBounded(min) ? min.lo : min, isBounded(max) ? max.hi : max];
  if (least === null || greatest === null || least === greatest) return null;
  if (!isNumeric(column)) return timeBins(column, least, greatest);
  return withoutTails(column, Number(least), Number(greatest), ask);
}

/**
 * @param {Column} column
 * @param {number} least
 * @param {number} greatest
 * @param {Ask} ask
 */
async function withoutTails(column, least, greatest, ask) {
  const name = quoted(column.name);
  const whole = numberBins(column, least, greatest, false);
  const fine = numberBins(column, least, greatest, false, FINE_BARS);
  if (!whole || !fine) return whole;
  const outputs = `${fine.key}, count(*), min(${name}), max(${name})`;
  const groups = await ask(outputs, `WHERE ${name} IS NOT NULL GROUP BY 1 ORDER BY 1`);
  const from = estimate(pastTail(groups.rows)?.[2]);
  const to = estimate(pastTail(groups.rows.toReversed())?.[3]);
  const isWorthIt = !groups.more_rows && from < to && to - from < 0.7 * (greatest - least);
  return isWorthIt ? numberBins(column, from, to, true) : whole;
}

/**
 * The first group that is not wholly within the tail.
 * @param {Cell[][]} groups
 */
function pastTail(groups) {
  let left = TAIL * groups.reduce((rows, group) => rows + estimate(group[1]), 0);
  return groups.find((group) => (left -= estimate(group[1])) < 0);
}

/** @param {Cell | undefined} cell */
function estimate(cell) {
  return interval(cell ?? null)?.est ?? NaN;
}

/**
 * @param {Column} column
 * @param {Ask} ask
 */
async function frequentValues(column, ask) {
  const clauses = `GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT ${MOST_VALUES + 1}`;
  const frame = await ask(`${quoted(column.name)}, count(*)`, clauses);
  const values = frame.rows.flatMap(([key]) => isBounded(key) ? [] : [key]);
  const partial = frame.more_rows || values.length > MOST_VALUES;
  return valueBins(column, values.slice(0, MOST_VALUES), partial);
}
