// The list of agents, and the form that spawns one.

import { addressOf } from "./address.js";
import { peerChoice, unlessAlive } from "./choice.js";
import { h } from "./dom.js";
import { field, form, input, option, submit } from "./forms.js";
import { counterText, kindText } from "./text.js";
import { agentLink, card, copiesOf, livePages, table } from "./widgets.js";

/** @import {Context, View} from "./shell.js" */

const typingPauseMs = 200;

/** @type {View} */
export const agentsView = (context) => [h("h1", {}, "Agents"), h("div", { class: "columns" }, listCard(context), h("div", {}, spawnCard(context)))];

/** @param {Context} context */
function listCard({ client, query, signal, onPeers }) {
  const search = input({ name: "search", type: "search", placeholder: "Part of a name", value: query.get("search") ?? "" });
  const { element: host, offer } = peerChoice({ name: "host", chosen: query.get("host") ?? "", blank: "any peer" });
  onPeers(offer);
  const filter = () => ({ search: search.value, host: host.value });

  const list = table("Agents", ["Name", "Kind", "Host", "Mobility", "Protection", "Copies"]);
  const pages = livePages({
    signal,
    everyMs: 2000,
    read: (/** @type {{cursor: string, limit: string}} */ page) => client.agents({ ...filter(), ...page }),
    draw: ({ agents }) =>
      list.fill(
        agents.map((agent) => [agentLink(agent.name), kindText(agent.kind), agent.host, counterText(agent), agent.protect, copiesOf(agent)]),
        search.value || host.value ? "No agent matches." : "No agents here. Spawn one to begin.",
      ),
  });

  let typing = 0;
  const controls = h("search", { class: "controls" }, field("Search", search), field("Host", host));
  controls.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      if (signal.aborted) return;
      history.replaceState(null, "", addressOf("agents", "", filter()));
      pages.rewind();
    }, typingPauseMs);
  });
  return card("", controls, list.element, pages.element);
}

/** @param {Context} context */
function spawnCard({ client, info, signal, onPeers }) {
  const name = input({ name: "name", required: true, placeholder: "cart/42" });
  const kind = input({ name: "kind", required: true, list: "kinds", value: "counter" });
  const kinds = h("datalist", { id: "kinds" }, ...["counter", "echo", "mailbox"].map((builtIn) => option(builtIn)));
  const { element: on, offer } = peerChoice({ name: "on", chosen: info.name, objection: unlessAlive });
  onPeers(offer);
  const protect = h("select", { name: "protect" }, ...["memory", "disk", "guarded", "quorum"].map((level) => option(level)));
  protect.value = "disk";
  const controls = [field("Name", name), field("Kind", kind), kinds, field("On", on), field("Protection", protect), submit("Spawn", "primary")];
  return card(
    "Spawn an agent",
    form("Spawn", controls, async () => {
      const agent = await client.spawn(name.value, { kind: kind.value.trim(), on: on.value, protect: protect.value });
      if (!signal.aborted) location.hash = addressOf("agents", agent.name);
    }),
  );
}
