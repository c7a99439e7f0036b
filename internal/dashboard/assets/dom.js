// All text reaches the page through these functions, and only ever as text nodes.

import { printable } from "./text.js";

/** @typedef {Node | string | false | undefined} Child */

/** @param {Child[]} children */
const nodes = (children) =>
  children.flatMap((child) => (typeof child === "string" ? new Text(printable(child)) : child || []));

/**
 * Makes an element. An attribute that is false is left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | boolean>} [attributes]
 * @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/**
 * Replaces an element's children. Those that have not changed stay, so that a refresh
 * disturbs neither a selection nor a screen reader. If the focus was in one that has,
 * it goes to the element with the same data-key, or else to the parent.
 * @param {HTMLElement} parent
 * @param {...Child} children
 */
export function show(parent, ...children) {
  const focused = document.activeElement;
  const wanted = nodes(children);
  const old = [...parent.childNodes];
  for (const [i, node] of wanted.entries()) {
    if (!old[i]) parent.append(node);
    else if (!old[i].isEqualNode(node)) old[i].replaceWith(node);
  }
  for (const node of old.slice(wanted.length)) node.remove();
  if (focused instanceof HTMLElement && !focused.isConnected) {
    const twin = focused.dataset.key && parent.querySelector(`[data-key="${CSS.escape(focused.dataset.key)}"]`);
    if (twin instanceof HTMLElement) twin.focus({ preventScroll: true });
    else focusOn(parent);
  }
}

/**
 * Puts the focus on something that is no control, for Tab to go on from there.
 * @param {HTMLElement} element
 */
export function focusOn(element) {
  element.tabIndex = -1;
  element.focus({ preventScroll: true });
}
