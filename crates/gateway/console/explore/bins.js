// How a column is cut into bars: even steps for numbers, calendar units for times, and the most
// frequent values for everything else.

import { quoted } from "../api.js";
import { compact, grouped } from "../cells.js";

/** @import { Column, Value } from "../api.js" */
/** @typedef {(value: Value) => string} Bind Gives the placeholder for a value. */
/**
 * @typedef {object} Bins
 * @property {Column} column
 * @property {number} count
 * @property {(bars: number[], bind: Bind) => string} filter the SQL that keeps those bars' rows
 * @property {(bars: number[]) => string} describe
 * @property {[edge: number, text: string][] | null} ticks set if the bars form a range
 * @property {boolean} partial whether some values have no bar
 */

const TARGET_BARS = 48;
const MOST_TIME_BARS = 100;
const TICKS = 6;

/**
 * Bars of 1, 2 or 5 times a power of ten, or null if doubles cannot tell their edges apart.
 * @param {Column} column
 * @param {number} least
 * @param {number} greatest
 * @param {boolean} partial
 * @returns {Bins & {key: string} | null} with the SQL that groups rows by their bar
 */
export function numberBins(column, least, greatest, partial, bars = TARGET_BARS) {
  const isWhole = /INT|,0\)/.test(column.type);
  const [digit, power] = roundStep(Math.max((greatest - least) / bars, isWhole ? 1 : 0));
  const step = digit * 10 ** power;
  const first = Math.floor(least / step);
  const count = Math.floor(greatest / step) - first + 1;
  if (!(count > 0 && Math.abs(first) < 1e12 && Math.abs(power) < 20)) return null;

  const name = quoted(column.name);
  const edge = (/** @type {number} */ bar) => decimal(BigInt(first + bar) * BigInt(digit), power);
  const single = isWhole && step === 1;
  const stride = tickStride(count, digit);
  const edges = [...Array(count + (single ? 0 : 1)).keys()];
  const ticks = edges.filter((bar) => (first + bar) % stride === 0);
  const short = ticks.map((bar) => compact(Number(edge(bar))));
  const isLong = Math.max(-least, greatest) >= 1e4 && new Set(short).size === short.length;
  return {
    column,
    count,
    partial,
    key: single ? name : `floor(${name} / ${decimal(BigInt(digit) * 10n, power - 1, true)})`,
    filter: (bars) => `${name} >= ${edge(bars[0])} AND ${name} < ${edge(bars[0] + bars.length)}`,
    describe(bars) {
      const [from, to] = [edge(bars[0]), edge(bars[0] + bars.length)];
      if (!isWhole) return `${grouped(from)} to under ${grouped(to)}`;
      return span(grouped(from), grouped(String(BigInt(to) - 1n)));
    },
    ticks: ticks.map((bar, at) => [bar + (single ? 0.5 : 0), isLong ? short[at] : edge(bar)]),
  };
}

/**
 * The round step nearest to `step`, as a digit and a power of ten.
 * @param {number} step
 */
function roundStep(step) {
  const power = Math.floor(Math.log10(step));
  const lead = step / 10 ** power;
  return lead > 7 ? [1, power + 1] : [lead > 3.2 ? 5 : lead > 1.4 ? 2 : 1, power];
}

/**
 * How many bars apart the ticks are, so that they fall on round numbers.
 * @param {number} count
 * @param {number} digit
 */
function tickStride(count, digit) {
  const strides = digit === 1 ? [1, 2, 5, 10] : digit === 2 ? [1, 5, 10] : [1, 2, 4, 10];
  return strides.find((stride) => count / stride <= TICKS + 1) ?? 20;
}

/**
 * `digits` times ten to the `power`, written out exactly.
 * @param {bigint} digits
 * @param {number} power
 */
function decimal(digits, power, needsPoint = false) {
  if (power >= 0) return `${digits * 10n ** BigInt(power)}${needsPoint ? ".0" : ""}`;
  const text = String(digits < 0n ? -digits : digits).padStart(1 - power, "0");
  return `${digits < 0n ? "-" : ""}${text.slice(0, power)}.${text.slice(power)}`;
}

