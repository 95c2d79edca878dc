// How wide the widest interval was as time went by.

import { clamp } from "../bands.js";
import { duration, error, interval, isBounded, isNumeric } from "../cells.js";
import { html, show, svg } from "../dom.js";

/** @import { Frame } from "../api.js" */

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM, RIGHT] = [280, 150, 46, 10, 128, 272];
/** @type {[share: number, text: string][]} */
const LEVELS = [[1, "±100%"], [0.1, "±10%"], [0.01, "±1%"], [0.001, "±0.1%"], [0, "exact"]];

export class Convergence {
  /** @type {{elapsed: number, share: number}[]} */
  #points = [];
  #plot = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img" });
  element = html(
    "section",
    { class: "card convergence" },
    html("h2", {}, "Widest interval over time"),
    this.#plot,
  );

  constructor() {
    this.draw();
  }

  clear() {
    this.#points = [];
    this.draw();
  }

  /** @param {Frame} frame */
  add(frame) {
    this.#points.push({ elapsed: Number(frame.stats.elapsed_ms), share: widest(frame) });
  }

  draw() {
    const end = this.#points.at(-1)?.elapsed ?? 0;
    const x = (/** @type {number} */ elapsed) => LEFT + (RIGHT - LEFT) * (elapsed / end || 0);
    const steps = this.#points.map(({ elapsed, share }) => `H${x(elapsed)}V${y(share)}`).join("");
    const dots = this.#points.map(({ elapsed, share }) =>
      svg("circle", { cx: x(elapsed), cy: y(share), r: 2.5, class: share === 0 && "exact" })
    );
    const grid = LEVELS.flatMap(([share, text]) => [
      svg("path", { class: "grid", d: `M${LEFT} ${y(share)}H${RIGHT}` }),
      svg("text", { x: LEFT - 6, y: y(share) + 3.5 }, text),
    ]);
    this.#plot.ariaLabel = `${this.#points.length} frames in ${duration(end)}`;
    show(
      this.#plot,
      ...grid,
      svg("path", { class: "area", d: `M${LEFT} ${BOTTOM}V${TOP}${steps}V${BOTTOM}Z` }),
      svg("path", { class: "line", d: `M${LEFT} ${TOP}${steps}` }),
      ...dots,
      end > 0 && svg("text", { x: LEFT + 3, y: HEIGHT - 5 }, "0"),
      end > 0 && svg("text", { x: RIGHT, y: HEIGHT - 5 }, duration(end)),
    );
  }
}

/**
 * A logarithmic scale whose last step stands for zero.
 * @param {number} share
 */
function y(share) {
  const decades = LEVELS.length - 1;
  const down = share === 0 ? decades : clamp(-Math.log10(share), 0, decades - 0.2);
  return TOP + (BOTTOM - TOP) * down / decades;
}

/**
 * The greatest error of any number, as a share of its estimate.
 * @param {Frame} frame
 */
function widest({ exact, rows, columns }) {
  if (exact) return 0;
  let share = rows.length === 0 ? Infinity : Number.MIN_VALUE;
  for (const row of rows) {
    for (const [at, cell] of row.entries()) {
      if (!isBounded(cell)) continue;
      const value = isNumeric(columns[at]) ? interval(cell) : null;
      share = Math.max(share, (value && error(value) / Math.abs(value.est)) || Infinity);
    }
  }
  return share;
}
