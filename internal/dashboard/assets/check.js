// The live check of the directory's invariants.

import { h } from "./dom.js";
import { field, form, input, submit } from "./forms.js";
import { plural } from "./text.js";
import { agentLink, card, hint, notice, table } from "./widgets.js";

/** @import {View} from "./shell.js" */
/** @import {Report} from "./types.js" */

/** @param {Report} report */
function verdictOf({ ok, agents, changing, violations, unreachable }) {
  const list = table("Violations", ["Agent", "Invariant", "Sites", "Detail"]);
  list.fill(violations.map((v) => [agentLink(v.agent), v.invariant, v.sites?.join(", "), h("span", { class: "prose" }, v.detail)]));
  const checked = `Checked ${plural(agents, "agent")}`;
  return h(
    "div",
    {},
    ok && notice("good", `${checked}: every invariant holds.`),
    violations.length > 0 && notice("bad", `${checked}: ${plural(violations.length, "violation")}.`),
    unreachable.length > 0 && notice("warn", `${checked}, but not in full: no answer from ${unreachable.join(", ")}.`),
    changing > 0 && hint(`The tables of ${plural(changing, "agent")} changed meanwhile, and were judged only one peer at a time.`),
    list.element,
  );
}

/** @type {View} */
export function checkView({ client, name }) {
  const agent = input({ name: "agent", value: name, placeholder: "All agents" });
  const run = form("Check", [field("Agent", agent), submit("Run the check", "primary")], async () => verdictOf(await client.check(agent.value)));
  return [h("h1", {}, "Check"), card("", hint("Reads every peer's tables, and verifies the directory's invariants. It changes nothing."), run)];
}
