// The API's answers, as far as the dashboard reads them.

/** @typedef {{name: string, id: string, addrs: string[], redundancy: number, version: string}} Info */

/** @typedef {"alive" | "suspect" | "left"} PeerState */

/** @typedef {{name: string, id: string, state: PeerState, labels: Record<string, string>}} Peer */

/** @typedef {{next?: string, unreachable?: string[]}} Page */

/** @typedef {{epoch: number, counter: number}} Stay */

/** @typedef {Stay & {site: string}} Pointer */

/**
 * @typedef {object} Agent
 * @property {string} name
 * @property {string} kind
 * @property {string} host
 * @property {number} epoch
 * @property {number} counter
 * @property {string} protect
 * @property {string[]} [guards]
 * @property {string[]} [witnesses]
 * @property {number} [short]
 */

/**
 * @typedef {object} Tables
 * @property {string} site
 * @property {boolean} present
 * @property {number} epoch
 * @property {number} mob
 * @property {Pointer[]} loc
 * @property {Pointer[]} pres
 * @property {Pointer[]} ack
 * @property {Stay & {host: string, version: number}} [replica]
 */

/** @typedef {{agent?: Agent, sites: Tables[], unreachable?: string[]}} Trail */

/** @typedef {{reply: Uint8Array, host: string, path: string[]}} Receipt */

/**
 * @typedef {object} Letter
 * @property {string} id
 * @property {string} agent
 * @property {string} reason
 * @property {string | null} body
 * @property {number} size
 * @property {boolean} [briefcase]
 * @property {string} [type] An ordinary message has none.
 * @property {string} [from] its sender, or a timer's name
 * @property {string} [key]
 * @property {string} [time] when it became a letter
 * @property {boolean} [in_doubt] It may have taken effect.
 */

/** @typedef {{state: string, agents: number, moved: number, waiting?: string}} Drain */

/** @typedef {{agent: string, invariant: string, sites: string[] | null, detail: string}} Violation */

/** @typedef {{ok: boolean, agents: number, changing: number, violations: Violation[], unreachable: string[]}} Report */

/** @typedef {{id: string, state: string, at: string, dissent?: string[], result: string, reason?: string}} Step */

/** @typedef {{state: string, reason?: string, steps: Step[], relaunches?: number, source?: string}} Journey */

export {};
