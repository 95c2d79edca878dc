// Choosing a run of neighbouring bars with a pointer or the keyboard.

import { clamp } from "../bands.js";

/** @typedef {{count: number, chosen(): number[], choose(bars: number[]): void}} Target */

/**
 * The bar under the pointer.
 * @param {HTMLElement} plot
 * @param {number} count
 * @param {PointerEvent} event
 */
export function barAt(plot, count, event) {
  const { left, width } = plot.getBoundingClientRect();
  return clamp(Math.floor((event.clientX - left) / width * count), 0, count - 1);
}

/**
 * Dragging draws a run, or moves the one that it starts in. A click in the run clears it.
 * @param {HTMLElement} plot
 * @param {Target} target
 */
export function brushWithPointer(plot, target) {
  /** @type {{start: number, grabbed: number[] | null, moved: boolean} | null} */
  let drag = null;
  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    const start = barAt(plot, target.count, event);
    const grabbed = target.chosen().includes(start) ? target.chosen() : null;
    drag = { start, grabbed, moved: false };
    plot.setPointerCapture(event.pointerId);
    // A finger may only be starting to scroll the page.
    if (!grabbed && event.pointerType !== "touch") target.choose([start]);
  });
  plot.addEventListener("pointermove", (event) => {
    const bar = barAt(plot, target.count, event);
    if (!drag || (bar === drag.start && !drag.moved)) return;
    drag.moved = true;
    const { start, grabbed } = drag;
    target.choose(grabbed ? shifted(grabbed, bar - start, target.count) : run(start, bar));
  });
  plot.addEventListener("pointerup", () => {
    if (drag && !drag.moved) target.choose(drag.grabbed ? [] : [drag.start]);
    drag = null;
  });
  plot.addEventListener("pointercancel", () => drag = null);
}

/**
 * Arrows move the run, with Shift they move its right end, and Escape clears it.
 * @param {HTMLElement} plot
 * @param {Target} target
 */
export function brushWithKeys(plot, target) {
  plot.addEventListener("keydown", (event) => {
    if (event.key === "Escape") return target.choose([]);
    const by = event.key === "ArrowRight" ? 1 : event.key === "ArrowLeft" ? -1 : 0;
    if (by === 0) return;
    event.preventDefault();
    const [chosen, last] = [target.chosen(), target.count - 1];
    if (chosen.length === 0) return target.choose([by > 0 ? 0 : last]);
    const end = clamp(chosen[0] + chosen.length - 1 + by, chosen[0], last);
    target.choose(event.shiftKey ? run(chosen[0], end) : shifted(chosen, by, target.count));
  });
}

/** @type {(from: number, to: number) => number[]} */
const run = (from, to) =>
  Array.from({ length: Math.abs(to - from) + 1 }, (_, bar) => Math.min(from, to) + bar);

/** @type {(bars: number[], by: number, count: number) => number[]} */
const shifted = (bars, by, count) =>
  bars.map((bar) => bar + clamp(by, -bars[0], count - bars[0] - bars.length));
