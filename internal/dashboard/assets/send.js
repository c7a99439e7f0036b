// The form that sends a message, and the list of those that got no receipt.

import { hasCode } from "./api.js";
import { h, show } from "./dom.js";
import { doubtsAbout, newDoubt, outlivedKey } from "./doubts.js";
import { button, confirmed, field, form, option, submit } from "./forms.js";
import { isSendShortcut } from "./gestures.js";
import { plural, preview } from "./text.js";
import { hint, notice } from "./widgets.js";

/** @import {Doubt} from "./doubts.js" */
/** @import {Context} from "./shell.js" */
/** @import {Receipt} from "./types.js" */

/** @param {Receipt | undefined} receipt */
function outcomeOf(receipt) {
  if (!receipt) return notice("good", "Accepted. It will take effect, or become a dead letter.");
  const hops = receipt.path.length - 1;
  return h("div", {}, h("pre", { class: "reply" }, preview(receipt.reply)), hint(hops > 0 ? `${plural(hops, "hop")}: ${receipt.path.join(" → ")}` : `Handled on ${receipt.host}, with no hop.`));
}

/**
 * @param {Context} context
 * @param {(path: string[]) => void} light
 */
export function sendForm({ client, name, signal }, light) {
  const body = h("textarea", { name: "body", rows: "2", spellcheck: "false", autocapitalize: "off" });
  const route = h("select", { name: "route" }, option("", "default"), ...["failover", "simple", "flood"].map((mode) => option(mode)));
  const async = h("input", { name: "async", type: "checkbox" });
  const controls = [field("Body", body), field("Route", route), h("label", { class: "tick" }, async, "Async"), submit("Send", "primary")];
  const doubts = doubtsAbout(name);
  const list = h("div", { class: "doubts" });

  /** @param {string} [key] of the message to retry, rather than the one that is typed */
  async function send(key) {
    const earlier = doubts.all().find((doubt) => (key ? doubt.key === key : doubt.body === body.value));
    if (earlier && outlivedKey(earlier)) {
      if (!(await confirmed("Send", "it again", "It was first sent over a day ago. The agent may have forgotten that, so it could take effect twice."))) return undefined;
    }
    const message = earlier ?? newDoubt(body.value);
    if (!earlier) doubts.add(message);
    light([]);
    try {
      const receipt = await client.send(name, { ...message, route: route.value, async: async.checked });
      // A user who has left the view sees no receipt, and may well send it again.
      if (!signal.aborted) doubts.remove(message);
      light(receipt?.path ?? []);
      return h("div", {}, outcomeOf(receipt), earlier && !outlivedKey(earlier) && hint("This was a retry: the message takes effect once in all."));
    } catch (error) {
      if (hasCode(error, "outcome_unknown", "no_answer")) return notice("warn", "No receipt came, so the message may yet take effect.");
      // The refusal of a retry says nothing about the first try.
      if (!earlier) doubts.remove(message);
      throw error;
    }
  }
  const element = form("Send", controls, (pressed) => send(pressed?.dataset.retry).finally(drawDoubts));
  body.addEventListener("keydown", (event) => isSendShortcut(event) && element.requestSubmit());

  /** @param {Doubt} doubt */
  function rowOf(doubt) {
    const retry = h("button", { "data-retry": doubt.key }, "Retry");
    const dismiss = button("Dismiss", doubt.key, () => {
      doubts.remove(doubt);
      drawDoubts();
    });
    return h("div", { class: "doubt" }, h("pre", {}, preview(new TextEncoder().encode(doubt.body))), h("span", { class: "buttons" }, retry, dismiss));
  }
  function drawDoubts() {
    const rows = doubts.all().map(rowOf);
    show(list, rows.length > 0 && hint("Sent without a receipt. For a day, a retry from this tab is safe, and so is sending the same body: it takes effect once."), ...rows);
  }
  drawDoubts();
  element.append(list);
  return element;
}
