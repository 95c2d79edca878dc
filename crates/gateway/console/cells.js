// What cells and frames mean: as text with every digit, and as numbers to draw.

/** @import { Bounded, Cell, Column, Frame, Value } from "./api.js" */
/** @typedef {{lo: number, est: number, hi: number}} Interval */

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const ROUNDED = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });

/**
 * @param {Cell} cell
 * @returns {cell is Bounded}
 */
export function isBounded(cell) {
  return typeof cell === "object" && cell !== null;
}

/** @param {Column} column */
export function isNumeric(column) {
  return /^(SMALLINT|INTEGER|BIGINT|DOUBLE|DECIMAL)/.test(column.type);
}

/**
 * A numeric cell as an interval. A missing side is infinite; NULL and NaN have none.
 * @param {Cell} cell
 * @returns {Interval | null}
 */
export function interval(cell) {
  const { lo, est, hi } = isBounded(cell) ? cell : { lo: cell, est: cell, hi: cell };
  const number = (/** @type {Value} */ value, /** @type {number} */ otherwise) =>
    value === null || value === "NaN" ? otherwise : Number(value);
  if (!isBounded(cell) && Number.isNaN(number(cell, NaN))) return null;
  return { lo: number(lo, -Infinity), est: number(est, NaN), hi: number(hi, Infinity) };
}

/**
 * The farthest that the truth can be from the estimate.
 * @param {Interval} interval
 */
export function error({ lo, est, hi }) {
  return lo === hi ? 0 : Number.isFinite(est) ? Math.max(est - lo, hi - est) : Infinity;
}

/**
 * A number's digits, with commas between its thousands.
 * @param {Value} digits
 */
export function grouped(digits) {
  return String(digits).replace(/^-?\d+/, (whole) => BigInt(whole).toLocaleString("en"));
}

/**
 * A number in a few characters, for an axis.
 * @param {number} number
 */
export function compact(number) {
  return COMPACT.format(number).replace("-", "−");
}

/**
 * A number to a few digits, but never rounded above the point.
 * @param {number} number
 */
export function rounded(number) {
  return Math.abs(number) >= 1000
    ? Math.round(number).toLocaleString("en")
    : ROUNDED.format(number);
}

/**
 * An end to about five digits, rounded away from the truth so that it still bounds it.
 * @param {number} end
 * @param {(x: number) => number} outward
 */
export function shortened(end, outward) {
  const decimals = Math.max(0, 4 - Math.floor(Math.log10(Math.abs(end))));
  return decimals <= 12 ? String(outward(end * 10 ** decimals) / 10 ** decimals) : String(end);
}

/**
 * An interval in a few digits that still hold it.
 * @param {Interval} interval
 */
export function range({ lo, hi }) {
  if (lo === hi) return rounded(lo);
  return `${grouped(shortened(lo, Math.floor))} to ${grouped(shortened(hi, Math.ceil))}`;
}

/**
 * An error as a percentage of two digits, rounded up.
 * @param {number} share
 */
export function percent(share) {
  const step = 10 ** (Math.floor(Math.log10(share)) - 1) || 1;
  return `${rounded(Math.ceil(share / step) * step * 100)}%`;
}

/** @param {number} milliseconds */
export function duration(milliseconds) {
  if (milliseconds >= 1000) return `${(milliseconds / 1000).toFixed(1)} s`;
  return `${milliseconds.toFixed(milliseconds < 10 ? 1 : 0)} ms`;
}

/**
 * So many things, in words: "1 row", "1,200 rows".
 * @param {string | number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${grouped(String(count))} ${noun}${String(count) === "1" ? "" : "s"}`;
}

/**
 * Why the bounds of a last frame stay open, if the user did not ask for that.
 * @param {Frame} frame
 */
export function whyOpen(frame) {
  const shards = frame.unavailable_shards;
  if (!frame.exact && shards.length > 0) {
    const which = shards.length === 1 ? `Shard ${shards[0]} is` : `${shards.length} shards are`;
    return `${which} out of reach. The bounds stay open to allow for the rows there.`;
  }
  if (frame.stopped !== "summarized") return null;
  return "Some of this detail was summarized away. The bounds stay open to allow for it.";
}
