// The parts that views share for doing things.

import { h, show } from "./dom.js";
import { failure, hint } from "./widgets.js";

/** @import {Child} from "./dom.js" */

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export const field = (label, control) => h("label", { class: "field" }, h("span", {}, label), control);

/** @param {Record<string, string | boolean>} attributes */
export const input = (attributes) => h("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

/**
 * @param {string} value
 * @param {string} [label]
 */
export const option = (value, label = value) => h("option", { value }, label);

/**
 * @param {string} label
 * @param {"" | "primary" | "danger"} [style]
 */
export const submit = (label, style = "") => h("button", { class: style }, label);

/**
 * A button of one row in a list that refreshes.
 * @param {string} label
 * @param {string} row its ID, so that a refresh never keeps the button for another row
 * @param {() => void} press
 */
export function button(label, row, press) {
  const element = h("button", { type: "button", "data-key": `${label} ${row}` }, label);
  element.addEventListener("click", press);
  return element;
}

/**
 * Returns a function that does something and shows what came of it, unless the last
 * thing is still under way.
 * @param {HTMLElement} controls look busy meanwhile
 * @param {HTMLElement} outcome
 * @returns {(act: () => Promise<Child | void>) => Promise<void>}
 */
export const oneAtATime = (controls, outcome) => async (act) => {
  if (controls.ariaBusy) return;
  controls.ariaBusy = "true";
  show(outcome, h("p", { class: "hint working" }, "Working…"));
  show(outcome, (await act().catch(failure)) ?? undefined);
  controls.ariaBusy = null;
};

/**
 * A form that does one thing at a time, and shows below it what came of that.
 * @param {string} label
 * @param {Child[]} controls
 * @param {(pressed: HTMLElement | null) => Promise<Child | void>} act
 */
export function form(label, controls, act) {
  const outcome = h("div", { class: "outcome", role: "status" });
  const row = h("div", { class: "controls" }, ...controls);
  const element = h("form", { "aria-label": label }, row, outcome);
  const run = oneAtATime(row, outcome);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    run(() => act(event.submitter));
  });
  return element;
}

/**
 * Asks before something that cannot be undone. The focus starts on Cancel.
 * @param {string} verb
 * @param {string} what
 * @param {string} consequence
 * @returns {Promise<boolean>}
 */
export function confirmed(verb, what, consequence) {
  const cancel = h("button", { autofocus: true }, "Cancel");
  const agree = h("button", { class: "danger" }, verb);
  const dialog = h(
    "dialog",
    { "aria-labelledby": "question" },
    h("h2", { id: "question" }, `${verb} `, h("span", { class: "name" }, what), "?"),
    hint(consequence),
    h("div", { class: "controls" }, cancel, agree),
  );
  cancel.addEventListener("click", () => dialog.close());
  agree.addEventListener("click", () => dialog.close(verb));
  // Going back must not leave a question about one view on top of another.
  const asking = new AbortController();
  addEventListener("hashchange", () => dialog.close(), { signal: asking.signal });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      asking.abort();
      dialog.remove();
      resolve(dialog.returnValue === verb);
    });
  });
}
