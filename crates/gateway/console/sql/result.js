// A statement's result as it tightens: a status line over a table or a chart.

import { counted, duration, whyOpen } from "../cells.js";
import { emptyState, html, problem, show } from "../dom.js";
import { resultChart } from "./chart.js";
import { downloadCsv } from "./csv.js";
import { resultTable } from "./table.js";

/** @import { Changed, Frame } from "../api.js" */

/** @type {Record<string, string>} */
const ENDINGS = {
  exact: "Exact",
  within: "Within the error",
  deadline: "Out of time",
  budget: "Out of budget",
  unavailable: "Shards out of reach",
  summarized: "Detail summarized",
  cancelled: "Stopped",
};

export class Result {
  /** @type {Frame | null} */
  #frame = null;
  #asChart = false;
  #status = html("p", { class: "state", role: "status" });
  #notice = html("p", { class: "notice", hidden: true });
  #body = html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": "Result" });
  #table = html("button", { click: () => this.#switchTo(false) }, "Table");
  #chart = html("button", { click: () => this.#switchTo(true) }, "Chart");
  #download = html("button", { click: () => this.#frame && downloadCsv(this.#frame) }, "CSV");
  #tools = html(
    "div",
    { class: "tools" },
    html("div", { class: "segmented" }, this.#table, this.#chart),
    this.#download,
  );
  element = html(
    "section",
    { class: "card result" },
    html("header", {}, this.#status, this.#tools),
    this.#notice,
    this.#body,
  );

  constructor() {
    this.#switchTo(false);
    this.#say("", emptyState("No result yet", "Run a statement to watch its bounds close."));
  }

  start() {
    this.#say("Running…", null);
  }

  /** @param {Frame} frame */
  draw(frame) {
    this.#frame = frame;
    const ending = frame.stopped ? ENDINGS[frame.stopped] ?? frame.stopped : "Closing in";
    const elapsed = duration(Number(frame.stats.elapsed_ms));
    const read = counted(frame.stats.rows_read, "row");
    show(
      this.#status,
      html("span", { class: `badge ${frame.exact ? "good" : "open"}` }, ending),
      ` ${counted(frame.rows.length, "row")} after ${elapsed}, ${read} scanned`,
    );
    this.#notice.textContent = whyOpen(frame);
    this.#notice.hidden = !this.#notice.textContent;
    this.#tools.hidden = false;
    show(this.#body, ...(this.#asChart ? resultChart(frame) : resultTable(frame)));
  }

  /** @param {Changed} changed */
  changed({ changed, version }) {
    const text = `${counted(changed, "row")} changed, as of version ${version}.`;
    this.#say("", emptyState("Done", text));
  }

  /** @param {unknown} error */
  failed(error) {
    this.#say("", problem(error));
  }

  stoppedEarly() {
    this.#say(
      "",
      emptyState("Stopped", "No answer had come yet. A write may still have committed."),
    );
  }

  /**
   * @param {string} status
   * @param {HTMLElement | null} message
   */
  #say(status, message) {
    this.#frame = null;
    this.#tools.hidden = this.#notice.hidden = true;
    show(this.#status, status || null);
    show(this.#body, message);
  }

  /** @param {boolean} asChart */
  #switchTo(asChart) {
    this.#asChart = asChart;
    this.#table.ariaPressed = String(!asChart);
    this.#chart.ariaPressed = String(asChart);
    if (this.#frame) this.draw(this.#frame);
  }
}
