// The cluster's dead letters.

import { hasCode } from "./api.js";
import { h } from "./dom.js";
import { button, confirmed, oneAtATime } from "./forms.js";
import { plural, preview, previewBytes } from "./text.js";
import { agentLink, badge, card, hint, livePages, notice, table } from "./widgets.js";

/** @import {View} from "./shell.js" */
/** @import {Letter} from "./types.js" */

/** @param {Letter} letter */
function bodyOf({ body, size, briefcase }) {
  if (briefcase) return `(briefcase, ${plural(size, "byte")})`;
  const start = atob((body ?? "").slice(0, 4 * Math.ceil(previewBytes / 3)));
  return h("pre", {}, preview(Uint8Array.from(start, (byte) => byte.charCodeAt(0)), size));
}

/** @type {(term: string, value: string | undefined) => Node | false} */
const detail = (term, value) => Boolean(value) && hint(`${term} `, h("span", { class: "name" }, value));

/** @param {Letter} letter */
const messageOf = (letter) =>
  h(
    "div",
    {},
    letter.type && badge(letter.type.replaceAll("_", " ")),
    bodyOf(letter),
    detail(letter.type === "timer" ? "named" : "from", letter.from),
    detail("key", letter.key),
  );

/** @param {Letter} letter */
const reasonOf = ({ reason, in_doubt }) =>
  h("div", {}, h("span", { class: "prose" }, reason), in_doubt && hint(badge("in doubt", "warn"), " It may have taken effect."));

/** @param {Letter} letter */
const timeOf = ({ time }) => time && h("time", { datetime: time, title: time }, new Date(time).toLocaleString("en", { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" }));

/** @type {View} */
export function lettersView({ client, signal }) {
  const outcome = h("div", { role: "status" });
  const list = table("Dead letters", ["Agent", "Message", "Reason", "Since", "Actions"]);
  const run = oneAtATime(list.element, outcome);
  /** @type {Letter[]} */
  let shown = [];

  /** @param {Letter} letter */
  async function resend({ id, agent }) {
    try {
      await client.resendLetter(id);
    } catch (error) {
      if (!hasCode(error, "conflict") || signal.aborted) throw error;
      if (!(await confirmed("Resend", `the letter to ${agent}`, `The peer advises against it: ${/** @type {Error} */ (error).message}`))) return undefined;
      await client.resendLetter(id, { force: "true" });
    }
    return notice("good", "Sent again to ", agentLink(agent), ". If it fails again, it becomes a new letter.");
  }
  /** @param {Letter} letter */
  async function drop({ id, agent }) {
    if (!(await confirmed("Drop", `the letter to ${agent}`, "It is deleted for good."))) return undefined;
    await client.dropLetter(id);
    return notice("good", "Dropped.");
  }
  /** @type {(verb: string, letter: Letter, act: (letter: Letter) => Promise<Node | undefined>) => Node} */
  const action = (verb, letter, act) =>
    button(verb, letter.id, () =>
      run(async () => {
        const done = await act(letter).finally(() => void pages.refresh());
        // The next read may take seconds, in which its buttons could be pressed again.
        if (done) draw(shown.filter(({ id }) => id !== letter.id));
        return done;
      }),
    );

  /** @param {Letter[]} letters */
  function draw(letters) {
    shown = letters;
    list.fill(
      letters.map((letter) => [
        agentLink(letter.agent),
        messageOf(letter),
        reasonOf(letter),
        timeOf(letter),
        h("span", { class: "buttons" }, !letter.briefcase && action("Resend", letter, resend), action("Drop…", letter, drop)),
      ]),
      "No dead letters.",
    );
  }
  const pages = livePages({ signal, everyMs: 5000, read: client.letters, draw: ({ letters }) => draw(letters) });
  return [h("h1", {}, "Dead letters"), card("", hint("Messages that were accepted and could not be delivered, oldest first."), outcome, list.element, pages.element)];
}
