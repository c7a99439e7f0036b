// The cluster's dead letters.

import { h, show } from "./dom.js";
import { confirmed } from "./forms.js";
import { plural, preview, previewBytes } from "./text.js";
import { agentLink, card, failure, hint, livePages, notice, table } from "./widgets.js";

/** @import {View} from "./shell.js" */
/** @import {Letter} from "./types.js" */

/** @param {Letter} letter */
function bodyOf({ body, size, briefcase }) {
  if (briefcase) return `(briefcase, ${plural(size, "byte")})`;
  const start = atob((body ?? "").slice(0, 4 * Math.ceil(previewBytes / 3)));
  return h("pre", {}, preview(Uint8Array.from(start, (byte) => byte.charCodeAt(0)), size));
}

/** @type {View} */
export function lettersView({ client, signal }) {
  const outcome = h("div", { role: "status" });
  const list = table("Dead letters", ["Agent", "Body", "Reason", "Actions"]);

  /** @type {(verb: string, letter: Letter, act: (letter: Letter) => Promise<Node | undefined>) => Node} */
  const action = (verb, letter, act) => {
    const button = h("button", { "data-key": `${verb} ${letter.id}` }, verb);
    button.addEventListener("click", async () => {
      show(outcome);
      show(outcome, await act(letter).catch(failure));
      pages.refresh();
    });
    return button;
  };
  /** @param {Letter} letter */
  async function resend({ id, agent }) {
    await client.resendLetter(id);
    return notice("good", "Sent again to ", agentLink(agent), ". If it fails again, it becomes a new letter.");
  }
  /** @param {Letter} letter */
  async function drop({ id, agent }) {
    if (!(await confirmed("Drop", `the letter to ${agent}`, "It is deleted for good."))) return undefined;
    await client.dropLetter(id);
    return notice("good", "Dropped.");
  }

  const pages = livePages({
    signal,
    everyMs: 5000,
    read: client.letters,
    draw: ({ letters }) =>
      list.fill(
        letters.map((letter) => [
          agentLink(letter.agent),
          bodyOf(letter),
          h("span", { class: "prose" }, letter.reason),
          h("span", { class: "buttons" }, !letter.briefcase && action("Resend", letter, resend), action("Drop…", letter, drop)),
        ]),
        "No dead letters.",
      ),
  });
  return [h("h1", {}, "Dead letters"), card("", hint("Messages that were accepted and could not be delivered, oldest first."), outcome, list.element, pages.element)];
}
