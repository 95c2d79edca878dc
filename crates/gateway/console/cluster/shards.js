// One table's shards: where each lies in the key space, and which nodes hold it.

import { compact, counted, grouped } from "../cells.js";
import { html } from "../dom.js";
import { health, size } from "./status.js";

/** @import { Node, Shard } from "./status.js" */

/**
 * @param {string} table
 * @param {Shard[]} shards
 * @param {Node[]} workers
 */
export function shardsCard(table, shards, workers) {
  const total = (/** @type {"rows" | "bytes"} */ field) =>
    shards.reduce((sum, shard) => sum + Number(shard[field]), 0);
  const facts = [
    counted(total("rows"), "row"),
    size(total("bytes")),
    counted(shards.length, "shard"),
  ];
  const ends = ["0", "key space", "2⁶⁴"].map((text) => html("span", {}, text));
  return html(
    "section",
    { class: "card" },
    html(
      "header",
      {},
      html("h2", {}, table),
      html("span", { class: "caption" }, facts.join(" · ")),
    ),
    html("div", { class: "keyspace" }, ...shards.map(keyRange)),
    html("div", { class: "ends muted" }, ...ends),
    html("div", { class: "scroll" }, placement(shards, workers)),
  );
}

/** @param {Shard} shard */
function keyRange(shard) {
  const title = `Shard ${shard.id}: ${compact(Number(shard.rows))} rows`;
  const range = html("span", { class: health(shard), title }, shard.id);
  range.style.flexGrow = String((Number(shard.last_key) - Number(shard.first_key)) / 2 ** 54);
  return range;
}

/**
 * @param {Shard[]} shards
 * @param {Node[]} workers
 */
function placement(shards, workers) {
  const numbers = ["Rows", "Size", "Segments"].map((text) => html("th", { class: "number" }, text));
  const nodes = workers.map((node) => html("th", {}, `Node ${node.id}`));
  const lines = shards.map((shard) => {
    const stored = health(shard) === "bad"
      ? ["?", "?"]
      : [size(Number(shard.bytes)), shard.segments];
    const facts = [grouped(shard.rows), ...stored];
    return html(
      "tr",
      {},
      html("td", {}, shard.id),
      ...workers.map((node) => html("td", {}, replicaBadge(shard, node))),
      ...facts.map((text) => html("td", { class: "number" }, text)),
    );
  });
  const head = html("tr", {}, html("th", {}, "Shard"), ...nodes, ...numbers);
  return html("table", {}, html("thead", {}, head), html("tbody", {}, ...lines));
}

/**
 * @param {Shard} shard
 * @param {Node} node
 */
function replicaBadge(shard, node) {
  const replica = shard.replicas.find((replica) => replica.node === node.id);
  if (!replica) return null;
  if (replica.lag === null) return html("span", { class: "badge bad" }, "out of reach");
  const role = shard.leader === node.id ? "leader" : replica.voter ? "follower" : "learner";
  if (replica.lag === "0") return html("span", { class: `badge ${role}` }, role);
  return html("span", { class: "badge open" }, `${role}, ${grouped(replica.lag)} behind`);
}
