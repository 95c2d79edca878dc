// One dimension's card: a histogram to brush, or a list of values to pick from.

import { Bands } from "../bands.js";
import { compact, error, range } from "../cells.js";
import { html, problem, show } from "../dom.js";
import { Backdrop } from "./backdrop.js";
import { barAt, brushWithKeys, brushWithPointer } from "./brush.js";

/** @import { Domain } from "../bands.js" */
/** @import { Interval } from "../cells.js" */
/** @import { Bins } from "./bins.js" */

export class Chart {
  /** @type {number[]} The chosen bars, in order. */
  chosen = [];
  backdrop = new Backdrop();
  /** @type {(Interval | null)[]} */
  #bars = [];
  #bands;
  #changed;
  #caption = html("span", { class: "caption" });
  #clear = html("button", { class: "chip", hidden: true, click: () => this.choose([]) });
  #trouble = html("div");
  #frame = html("div", { class: "brush", hidden: true });
  #scale = html("div", { class: "scale", "aria-hidden": "true" });
  /** @type {HTMLButtonElement[]} */
  #values = [];

  /**
   * @param {Bins} bins
   * @param {() => void} changed called when the user chooses other bars
   */
  constructor(bins, changed) {
    this.bins = bins;
    this.#changed = changed;
    this.#bands = new Bands(bins.count, bins.ticks ? "columns" : "rows");
    this.element = html(
      "section",
      { class: "card chart", "aria-label": bins.column.name },
      html("header", {}, html("h2", {}, bins.column.name), this.#caption, this.#clear),
      bins.ticks ? this.#histogram(bins.ticks) : this.#list(),
      this.#trouble,
    );
    this.#point(null);
  }

  /** @param {[edge: number, text: string][]} ticks */
  #histogram(ticks) {
    const { count, column } = this.bins;
    const plot = html("div", {
      class: "plot",
      tabindex: 0,
      role: "application",
      "aria-label": `${column.name}: arrows move the range, Shift with arrows resizes it`,
      pointermove: (/** @type {PointerEvent} */ event) => this.#point(barAt(plot, count, event)),
      pointerleave: () => this.#point(null),
    });
    show(plot, this.#bands.element, this.#frame);
    const target = { count, chosen: () => this.chosen, choose: this.choose.bind(this) };
    brushWithPointer(plot, target);
    brushWithKeys(plot, target);
    const labels = ticks.map(([edge, text]) => {
      const label = html("span", {}, text.replace(/^-/, "−"));
      label.style.left = `${edge / count * 100}%`;
      return label;
    });
    const axis = html("div", { class: "ticks", "aria-hidden": "true" }, ...labels);
    return html("div", { class: "histogram" }, this.#scale, plot, axis);
  }

  #list() {
    this.#values = [...Array(this.bins.count).keys()].map((bar) => {
      const text = this.bins.describe([bar]);
      const listeners = {
        click: () => this.#toggle(bar),
        pointerenter: () => this.#point(bar),
        pointerleave: () => this.#point(null),
      };
      const attributes = { title: text, "aria-pressed": "false", ...listeners };
      return html("button", attributes, html("span", {}, text), html("output"));
    });
    const list = html("div", { class: "values" }, this.#bands.element, ...this.#values);
    const longest = Math.max(...this.#values.map((button) => button.title.length));
    list.style.setProperty("--label", `${Math.min(longest, 20) + 2.5}ch`);
    list.style.setProperty("--count", String(this.bins.count));
    return list;
  }

  /** @param {number} bar */
  #toggle(bar) {
    const others = this.chosen.filter((each) => each !== bar);
    this.choose(this.chosen.includes(bar) ? others : [...others, bar].sort((a, b) => a - b));
  }

  /** @param {number[]} bars */
  choose(bars) {
    if (String(bars) === String(this.chosen)) return;
    this.chosen = bars;
    this.#bands.highlight(bars);
    this.#clear.hidden = this.#frame.hidden = bars.length === 0;
    if (bars.length > 0) {
      this.#clear.textContent = this.bins.describe(bars);
      this.#clear.ariaLabel = `Clear ${this.bins.column.name}: ${this.#clear.textContent}`;
      this.#frame.style.left = `${bars[0] / this.bins.count * 100}%`;
      this.#frame.style.width = `${bars.length / this.bins.count * 100}%`;
    }
    this.#values.forEach((button, bar) => button.ariaPressed = String(bars.includes(bar)));
    this.#changed();
  }

  /**
   * Reads out the bar under the pointer.
   * @param {number | null} bar
   */
  #point(bar) {
    const { partial, ticks, count } = this.bins;
    const value = bar === null ? null : this.#bars[bar];
    if (bar === null || !value) {
      this.#caption.textContent = !partial ? "" : ticks ? "without outliers" : `top ${count}`;
      return;
    }
    this.#caption.textContent = `${this.bins.describe([bar])}: ${range(value)}`;
  }

  /**
   * @param {(Interval | null)[]} bars
   * @param {Domain} domain
   * @param {number[]} [backdrop]
   */
  draw(bars, domain, backdrop) {
    this.#bars = bars;
    this.#bands.draw(bars, domain, backdrop);
    const [least, greatest] = domain;
    const marks = [greatest, (least + greatest) / 2, least];
    show(this.#scale, ...marks.map((mark) => html("span", {}, compact(mark))));
    for (const [bar, button] of this.#values.entries()) {
      const [value, output] = [bars[bar], button.children[1]];
      const isOpen = value !== null && error(value) > 0;
      const number = value && Number.isFinite(value.est) ? compact(value.est) : null;
      output.textContent = isOpen ? (number ? `≈${number}` : "?") : number;
      output.classList.toggle("open", isOpen);
    }
    show(this.#trouble);
  }

  /** @param {string} message */
  fail(message) {
    this.draw(Array(this.bins.count).fill(null), [0, 1]);
    show(this.#trouble, problem(message));
  }
}
