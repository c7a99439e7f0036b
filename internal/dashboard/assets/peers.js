// The members as this peer sees them, its own figures, and its drain.

import { addressOf } from "./address.js";
import { h, show } from "./dom.js";
import { confirmed, form, submit } from "./forms.js";
import { plural } from "./text.js";
import { badge, card, facts, hint, live, table } from "./widgets.js";

/** @import {Context, View} from "./shell.js" */
/** @import {Drain} from "./types.js" */

const figures = {
  steps: "Handled",
  forwards: "Forwarded",
  duplicates: "Duplicates",
  arrivals: "Arrivals",
  departures: "Departures",
  takeovers: "Takeovers",
  outbox: "In the outbox",
  held: "Held",
  dead_letters: "Dead letters",
};

/** @type {View} */
export function peersView(context) {
  const { info, onPeers } = context;
  const list = table("Peers", ["Name", "State", "Labels", "ID"]);
  onPeers((peers) =>
    list.fill(
      peers.map(({ name, state, labels, id }) => [
        state === "left" ? name : h("a", { href: addressOf("agents", "", { host: name }), title: `Agents on ${name}`, "data-key": id }, name),
        h("span", {}, badge(state), id === info.id && h("span", { class: "hint" }, " this peer")),
        Object.entries(labels).map((label) => label.join("=")).join(", "),
        h("code", { class: "hint" }, id),
      ]),
    ),
  );
  const members = card("", list.element, hint(`As ${info.name} sees them. A suspect peer does not answer, and may come back.`));
  return [h("h1", {}, "Peers"), h("div", { class: "columns" }, members, h("div", {}, statsCard(context), drainCard(context)))];
}

/** @param {Context} context */
function statsCard({ client, info, signal }) {
  const counts = h("div");
  const watch = live({
    signal,
    everyMs: 2000,
    read: client.stats,
    draw: (stats) => show(counts, facts(Object.entries(figures).map(([key, label]) => [label, stats[key]?.toLocaleString("en")]))),
  });
  return card(`${info.name}, since it started`, counts, watch.element, hint(`Redundancy N = ${info.redundancy}. Version ${info.version}.`));
}

/** @param {Drain} drain */
const progressOf = ({ state, agents, moved, waiting }) => [
  h("p", {}, badge(state), state !== "serving" && ` ${moved.toLocaleString("en")} of ${plural(agents, "agent")} moved`),
  state === "draining" && h("progress", { max: String(agents), value: String(moved), "aria-label": "Agents moved" }),
  Boolean(waiting) && hint(`Waiting: ${waiting}`),
];

/** @param {Context} context */
function drainCard({ client, info, signal }) {
  const progress = h("div", { class: "drain" });
  const watch = live({ signal, everyMs: 1000, read: client.drainProgress, draw: (drain) => show(progress, ...progressOf(drain)) });
  const start = form("Drain", [submit(`Drain ${info.name}…`, "danger")], async () => {
    if (!(await confirmed("Drain", info.name, "Its agents move to other peers, and it takes none until it restarts. Closing this tab gives up the drain."))) return;
    await client.drain().finally(watch.refresh);
  });
  return card("Drain", progress, watch.element, start, hint("To drain another peer, open its own dashboard."));
}
