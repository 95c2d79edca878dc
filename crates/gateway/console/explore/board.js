// One table's linked charts. Choosing bars in one asks again for all the others, and cancels what
// was being asked before.

import { watch } from "../api.js";
import { html, oncePerRefresh, problem, show } from "../dom.js";
import { Backdrop } from "./backdrop.js";
import { Chart } from "./chart.js";
import { queryFor } from "./queries.js";
import { Summary } from "./summary.js";
import { Timeline } from "./timeline.js";

/** @import { Frame, Query, Table } from "../api.js" */
/** @import { Bins } from "./bins.js" */
/** @import { Measure } from "./queries.js" */
/** @typedef {{measure: Measure, within: string}} Settings */
/** @typedef {{query: Query, frames: Frame[], failure: string | null}} Track */

/** With a deadline, a shard that is out of reach leaves bands open where it would be an error. */
const DEADLINE = "30s";

export class Board {
  /** @type {Track[]} The total's query, then each chart's. */
  #tracks = [];
  #stop = new AbortController();
  /** @type {Set<string>} The stages of the current queries that are still to be timed. */
  #untimed = new Set();
  #askedAt = 0;
  #repaint = oncePerRefresh(() => this.#paint());
  #timeline = new Timeline(this.#repaint);
  #summary = new Summary();
  #trouble = html("div");
  #table;
  #settings;
  #charts;

  /**
   * @param {Table} table
   * @param {Bins[]} dimensions
   * @param {Settings} settings
   */
  constructor(table, dimensions, settings) {
    this.#table = table;
    this.#settings = settings;
    this.#charts = dimensions.map((bins) => new Chart(bins, () => this.#ask()));
    this.element = html(
      "div",
      { class: "board" },
      html("div", { class: "headline" }, this.#summary.element, legend(), this.#timeline.element),
      this.#summary.notice,
      this.#trouble,
      html("div", { class: "charts" }, ...this.#charts.map((chart) => chart.element)),
    );
  }

  /** @param {Table} table */
  isFor(table) {
    return JSON.stringify(table) === JSON.stringify(this.#table);
  }

  /** @param {Settings} settings */
  refresh(settings) {
    this.#settings = settings;
    this.#tracks = [];
    this.#ask();
  }

  stop() {
    this.#stop.abort();
  }

  async #ask() {
    this.stop();
    const { signal } = this.#stop = new AbortController();
    const asked = this.#replaceTracks();
    this.#askedAt = performance.now();
    this.#untimed = new Set(["bounds", "final"]);
    this.#timeline.restart();
    this.element.ariaBusy = "true";
    show(this.#trouble);
    try {
      await watch(asked.map((track) => track.query), signal, (index, frame) => {
        if ("error" in frame) asked[index].failure = frame.error.message;
        if ("rows" in frame) asked[index].frames.push(frame);
        this.#repaint();
      });
    } catch (error) {
      if (signal.aborted) return;
      show(this.#trouble, problem(error));
      this.element.classList.add("stale");
    }
  }

  /** Keeps the exact answers that still apply, and returns the tracks that have none yet. */
  #replaceTracks() {
    const { measure, within } = this.#settings;
    this.#tracks = [undefined, ...this.#charts].map((chart, index) => {
      const query = queryFor(this.#table, measure, this.#charts, chart?.bins);
      Object.assign(query, { within, deadline: DEADLINE });
      const old = this.#tracks[index];
      const last = old?.frames.at(-1);
      const applies = last?.exact && JSON.stringify(old.query) === JSON.stringify(query);
      const kept = last && applies ? [{ ...last, stats: { ...last.stats, elapsed_ms: "0" } }] : [];
      return { query, frames: kept, failure: null };
    });
    return this.#tracks.filter((track) => track.frames.length === 0);
  }

  #paint() {
    // The charts change together, so that they never show two selections at once.
    if (this.#tracks.length === 0) return;
    if (!this.#tracks.every((track) => track.failure || track.frames.length > 0)) return;
    const { measure } = this.#settings;
    const shown = this.#tracks.map(({ frames }) => frames[this.#timeline.step] ?? frames.at(-1));
    for (const [index, chart] of this.#charts.entries()) {
      const { frames, failure } = this.#tracks[index + 1];
      if (failure) chart.fail(failure);
      else this.#draw(chart, shown[index + 1], frames[frames.length - 1]);
    }
    const { failure } = this.#tracks[0];
    if (failure) show(this.#trouble, problem(failure));
    else this.#summary.draw(this.#table, measure, shown[0], shown.filter(Boolean));

    const finished = this.#tracks.every((track) => track.failure || track.frames.at(-1)?.final);
    this.#timeline.extend(Math.max(...this.#tracks.map((track) => track.frames.length)), finished);
    this.element.ariaBusy = String(!finished);
    this.element.classList.remove("stale");
    this.element.classList.toggle("counting", measure.isCount);
    this.element.classList.toggle("eased", this.#timeline.step !== Infinity);
    this.#time("bounds");
    if (finished) this.#time("final");
  }

  /**
   * The latest frame sets the scale, so that it holds still while earlier ones are replayed.
   * @param {Chart} chart
   * @param {Frame} shown
   * @param {Frame} latest
   */
  #draw(chart, shown, latest) {
    const backdrop = this.#settings.measure.isCount ? chart.backdrop : new Backdrop();
    const isFiltered = this.#charts.some((other) => other !== chart && other.chosen.length > 0);
    if (!isFiltered) backdrop.remember(latest);
    const { domain, lengths } = backdrop.behind(latest);
    chart.draw(backdrop.narrow(shown), domain, isFiltered ? lengths : []);
  }

  /**
   * Records in the browser's performance timeline how long a stage took to reach the charts.
   * @param {string} stage
   */
  #time(stage) {
    if (!this.#untimed.delete(stage)) return;
    const [name, start] = [`pcube:${stage}`, this.#askedAt];
    // A timer that is set during a refresh fires once that has been painted.
    setTimeout(() => {
      performance.clearMeasures(name);
      performance.measure(name, { start });
    });
  }
}

function legend() {
  const item = (/** @type {string} */ kind, /** @type {string} */ text) =>
    html("li", { class: kind }, text);
  return html(
    "ul",
    { class: "legend" },
    item("certain", "Certain"),
    item("band", "The truth is in here"),
    item("estimate", "Estimate"),
    item("backdrop", "All rows"),
  );
}
