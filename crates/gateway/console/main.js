// The console: three views behind one address, a theme, and files dropped anywhere.

import { ClusterView } from "./cluster/view.js";
import { ExploreView } from "./explore/view.js";
import { SqlView } from "./sql/view.js";
import { acceptDrops, chooseFile } from "./upload.js";

/** @typedef {{element: HTMLElement, enter(table: string | null): unknown, leave(): void}} View */

const THEME_KEY = "pcube.theme";

/** @type {Map<string, View>} */
const views = new Map();
views.set("explore", new ExploreView()).set("sql", new SqlView()).set("cluster", new ClusterView());

/** Shows the view that the address names, as in `#explore?table=flights`. */
function route() {
  const [asked, options] = location.hash.slice(1).split("?");
  const current = views.has(asked) ? asked : "explore";
  for (const [name, view] of views) {
    view.element.hidden = name !== current;
    document.querySelector(`nav a[href="#${name}"]`)
      ?.setAttribute("aria-current", name === current ? "page" : "false");
    view.leave();
  }
  views.get(current)?.enter(new URLSearchParams(options).get("table"));
}

/** @param {string} table */
function explore(table) {
  history.pushState(null, "", `#explore?${new URLSearchParams({ table })}`);
  route();
}

function switchTheme() {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.dataset.theme = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  localStorage.setItem(THEME_KEY, root.dataset.theme);
}

document.documentElement.dataset.theme = localStorage.getItem(THEME_KEY) ?? "";
document.querySelector("main")?.append(...[...views.values()].map((view) => view.element));
document.querySelector("#theme")?.addEventListener("click", switchTheme);
document.querySelector("#load")?.addEventListener("click", () => chooseFile(explore));
addEventListener("hashchange", route);
acceptDrops(explore);
route();
