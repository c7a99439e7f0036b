// One agent: its graph, each site's tables, and what can be done with it.

import { addressOf } from "./address.js";
import { peerChoice, unlessAlive } from "./choice.js";
import { h, show } from "./dom.js";
import { confirmed, field, form, submit } from "./forms.js";
import { graph } from "./graph.js";
import { keepSilent, picture } from "./picture.js";
import { sendForm } from "./send.js";
import { counterText, kindText, pointerText } from "./text.js";
import { badge, card, copiesOf, facts, live, notice, table } from "./widgets.js";

/** @import {Site} from "./picture.js" */
/** @import {View} from "./shell.js" */
/** @import {Agent, Peer, Pointer, Trail} from "./types.js" */

/** @type {View} */
export function agentView(context) {
  const { client, info, name, signal, onPeers } = context;
  /** @type {Trail | undefined} */
  let trail;
  /** @type {Peer[]} */
  let peers = [];
  /** @type {string[]} The path of the last message. */
  let route = [];

  const summary = h("div", { class: "summary" });
  const drawing = graph(signal);
  const tables = table("Tables", ["Site", "mob", "loc", "pres", "ack", "Replica"]);
  const to = peerChoice({ name: "to", blank: "Choose a peer", objection: (peer) => unlessAlive(peer) || (peer.name === trail?.agent?.host ? "its host" : "") });
  to.element.required = true;

  function draw() {
    if (!trail) return;
    const { agent, unreachable } = trail;
    const shown = picture(trail, peers, info.name, route);
    show(
      summary,
      agent ? factsOf(agent) : notice("warn", unreachable ? "None of the peers that answer knows of this agent." : "No agent has this name."),
      agent && unreachable?.includes(agent.host) && notice("bad", `Its host, ${agent.host}, does not answer.`),
    );
    drawing.draw(shown);
    tables.fill(shown.sites.filter((site) => site.tables || site.silent).map(rowOf), "No peer has an entry for this name.");
    to.offer(peers);
  }
  const watch = live({
    signal,
    everyMs: 1000,
    read: () => client.trail(name),
    draw(latest) {
      if (latest.agent?.host !== route.at(-1)) route = [];
      trail = keepSilent(latest, trail);
      draw();
    },
  });
  onPeers((latest) => {
    peers = latest;
    draw();
  });

  const send = sendForm(context, (path) => {
    route = path;
    draw();
    watch.refresh();
  });
  const move = form("Move", [field("To", to.element), submit("Move")], async () => {
    const chosen = to.element.value;
    const moved = await client.move(name, chosen);
    if (to.element.value === chosen) to.element.value = "";
    watch.refresh();
    return notice("good", `Moved to ${moved.host}.`);
  });
  const stop = form("Stop", [submit("Stop…", "danger")], async () => {
    if (!(await confirmed("Stop", name, "Its state is deleted, and its name becomes free."))) return;
    await client.stop(name);
    watch.refresh();
    return notice("good", "Stopped.");
  });
  const links = h("p", { class: "links" }, h("a", { href: addressOf("check", name) }, "Check"), h("a", { href: addressOf("journeys", name) }, "Journey"));

  return [
    h("div", { class: "title" }, h("div", {}, h("h1", { class: "name" }, name), links), summary),
    watch.element,
    card("Forwarding pointers", drawing.element),
    h("div", { class: "columns" }, card("Each site's tables", tables.element), h("div", {}, card("Send a message", send), card("Move or stop", move, stop))),
  ];
}

/** @param {Agent} agent */
const factsOf = (agent) =>
  facts([
    ["Kind", kindText(agent.kind)],
    ["Host", agent.host],
    ["Mobility counter", counterText(agent)],
    ["Protection", agent.protect],
    [agent.protect === "guarded" ? "Guards" : "Witnesses", copiesOf(agent)],
  ]);

/** @param {Pointer[]} [pointers] */
const pointersOf = (pointers) => Boolean(pointers?.length) && h("span", { class: "pointers" }, ...(pointers ?? []).map((p) => h("code", {}, pointerText(p))));

/** @param {Site} site */
const rowOf = ({ name, tables, silent, state }) => [
  h("span", {}, `${name} `, silent ? badge(state === "left" ? "left" : tables ? "as last seen" : "no answer", "bad") : tables?.present && badge("present", "busy")),
  Boolean(tables?.mob) && tables && counterText({ epoch: tables.epoch, counter: tables.mob }),
  pointersOf(tables?.loc),
  pointersOf(tables?.pres),
  pointersOf(tables?.ack),
  tables?.replica && `${pointerText({ ...tables.replica, site: tables.replica.host })}, version ${tables.replica.version}`,
];
