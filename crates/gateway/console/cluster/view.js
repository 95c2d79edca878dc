// The Cluster view: nodes, shards and running statements, refreshed while it is on show.

import { call } from "../api.js";
import { counted } from "../cells.js";
import { html, problem, show } from "../dom.js";
import { RegionList } from "./regions.js";
import { RunningList } from "./running.js";
import { shardsCard } from "./shards.js";
import { health } from "./status.js";

/** @import { Node, Status } from "./status.js" */

const REFRESH_MS = 1000;

export class ClusterView {
  #stop = new AbortController();
  #drawn = "";
  #trouble = html("div");
  #content = html("div", { class: "stack" });
  #regions = new RegionList();
  #running = new RunningList();
  element = html(
    "div",
    { class: "cluster" },
    this.#trouble,
    this.#content,
    this.#regions.element,
    this.#running.element,
  );

  async enter() {
    const { signal } = this.#stop = new AbortController();
    while (!signal.aborted) {
      try {
        if (!document.hidden) await this.#refresh(signal);
        show(this.#trouble);
        this.element.classList.remove("stale");
      } catch (error) {
        if (signal.aborted) return;
        show(this.#trouble, problem(error));
        this.element.classList.add("stale");
      }
      await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    }
  }

  leave() {
    this.#stop.abort();
  }

  /** @param {AbortSignal} signal */
  async #refresh(signal) {
    this.#running.draw((await call("v1/queries", { signal })).queries);
    /** @type {Status} */
    const status = await call("v1/status", { signal });
    this.#regions.update(status.version, signal);
    // Redrawing what has not changed would lose the reader's selection and scrolling.
    if (this.#drawn === JSON.stringify(status)) return;
    this.#drawn = JSON.stringify(status);
    const workers = status.nodes.filter((node) => node.worker);
    const tables = [...new Set(status.shards.map((shard) => shard.table))].map((table) =>
      shardsCard(table, status.shards.filter((shard) => shard.table === table), workers)
    );
    const nodes = html(
      "div",
      { class: "nodes" },
      ...status.nodes.map((node) => nodeCard(node, status)),
    );
    show(this.#content, ...verdict(status), nodes, ...tables);
  }
}

/** @param {Status} status */
function verdict({ version, nodes, shards }) {
  const lost = shards.filter((shard) => health(shard) === "bad").length;
  const down = nodes.filter((node) => !node.up).length;
  const title = down > 0 ? `${down} of ${counted(nodes.length, "node")} down` : "Every node is up";
  const facts = `${counted(shards.length, "shard")} · version ${version}`;
  const warning = `No replica answers for ${counted(lost, "shard")}. ` +
    "Queries with an allowed error or a deadline give wider bounds; exact ones that need those rows fail.";
  const heading = html("p", {}, html("strong", {}, title), html("span", { class: "muted" }, facts));
  return [
    html("div", { class: "summary" }, heading),
    lost > 0 && html("p", { class: "notice", role: "status" }, warning),
  ];
}

/**
 * @param {Node} node
 * @param {Status} status
 */
function nodeCard(node, { leader, shards }) {
  const [kind, state] = !node.up
    ? ["bad", "down"]
    : node.draining
    ? ["open", "draining"]
    : ["good", "up"];
  const held = shards.filter((shard) => shard.replicas.some((replica) => replica.node === node.id));
  const led = held.filter((shard) => shard.leader === node.id);
  const place = [node.address || "this process", node.zone].filter(Boolean).join(" · ");
  const badge = html("span", { class: `badge ${kind}` }, state);
  return html(
    "section",
    { class: "card" },
    html("header", {}, html("h2", {}, `Node ${node.id}`), badge),
    html("p", { class: "muted" }, place),
    node.coordinator && html("p", {}, leader === node.id ? "Coordinator, leading" : "Coordinator"),
    node.worker && html("p", {}, `${counted(held.length, "replica")}, leading ${led.length}`),
  );
}
