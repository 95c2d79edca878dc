// Which frame of each query is on show. Answers often close within one screen refresh, so their
// frames are kept, to be played slowly or stepped through.

import { html } from "../dom.js";

const STEP_MS = 450;

export class Timeline {
  /** The frame to show, counted from each query's first. */
  step = Infinity;
  #steps = 0;
  #finished = false;
  #timer = 0;
  #changed;
  #slow = html("input", { type: "checkbox", role: "switch", change: () => this.#rewind() });
  #slider = html("input", {
    type: "range",
    min: 0,
    "aria-label": "Frame",
    input: () => this.#hold(this.#slider.valueAsNumber),
  });
  #position = html("span", { class: "muted" });

  /** @param {() => void} changed called when another frame is to be shown */
  constructor(changed) {
    this.#changed = changed;
    const slow = html("label", { class: "switch" }, this.#slow, "Slow motion");
    this.element = html("div", { class: "timeline" }, slow, this.#position, this.#slider);
  }

  /** Starts over, for new queries. */
  restart() {
    this.#finished = false;
    this.#steps = 0;
    this.#rewind();
  }

  /**
   * @param {number} steps the most frames that any query has given
   * @param {boolean} finished
   */
  extend(steps, finished) {
    [this.#steps, this.#finished] = [steps, finished];
    const shown = Math.min(this.step, steps - 1);
    this.#slider.max = String(steps - 1);
    this.#slider.value = String(shown);
    this.#slider.disabled = steps < 2;
    this.#position.textContent = `frame ${shown + 1} of ${steps}`;
  }

  #rewind() {
    this.#hold(this.#slow.checked ? 0 : Infinity);
    if (this.#slow.checked) this.#timer = setInterval(() => this.#advance(), STEP_MS);
  }

  #advance() {
    if (this.step < this.#steps - 1) this.step += 1;
    else if (this.#finished) clearInterval(this.#timer);
    this.#changed();
  }

  /** @param {number} step */
  #hold(step) {
    clearInterval(this.#timer);
    this.step = step;
    this.#changed();
  }
}
