// The parts that views share for showing things.

import { addressOf } from "./address.js";
import { Problem, hasCode } from "./api.js";
import { h, show } from "./dom.js";
import { poll } from "./poll.js";

/** @import {Child} from "./dom.js" */
/** @import {Agent, Page} from "./types.js" */

/** @type {Record<string, string>} */
const tones = { alive: "good", done: "good", serving: "good", suspect: "bad", failed: "bad", running: "busy", draining: "busy", skipped: "warn", drained: "warn" };

/** @param {string} state */
export const badge = (state, tone = tones[state] ?? "") => h("span", { class: `badge ${tone}` }, state);

/** @param {...Child} children */
export const hint = (...children) => h("p", { class: "hint" }, ...children);

/**
 * @param {"good" | "warn" | "bad"} tone
 * @param {...Child} children
 */
export const notice = (tone, ...children) => h("p", { class: `notice ${tone}` }, ...children);

/** @param {unknown} error */
export const failure = (error) =>
  error instanceof Problem ? notice("bad", h("strong", {}, `${error.code}: `), error.message) : notice("bad", String(error));

/**
 * @param {string} title
 * @param {...Child} children
 */
export const card = (title, ...children) => h("section", { class: "card" }, title !== "" && h("h2", {}, title), ...children);

/** @param {string} name */
export const agentLink = (name) => h("a", { class: "name", href: addressOf("agents", name), "data-key": `agent ${name}` }, name);

/** @param {Agent} agent */
export function copiesOf({ guards = [], witnesses = [], short }) {
  const copies = [...guards, ...witnesses].join(", ");
  return short ? h("span", {}, `${copies} `, badge(`${short} short`, "bad")) : copies;
}

/** @param {[string, Child][]} pairs Those without a value are left out. */
export const facts = (pairs) =>
  h("dl", { class: "facts" }, ...pairs.map(([term, value]) => Boolean(value) && h("div", {}, h("dt", {}, term), h("dd", {}, value))));

/**
 * A table that refreshes in place. On a narrow screen, each row is a list.
 * @param {string} label
 * @param {string[]} columns
 */
export function table(label, columns) {
  const body = h("tbody");
  const grid = h("table", { "aria-label": label, hidden: true }, h("thead", {}, h("tr", {}, ...columns.map((title) => h("th", { scope: "col" }, title)))), body);
  const nothing = h("p", { class: "nothing" }, "Loading…");
  /** @type {(cell: Child, i: number) => Node} */
  const cellOf = (cell, i) => h("td", { "data-label": columns[i] ?? "", class: !cell && "blank" }, cell || "–");
  return {
    element: h("div", { class: "scroller" }, grid, nothing),
    /**
     * @param {Child[][]} rows
     * @param {string} [ifEmpty]
     */
    fill(rows, ifEmpty = "") {
      show(body, ...rows.map((row) => h("tr", {}, ...row.map(cellOf))));
      show(nothing, rows.length === 0 && ifEmpty);
      grid.hidden = rows.length === 0;
    },
  };
}

/**
 * Keeps something up to date. Its element says why, whenever that fails. It has the
 * class "loading" until the first read ends, which may move what lies below.
 * @template T
 * @param {{signal: AbortSignal, everyMs: number, read: () => Promise<T>, draw: (value: T) => void}} job
 */
export function live(job) {
  const element = h("div", { role: "alert", class: "loading" });
  /** @param {unknown} [error] */
  function report(error) {
    element.classList.remove("loading");
    // The header tells of a peer that is away, once for the whole page.
    show(element, error !== undefined && !hasCode(error, "no_answer") && failure(error));
  }
  const refresh = poll({ ...job, report });
  return { element, refresh };
}

const pageSize = 25;

/**
 * Keeps one page of a list up to date. Its element has the buttons that turn it.
 * @template {Page} T
 * @param {{signal: AbortSignal, everyMs: number, read: (page: {cursor: string, limit: string}) => Promise<T>, draw: (page: T) => void}} job
 */
export function livePages({ read, draw, ...timing }) {
  /** @type {string[]} The cursors that led here. */
  let cursors = [];
  /** @type {string | undefined} */
  let next;
  // Buttons that were disabled outright would drop the focus.
  const back = h("button", { type: "button" }, "Previous");
  const on = h("button", { type: "button" }, "Next");
  const number = h("span", { role: "status" });
  const pager = h("nav", { class: "pager", "aria-label": "Pages", hidden: true }, back, number, on);
  const gaps = h("div");
  const { element, refresh } = live({
    ...timing,
    read: () => read({ cursor: cursors.at(-1) ?? "", limit: String(pageSize) }),
    draw(page) {
      next = page.next;
      back.ariaDisabled = String(cursors.length === 0);
      on.ariaDisabled = String(!next);
      pager.hidden = cursors.length === 0 && !next;
      show(number, `Page ${cursors.length + 1}`);
      show(gaps, page.unreachable && notice("warn", `The list may be incomplete: no answer from ${page.unreachable.join(", ")}.`));
      draw(page);
    },
  });
  /** @param {string[]} to */
  function turn(to) {
    [cursors, next] = [to, undefined];
    refresh();
  }
  back.addEventListener("click", () => turn(cursors.slice(0, -1)));
  on.addEventListener("click", () => next && turn([...cursors, next]));
  return { element: h("div", {}, pager, gaps, element), refresh, rewind: () => turn([]) };
}
