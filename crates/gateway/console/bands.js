// Bars whose lengths are intervals: solid as far as is certain, then a band that holds the truth,
// with a line at the estimate. The drawing stretches to fill whatever box it is put in.

import { svg } from "./dom.js";

/** @import { Interval } from "./cells.js" */
/** @typedef {[least: number, greatest: number]} Domain */

/** The share of the domain that a band must take up, or the line at its estimate would hide it. */
const LINE_ROOM = 0.02;

export class Bands {
  #backdrop = svg("path", { class: "backdrop" });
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
      svg(
        "g",
        { transform },
        this.#backdrop,
        this.#band,
        this.#certain,
        this.#estimate,
        this.#veil,
      ),
    );
  }

  /**
   * Every bar is always in every path, so that the browser can ease from one frame to the next.
   * @param {(Interval | null)[]} intervals
   * @param {Domain} domain
   * @param {number[]} backdrop lengths to show in grey, behind the bars
   */
  draw(intervals, [least, greatest], backdrop = []) {
    const y = (/** @type {number} */ value) => clamp((value - least) / (greatest - least), 0, 1);
    let [behind, band, certain, estimate] = ["", "", "", ""];
    for (const [bar, interval] of intervals.entries()) {
      const { lo, est, hi } = interval ?? { lo: 0, est: 0, hi: 0 };
      const [left, right] = [bar + this.#gap, bar + 1 - this.#gap];
      const hasLine = y(hi) - y(lo) > LINE_ROOM && est >= least && est <= greatest;
      behind += box(left, right, y(0), y(backdrop[bar] ?? 0));
      band += box(left, right, y(lo), y(hi));
      certain += box(left, right, y(0), y(clamp(0, lo, hi)));
      estimate += `M${hasLine ? left : right} ${y(est || 0)}H${right}`;
    }
    this.#backdrop.setAttribute("d", behind);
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
 * A domain with round ends that holds zero and every estimate, and the bands unless they are vast.
 * @param {(Interval | null)[]} intervals
 * @returns {Domain}
 */
export function domainOf(intervals) {
  const reach = (/** @type {1 | -1} */ sign, /** @type {"lo" | "hi"} */ end) => {
    const all = (/** @type {keyof Interval} */ side) =>
      intervals.map((each) => sign * (each?.[side] ?? 0));
    const estimate = Math.max(0, ...all("est").filter(Number.isFinite));
    return roundUp(Math.min(Math.max(0, ...all(end)), 1.3 * estimate));
  };
  const [below, above] = [reach(-1, "lo"), reach(1, "hi")];
  return below + above === 0 ? [0, 1] : [0 - below, above];
}

/** @param {number} value */
function roundUp(value) {
  if (!(value > 0)) return 0;
  const power = 10 ** Math.floor(Math.log10(value));
  return power *
    ([1, 1.2, 1.4, 1.6, 2, 2.4, 3, 4, 5, 6, 7, 8].find((step) => step * power >= value) ?? 10);
}

/** @type {(value: number, least: number, greatest: number) => number} */
export const clamp = (value, least, greatest) => Math.min(Math.max(value, least), greatest);

/** @type {(left: number, right: number, from: number, to: number) => string} */
const box = (left, right, from, to) => `M${left} ${from}H${right}V${to}H${left}Z`;
