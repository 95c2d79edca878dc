// What the server says of the cluster, and what follows from it.

/**
 * @typedef {object} Node
 * @property {string} id
 * @property {string} address
 * @property {string | null} zone
 * @property {boolean} coordinator
 * @property {boolean} worker
 * @property {boolean} up
 * @property {boolean} draining
 */
/** @typedef {{node: string, voter: boolean, lag: string | null}} Replica */
/**
 * @typedef {object} Shard
 * @property {string} id
 * @property {string} table
 * @property {string} first_key
 * @property {string} last_key
 * @property {string} rows
 * @property {string} bytes
 * @property {string} segments
 * @property {string | null} leader
 * @property {Replica[]} replicas
 */
/** @typedef {{version: string, leader: string | null, nodes: Node[], shards: Shard[]}} Status */

/**
 * A shard is down when no replica answers, and degraded when any does not.
 * @param {Shard} shard
 */
export function health({ replicas }) {
  const silent = replicas.filter((replica) => replica.lag === null).length;
  return silent === replicas.length ? "bad" : silent > 0 ? "open" : "good";
}

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${
    ["B", "kB", "MB", "GB", "TB"][power]
  }`;
}
