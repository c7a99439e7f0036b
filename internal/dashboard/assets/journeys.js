// Launching an itinerary, and following its steps.

import { addressOf } from "./address.js";
import { h, show } from "./dom.js";
import { field, form, input, submit } from "./forms.js";
import { preview } from "./text.js";
import { agentLink, badge, card, facts, hint, live, notice, table } from "./widgets.js";

/** @import {View} from "./shell.js" */
/** @import {Peer, Step} from "./types.js" */

/**
 * An itinerary that works in this cluster, to start from.
 * @param {Peer[]} peers
 */
function example(peers) {
  const stops = peers.filter(({ state }) => state === "alive").slice(0, 3);
  const steps = stops.map(({ name }, i) => `  - id: visit-${i + 1}\n    at: ["${name}"]\n    message: add visits 1\n`);
  return `name: round-trip\nsteps:\n${steps.join("")}`;
}

/** @type {View} */
export function launchView({ client, signal, onPeers }) {
  const file = h("textarea", { name: "itinerary", rows: "14", required: true, spellcheck: "false", autocapitalize: "off" });
  onPeers((peers) => (file.defaultValue ||= example(peers)));
  const launch = form("Launch", [field("Itinerary, in YAML or JSON", file), submit("Launch", "primary")], async () => {
    const launched = await client.launch(file.value);
    if (!signal.aborted) location.hash = addressOf("journeys", launched.name);
  });
  const name = input({ name: "name", required: true });
  const follow = form("Follow", [field("Name", name), submit("Follow")], async () => {
    location.hash = addressOf("journeys", name.value);
  });
  return [
    h("h1", {}, "Journeys"),
    h("div", { class: "columns" }, card("Launch one", launch), h("div", {}, card("Follow one", follow, hint("A journey has its traveller's name. Its results stay until that agent is stopped.")))),
  ];
}

/** @param {Step} step */
const rowOf = ({ id, state, at, dissent, result, reason }) => [
  id,
  badge(state),
  at.replaceAll(",", ", ") + (dissent ? ` (against ${dissent.join(", ")})` : ""),
  result ? h("pre", {}, preview(new TextEncoder().encode(result))) : reason && h("span", { class: "prose" }, reason),
];

/** @type {View} */
export function journeyView({ client, name, signal }) {
  const summary = h("div", { class: "summary", role: "status" });
  const progress = h("progress", { "aria-label": "Steps settled" });
  const list = table("Steps", ["Step", "State", "At", "Result"]);
  const details = card("", progress, list.element);
  details.hidden = true;
  const watch = live({
    signal,
    everyMs: 1000,
    read: () => client.journey(name),
    draw({ state, reason, steps, relaunches, source }) {
      const settled = steps.filter((step) => step.state !== "pending").length;
      [progress.max, progress.value, details.hidden] = [steps.length, settled, false];
      list.fill(steps.map(rowOf));
      show(
        summary,
        facts([
          ["State", badge(state)],
          ["Steps", `${settled} of ${steps.length}`],
          ["Relaunches", relaunches?.toString()],
          source ? ["Voted, signed by", source] : ["Traveller", agentLink(name)],
        ]),
        Boolean(reason) && notice("bad", reason),
      );
    },
  });
  return [h("div", { class: "title" }, h("h1", {}, "Journey of ", h("span", { class: "name" }, name)), summary), watch.element, details];
}