/** @type {(from: string, to: string) => string} */
const span = (from, to) => from === to ? from : `${from} to ${to}`;

const DAY = 86_400_000;
const A_MONDAY = 4 * DAY;

/**
 * @typedef {object} Unit
 * @property {(time: number) => number} index which unit since 1970 holds that time
 * @property {(index: number) => number} start
 * @property {Intl.DateTimeFormatOptions} tick
 */

/** @type {(length: number, tick: Unit["tick"], origin?: number) => Unit} */
const fixedUnit = (length, tick, origin = 0) => ({
  tick,
  index: (time) => Math.floor((time - origin) / length),
  start: (index) => index * length + origin,
});

/** @type {(months: number, tick: Unit["tick"]) => Unit} */
const calendarUnit = (months, tick) => ({
  tick,
  index(time) {
    const date = new Date(time);
    return Math.floor(((date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth()) / months);
  },
  start: (index) => Date.UTC(1970, index * months),
});

const UNITS = [
  fixedUnit(1000, { timeStyle: "medium" }), // second
  fixedUnit(60_000, { timeStyle: "short" }), // minute
  fixedUnit(3_600_000, { weekday: "short", hour: "2-digit", minute: "2-digit" }), // hour
  fixedUnit(DAY, { month: "short", day: "numeric" }), // day
  fixedUnit(7 * DAY, { month: "short", day: "numeric" }, A_MONDAY), // week
  calendarUnit(1, { month: "short", year: "numeric" }), // month
  calendarUnit(12, { year: "numeric" }), // year
];

/**
 * Bars of the finest calendar unit that gives few enough, or null if none does.
 * @param {Column} column
 * @param {Value} earliest
 * @param {Value} latest
 * @returns {Bins | null}
 */
export function timeBins(column, earliest, latest) {
  const [from, to] = [parseTime(earliest), parseTime(latest)];
  const unit = UNITS.slice(column.type === "DATE" ? 3 : 0)
    .find((unit) => unit.index(to) - unit.index(from) < MOST_TIME_BARS);
  if (!unit) return null;

  const name = quoted(column.name);
  const first = unit.index(from);
  const count = unit.index(to) - first + 1;
  const hasClock = unit.start(1) - unit.start(0) < DAY;
  const text = (/** @type {number} */ time) =>
    new Date(time).toISOString().slice(0, hasClock ? 19 : 10).replace("T", " ");
  const edge = (/** @type {number} */ bar) => unit.start(first + bar);
  const tick = new Intl.DateTimeFormat("en", { ...unit.tick, timeZone: "UTC", hourCycle: "h23" });
  const stride = Math.ceil(count / (TICKS - 1));
  return {
    column,
    count,
    partial: false,
    filter(bars, bind) {
      const end = bars[0] + bars.length;
      const before = end < count ? ` AND ${name} < ${bind(text(edge(end)))}` : "";
      return `${name} >= ${bind(text(edge(bars[0])))}${before}`;
    },
    describe: (bars) => span(text(edge(bars[0])), text(edge(bars[0] + bars.length) - 1)),
    ticks: [...Array(count).keys()].filter((bar) => bar % stride === stride >> 1)
      .map((bar) => [bar, tick.format(edge(bar))]),
  };
}

/** @param {Value} value */
function parseTime(value) {
  const [date, clock = "00:00:00"] = String(value).split(" ");
  return Date.parse(`${date}T${clock.slice(0, 8)}Z`);
}

/**
 * A bar for each of `values`.
 * @param {Column} column
 * @param {Value[]} values
 * @param {boolean} partial
 * @returns {Bins}
 */
export function valueBins(column, values, partial) {
  const name = quoted(column.name);
  return {
    column,
    count: values.length,
    partial,
    filter(bars, bind) {
      const known = bars.map((bar) => values[bar]).filter((value) => value !== null);
      const tests = known.length > 0 ? [`${name} IN (${known.map(bind).join(", ")})`] : [];
      if (known.length < bars.length) tests.push(`${name} IS NULL`);
      return `(${tests.join(" OR ")})`;
    },
    describe: (bars) => bars.map((bar) => String(values[bar] ?? "NULL") || "''").join(", "),
    ticks: null,
  };
}
