// Builds the page from elements and text nodes. Nothing is ever parsed as HTML, so a name or a
// value stays text whatever it holds.

/** @typedef {Node | string | null | false} Child */
/** @typedef {Record<string, string | number | boolean | ((event: never) => void)>} Attributes */

/**
 * An HTML element. A function among the attributes listens for the event of that name.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * An SVG element.
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      element.addEventListener(name, /** @type {EventListener} */ (value));
    } else if (value !== false) {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  show(element, ...children);
  return element;
}

/**
 * Replaces an element's children.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function show(parent, ...children) {
  parent.replaceChildren(...children.filter((child) => child !== null && child !== false));
}

/**
 * A drop-down list.
 * @param {[value: string, text: string][]} options
 * @param {() => void} [change]
 */
export function choice(options, change) {
  const select = html("select", change ? { change } : {});
  setOptions(select, options);
  return select;
}

/**
 * @param {HTMLSelectElement} select
 * @param {[value: string, text: string][]} options
 */
export function setOptions(select, options) {
  show(select, ...options.map(([value, text]) => html("option", { value }, text)));
}

/**
 * A control under its caption.
 * @param {string} caption
 * @param {HTMLElement} control
 */
export function field(caption, control) {
  return html("label", { class: "field" }, html("span", {}, caption), control);
}

/**
 * A failure, for the user to read.
 * @param {unknown} error
 */
export function problem(error) {
  const message = error instanceof Error ? error.message : String(error);
  return html("p", { class: "problem", role: "alert" }, message);
}

/**
 * What stands in for content that there is none of.
 * @param {string} title
 * @param {Child[]} advice
 */
export function emptyState(title, ...advice) {
  return html("div", { class: "empty" }, html("h2", {}, title), html("p", {}, ...advice));
}

/**
 * Wraps `paint` so that many calls between two screen refreshes paint once.
 * @param {() => void} paint
 */
export function oncePerRefresh(paint) {
  let pending = false;
  return () => {
    if (pending) return;
    pending = true;
    requestAnimationFrame(() => {
      pending = false;
      paint();
    });
  };
}
