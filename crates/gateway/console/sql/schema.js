// The tables and their columns, beside the editor.

import { quoted } from "../api.js";
import { compact, isNumeric } from "../cells.js";
import { html } from "../dom.js";

/** @import { Table } from "../api.js" */

/**
 * @param {Table[]} tables
 * @param {(sql: string) => void} insert puts text at the editor's cursor
 */
export function schemaList(tables, insert) {
  if (tables.length === 0) return [html("p", { class: "muted" }, "None yet.")];
  return tables.map((table, index) => {
    const size = html("small", {}, `${compact(Number(table.rows))} rows`);
    const columns = table.columns.map(({ name, type }) => {
      const isDimension = table.dimensions.includes(name);
      const attributes = { class: isDimension && "dimension", title: isDimension && "A dimension" };
      const click = () => insert(quoted(name));
      return html("button", { click }, html("span", attributes, name), html("small", {}, type));
    });
    const heading = html("summary", {}, html("span", {}, table.name), size);
    return html("details", { open: index === 0 }, heading, ...columns);
  });
}

/**
 * A first query to try.
 * @param {Table} table
 */
export function example({ name, columns, dimensions }) {
  const keys = columns.filter((column) => dimensions.includes(column.name));
  const key = keys.find((column) => column.type === "TEXT") ?? keys[0] ?? columns[0];
  const measure = columns.findLast((column) => isNumeric(column) && column !== key);
  const mean = measure ? `, avg(${quoted(measure.name)})` : "";
  return [
    `SELECT ${quoted(key.name)}, count(*)${mean}`,
    `FROM ${quoted(name)}`,
    "GROUP BY 1 ORDER BY 2 DESC LIMIT 10",
  ].join("\n");
}
