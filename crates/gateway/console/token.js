// The token: asked for when the server wants one, and kept until the tab closes.

import { field, html, problem } from "./dom.js";

const KEY = "pcube.token";

/** @type {Promise<void> | null} */
let asking = null;

export function storedToken() {
  return sessionStorage.getItem(KEY);
}

/**
 * Resolves once the user has entered a token. Requests that were refused together ask once.
 * @param {string | null} refused
 */
export function askForToken(refused) {
  asking ??= prompt(refused !== null).finally(() => asking = null);
  return asking;
}

/**
 * @param {boolean} wasWrong
 * @returns {Promise<void>}
 */
function prompt(wasWrong) {
  const input = html("input", { type: "password", required: true, pattern: "[ -~]+" });
  const form = html(
    "form",
    { method: "dialog" },
    html("h2", {}, "This server needs a token"),
    html("p", { class: "muted" }, "Enter the one in its ", html("code", {}, "PCUBE_TOKEN"), "."),
    field("Token", input),
    wasWrong && problem("That token is wrong."),
    html("div", { class: "actions" }, html("button", { class: "primary" }, "Sign in")),
  );
  const dialog = document.body.appendChild(html("dialog", {}, form));
  dialog.showModal();
  return new Promise((resolve, reject) => {
    form.addEventListener("submit", () => {
      sessionStorage.setItem(KEY, input.value);
      resolve();
    });
    dialog.addEventListener("close", () => {
      dialog.remove();
      reject(new Error("This server needs a token. Reload the page to enter it."));
    });
  });
}
