// A chart's counts of all rows, which stay in grey behind the counts of the chosen ones.

import { clamp, domainOf } from "../bands.js";
import { interval } from "../cells.js";

/** @import { Frame } from "../api.js" */

/** Bars that reach less of the way up than this get a scale of their own, and no backdrop. */
const LEAST_SHARE = 0.3;

export class Backdrop {
  /** @type {Frame | null} */
  #whole = null;

  /** @param {Frame} frame one of a query that no selection filters */
  remember(frame) {
    if (frame.final) this.#whole = frame;
  }

  /**
   * A frame's bars. Some of the rows cannot outnumber all of them, which may narrow a band.
   * @param {Frame} frame
   */
  narrow(frame) {
    const wholes = this.#wholesFor(frame);
    return frame.rows[0].map(interval).map((bar, at) => {
      const most = wholes[at]?.hi;
      if (!bar || most === undefined || bar.hi <= most) return bar;
      return { lo: bar.lo, est: clamp(bar.est, bar.lo, most), hi: most };
    });
  }

  /**
   * The scale for a frame's bars, and the lengths to draw behind them.
   * @param {Frame} frame
   */
  behind(frame) {
    const wholes = this.#wholesFor(frame);
    const [own, shared] = [domainOf(this.narrow(frame)), domainOf(wholes)];
    if (wholes.length === 0 || own[1] < LEAST_SHARE * shared[1]) {
      return { domain: own, lengths: [] };
    }
    return { domain: shared, lengths: wholes.map((whole) => whole?.est ?? 0) };
  }

  /** @param {Frame} frame */
  #wholesFor(frame) {
    return this.#whole?.version === frame.version ? this.#whole.rows[0].map(interval) : [];
  }
}
