// Bars whose lengths are intervals: solid as far as is certain, then a band that holds the truth,
// with a line at the estimate. The drawing stretches to fill whatever box it is put in.

import { svg } from "./dom.js";

/** @import { Interval } from "./cells.js" */
/** @typedef {[least: number, greatest: number]} Domain */

export class Bands {
  #band = svg("path", { class: "band" });
  #certain = svg("path", { class: "certain" });
  #estimate = svg("path", { class: "estimate" });
  #veil = svg("path", { class: "veil" });
  #count;
  #gap;

  /**
   * @param {number} count how many bars
   * @param {"columns" | "rows"} direction
   */
  constructor(count, direction) {
    this.#count = count;
    this.#gap = direction === "rows" ? 0.15 : Math.min(0.09, 3 / count);
    // Within the group, x counts bars and y is the share of the domain.
    const transform = direction === "rows"
      ? `matrix(0 ${1 / count} 1 0 0 0)`
      : `matrix(${1 / count} 0 0 -1 0 1)`;
    this.element = svg(
      "svg",
      { class: "bands", viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true" },
      svg("g", { transform }, this.#band, this.#certain, this.#estimate, this.#veil),
    );
  }

  /**
   * Every bar is always in every path, so that the browser can ease from one frame to the next.
   * @param {(Interval | null)[]} intervals
   * @param {Domain} domain
   */
  draw(intervals, [least, greatest]) {
    const y = (/** @type {number} */ value) => clamp((value - least) / (greatest - least), 0, 1);
    let [band, certain, estimate] = ["", "", ""];
    for (const [bar, interval] of intervals.entries()) {
      const { lo, est, hi } = interval ?? { lo: 0, est: 0, hi: 0 };
      const [left, right] = [bar + this.#gap, bar + 1 - this.#gap];
      const hasLine = lo < hi && est >= least && est <= greatest;
      band += box(left, right, y(lo), y(hi));
      certain += box(left, right, y(0), y(clamp(0, lo, hi)));
      estimate += `M${hasLine ? left : right} ${y(est || 0)}H${right}`;
    }
    this.#band.setAttribute("d", band);
    this.#certain.setAttribute("d", certain);
    this.#estimate.setAttribute("d", estimate);
  }

  /**
   * Fades the bars that are not among `chosen`, unless none is.
   * @param {number[]} chosen
   */
  highlight(chosen) {
    const bars = chosen.length === 0 ? [] : [...Array(this.#count).keys()];
    const faded = bars.filter((bar) => !chosen.includes(bar));
    this.#veil.setAttribute("d", faded.map((bar) => box(bar, bar + 1, 0, 1)).join(""));
  }
}

/**
 * A domain that holds zero and every estimate, with room for the bands and round ends.
 * @param {(Interval | null)[]} intervals
 * @returns {Domain}
 */
export function domainOf(intervals) {
  const estimates = intervals.map((each) => each?.est ?? 0).filter(Number.isFinite);
  const [least, greatest] = [Math.min(0, ...estimates), Math.max(0, ...estimates)];
  return least === greatest ? [0, 1] : [0 - roundUp(-least * 1.1), roundUp(greatest * 1.1)];
}

/** @param {number} value */
function roundUp(value) {
  if (!(value > 0)) return 0;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 1.2, 1.6, 2, 2.4, 3, 4, 5, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** @type {(value: number, least: number, greatest: number) => number} */
export const clamp = (value, least, greatest) => Math.min(Math.max(value, least), greatest);

/** @type {(left: number, right: number, from: number, to: number) => string} */
const box = (left, right, from, to) => `M${left} ${from}H${right}V${to}H${left}Z`;
