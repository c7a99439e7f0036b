// What the graph of an agent shows, apart from how it is drawn.

/** @import {Peer, PeerState, Stay, Tables, Trail} from "./types.js" */

/**
 * @typedef {object} Site
 * @property {string} name
 * @property {"host" | "guard" | "witness" | undefined} role
 * @property {PeerState | undefined} state
 * @property {boolean} silent Its tables, if any, are those that it last showed.
 * @property {boolean} lit
 * @property {Tables | undefined} tables
 * @property {Stay | undefined} stay the agent's last one there
 */

/**
 * @typedef {object} Arrow
 * @property {"pointer" | "memory" | "copy" | "hop"} kind A hop follows no pointer that is still there.
 * @property {string} from
 * @property {string} to
 * @property {boolean} dead One of its ends is silent.
 * @property {number} hop its place on the route, from 1, or 0
 */

/** @typedef {{sites: Site[], arrows: Arrow[]}} Picture */

/**
 * Keeps the tables that a peer showed before it fell silent.
 * @param {Trail} latest
 * @param {Trail | undefined} earlier
 * @returns {Trail}
 */
export function keepSilent(latest, earlier) {
  const kept = earlier?.sites.filter(({ site }) => latest.unreachable?.includes(site)) ?? [];
  return { ...latest, sites: [...latest.sites, ...kept] };
}

/** @type {(a: Stay | undefined, b: Stay | undefined) => number} */
const compareStays = (a, b) => (a?.epoch ?? 0) - (b?.epoch ?? 0) || (a?.counter ?? 0) - (b?.counter ?? 0);

/**
 * Sites are in the order of the agent's stays, so that pointers lead one way. Those
 * that it never visited come first, or last if they keep a copy of it.
 * @param {Trail} trail
 * @param {Peer[]} peers
 * @param {string} viewer the peer that serves the page, where its messages start
 * @param {string[]} route
 * @returns {Picture}
 */
export function picture({ agent, sites: allTables, unreachable = [] }, peers, viewer, route) {
  /** @type {Map<string, Site>} */
  const sites = new Map();
  /** @type {(name: string, stay?: Stay) => Site} */
  const meet = (name, stay) => {
    let site = sites.get(name);
    if (!site) {
      const state = peers.find((peer) => peer.name === name && peer.state !== "left")?.state ?? (peers.some((peer) => peer.name === name) ? "left" : undefined);
      site = { name, state, silent: state === "left" || unreachable.includes(name), lit: route.includes(name), role: undefined, tables: undefined, stay: undefined };
      sites.set(name, site);
    }
    if (compareStays(stay, site.stay) > 0) site.stay = stay;
    return site;
  };
  /** @type {Arrow[]} */
  const arrows = [];
  /** @type {(kind: Arrow["kind"], from: Site, to: Site) => Arrow} */
  const join = (kind, from, to) => {
    const arrow = { kind, from: from.name, to: to.name, dead: from.silent || to.silent, hop: 0 };
    arrows.push(arrow);
    return arrow;
  };

  for (const tables of allTables) {
    const site = meet(tables.site, tables.mob ? { epoch: tables.epoch, counter: tables.mob } : undefined);
    site.tables = tables;
    for (const pointer of tables.loc) join("pointer", site, meet(pointer.site, pointer));
    if (site.name !== agent?.host) continue;
    for (const entry of tables.pres) join("memory", site, meet(entry.site, entry));
  }
  if (agent) {
    meet(viewer);
    const host = meet(agent.host, agent);
    host.role = "host";
    for (const name of agent.guards ?? agent.witnesses ?? []) {
      meet(name).role = agent.guards ? "guard" : "witness";
      join("copy", host, meet(name));
    }
  }
  for (const [i, to] of route.entries()) {
    const from = route[i - 1];
    if (!from || from === to) continue;
    (arrows.find((arrow) => arrow.kind === "pointer" && arrow.from === from && arrow.to === to) ?? join("hop", meet(from), meet(to))).hop = i;
  }

  /** @param {Site} site */
  const trailing = (site) => Number(site.role !== undefined && !site.stay);
  const ordered = [...sites.values()].sort((a, b) => trailing(a) - trailing(b) || compareStays(a.stay, b.stay) || a.name.localeCompare(b.name));
  return { sites: ordered, arrows };
}
