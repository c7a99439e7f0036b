// The header, which watches the peers, and the view that the address names.

import { addressOf, currentAddress } from "./address.js";
import { agentView } from "./agent.js";
import { agentsView } from "./agents.js";
import { hasCode } from "./api.js";
import { checkView } from "./check.js";
import { focusOn, h, show } from "./dom.js";
import { journeyView, launchView } from "./journeys.js";
import { lettersView } from "./letters.js";
import { peersView } from "./peers.js";
import { poll } from "./poll.js";
import { plural, printable } from "./text.js";
import { badge, notice } from "./widgets.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Info, Peer} from "./types.js" */

/**
 * @typedef {object} Context
 * @property {Client} client
 * @property {Info} info
 * @property {string} name
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal aborts when the view is left
 * @property {(listener: (peers: Peer[]) => void) => void} onPeers calls at once, and after each read
 */

/** @typedef {(context: Context) => Node[]} View */

/** @type {{path: string, title: string, view: View, namedView?: View}[]} */
const sections = [
  { path: "agents", title: "Agents", view: agentsView, namedView: agentView },
  { path: "peers", title: "Peers", view: peersView },
  { path: "journeys", title: "Journeys", view: launchView, namedView: journeyView },
  { path: "letters", title: "Dead letters", view: lettersView },
  { path: "check", title: "Check", view: checkView },
];

export const brand = () => h("span", { class: "brand" }, h("img", { src: "assets/icon.svg", alt: "" }), "fpnode");

/** @param {Peer[]} peers */
function healthOf(peers) {
  const members = peers.filter(({ state }) => state !== "left").length;
  const alive = peers.filter(({ state }) => state === "alive").length;
  return badge(`${alive} of ${plural(members, "peer")} alive`, alive === members ? "good" : "warn");
}

/** @param {{client: Client, info: Info, peers: Peer[], signal: AbortSignal, signOut: (reason?: Child) => void}} session */
export function shell({ client, info, peers, signal, signOut }) {
  const tabs = h("nav", { class: "tabs", "aria-label": "Sections" });
  const health = h("span", { role: "status" }, healthOf(peers));
  const leave = h("button", { class: "quiet" }, "Sign out");
  const outage = h("div", { class: "outage", role: "alert" });
  const main = h("main");
  leave.addEventListener("click", () => signOut());
  document.body.replaceChildren(
    h("header", {}, brand(), tabs, h("div", { class: "whoami" }, h("span", { class: "name" }, info.name), health, leave)),
    outage,
    main,
  );

  const news = new EventTarget();
  poll({
    signal,
    everyMs: 1000,
    read: client.peers,
    draw(answer) {
      peers = answer.peers;
      show(health, healthOf(peers));
      news.dispatchEvent(new Event("peers"));
    },
    report(error) {
      if (hasCode(error, "unauthorized")) return signOut(notice("warn", "The peer's token has changed."));
      if (error) show(health, badge("no answer", "bad"));
      show(outage, error !== undefined && notice("bad", `${info.name} does not answer, so this page is out of date. It keeps trying.`));
    },
  });

  let visit = new AbortController();
  function navigate() {
    const { view, name, query } = currentAddress();
    const section = sections.find(({ path }) => path === view);
    if (!section) return location.replace(addressOf("agents"));
    visit.abort();
    visit = new AbortController();
    /** @type {Context["onPeers"]} */
    const onPeers = (listener) => {
      news.addEventListener("peers", () => listener(peers), { signal: visit.signal });
      listener(peers);
    };
    const build = (name && section.namedView) || section.view;
    main.replaceChildren(...build({ client, info, name, query, signal: visit.signal, onPeers }));
    focusOn(main);
    scrollTo(0, 0);
    show(tabs, ...sections.map(({ path, title }) => h("a", { href: addressOf(path), "aria-current": path === view && "page" }, title)));
    document.title = printable(`${name || section.title} · ${info.name} · fpnode`);
  }
  addEventListener("hashchange", navigate, { signal });
  signal.addEventListener("abort", () => visit.abort());
  navigate();
}
