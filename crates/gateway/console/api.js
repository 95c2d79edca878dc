// The server's HTTP API. Every JSON number arrives here as its digits, in a string, because a
// JavaScript number would round a 64-bit integer or a long decimal.

import { askForToken, storedToken } from "./token.js";

/** @typedef {string | boolean | null} Value */
/** @typedef {{lo: Value, est: Value, hi: Value, null?: boolean}} Bounded */
/** @typedef {Value | Bounded} Cell */
/** @typedef {{name: string, type: string}} Column */
/** @typedef {{name: string, rows: string, columns: Column[], dimensions: string[]}} Table */
/** @typedef {{final: true, changed: string, version: string}} Changed */
/** @typedef {{sql: string, parameters?: Value[], within?: string, deadline?: string}} Query */
/**
 * @typedef {object} Frame
 * @property {boolean} final
 * @property {boolean} exact
 * @property {string | null} stopped
 * @property {string} version
 * @property {Column[]} columns
 * @property {Cell[][]} rows
 * @property {string[]} uncertain_rows
 * @property {boolean} more_rows
 * @property {string[]} unavailable_shards
 * @property {{elapsed_ms: string, nodes_read: string, rows_read: string}} stats
 */
/** @typedef {{error: {code: string, message: string}}} Failure */

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** @param {string} json */
function parse(json) {
  return JSON.parse(json.replace(STRING_OR_NUMBER, (text) => text[0] === '"' ? text : `"${text}"`));
}

/**
 * Sends a request, asking for a token for as long as the server wants another.
 * @param {string} path
 * @param {RequestInit} options
 * @returns {Promise<Response>}
 */
async function send(path, options) {
  const token = storedToken();
  const headers = new Headers(token ? { authorization: `Bearer ${token}` } : {});
  const response = await fetch(path, { ...options, headers }).catch((cause) => {
    throw options.signal?.aborted ? cause : new Error("The server cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401) {
    await askForToken(token);
    return send(path, options);
  }
  const isOurs = response.headers.get("content-type") === "application/json";
  if (!isOurs) throw new Error(`The server answered ${response.status} ${response.statusText}.`);
  throw new Error(parse(await response.text()).error.message);
}

/**
 * The JSON that a request is answered with.
 * @param {string} path
 * @param {RequestInit} options
 */
export async function call(path, options = {}) {
  return parse(await (await send(path, options)).text());
}

/** @returns {Promise<Table[]>} */
export async function tables() {
  return (await call("v1/tables")).tables;
}

/**
 * A query's last frame.
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Frame>}
 */
export function answer(query, signal) {
  return call("v1/query", { method: "POST", body: JSON.stringify(query), signal });
}

/**
 * Runs statements side by side, and passes on each frame as it arrives. One request carries them
 * all, since a browser opens only six connections to a server. Aborting it cancels them.
 * @param {Query[]} queries
 * @param {AbortSignal} signal
 * @param {(index: number, frame: Frame | Changed | Failure) => void} receive
 */
export async function watch(queries, signal, receive) {
  const body = JSON.stringify({ queries: queries.map((each) => ({ ...each, progressive: true })) });
  const response = await send("v1/batch", { method: "POST", body, signal });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let [unfinished, rest] = [queries.length, ""];
  while (unfinished > 0) {
    const chunk = await reader?.read().catch(() => undefined);
    signal.throwIfAborted();
    if (!chunk?.value) throw new Error("The connection broke before the answer was complete.");
    const lines = chunk.value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? "";
    for (const { query, frame } of lines.map(parse)) {
      if (frame.final) unfinished -= 1;
      receive(Number(query), frame);
    }
  }
}

/**
 * A name as SQL writes it.
 * @param {string} name
 */
export function quoted(name) {
  return `"${name.replaceAll('"', '""')}"`;
}
