// Calls to the peer that served the page. Paths are relative, so that a proxy may
// serve it under a prefix.

/** @import {Agent, Drain, Info, Journey, Letter, Page, Peer, Receipt, Report, Trail} from "./types.js" */

/** A call that failed. Its code is the API's, or "no_answer". */
export class Problem extends Error {
  /**
   * @param {string} code
   * @param {string} detail
   */
  constructor(code, detail) {
    super(detail);
    this.code = code;
  }
}

/**
 * @param {unknown} error
 * @param {...string} codes
 */
export const hasCode = (error, ...codes) => error instanceof Problem && codes.includes(error.code);

// A peer answers within the time that it is given, so these end only the wait for
// one that is frozen or cut off.
const readWaitMs = 15_000;
const orderWaitMs = 310_000;

/**
 * @typedef {object} Options
 * @property {Record<string, string>} [query] Empty values are left out.
 * @property {Record<string, string>} [headers]
 * @property {string} [body]
 * @property {number} [waitMs]
 */

/**
 * Encodes a name for a path, where the browser would resolve dots as in a file's.
 * @param {string} name
 */
function segment(name) {
  if (["", ".", ".."].includes(name)) throw new Problem("invalid", `"${name}" cannot be a name`);
  return encodeURIComponent(name);
}

export class Client {
  #token;

  /** @param {string} token */
  constructor(token) {
    this.#token = token;
  }

  /** @returns {Promise<Info>} */
  info = () => this.#read("node");

  /** @returns {Promise<{peers: Peer[]}>} */
  peers = () => this.#read("peers");

  /** @returns {Promise<Record<string, number>>} */
  stats = () => this.#read("stats");

  /** @returns {Promise<Drain>} */
  drainProgress = () => this.#read("drain");

  /** @type {(query: {search: string, host: string, cursor: string, limit: string}) => Promise<Page & {agents: Agent[]}>} */
  agents = (query) => this.#read("agents", query);

  /** @type {(query: {cursor: string, limit: string}) => Promise<Page & {letters: Letter[]}>} */
  letters = (query) => this.#read("dead-letters", query);

  /** @type {(name: string) => Promise<Trail>} */
  trail = (name) => this.#read(`agents/${segment(name)}/trail`);

  /** @type {(name: string) => Promise<Journey>} */
  journey = (name) => this.#read(`itineraries/${segment(name)}`, { timeout: "5s" });

  /** @type {(agent: string) => Promise<Report>} */
  check = (agent) => this.#json("GET", "check", { query: { agent, timeout: "5m" } });

  /** @type {(name: string, spec: {kind: string, on: string, protect: string}) => Promise<Agent>} */
  spawn = (name, spec) => this.#json("PUT", `agents/${segment(name)}`, { body: JSON.stringify(spec) });

  /** @type {(name: string, to: string) => Promise<Agent>} */
  move = (name, to) => this.#json("POST", `agents/${segment(name)}/move`, { body: JSON.stringify({ to }) });

  /** @type {(itinerary: string) => Promise<{name: string}>} */
  launch = (itinerary) => this.#json("POST", "itineraries", { body: itinerary });

  /** @returns {Promise<Drain>} */
  drain = () => this.#json("POST", "drain");

  /** @param {string} name */
  stop = (name) => this.#call("DELETE", `agents/${segment(name)}`);

  /**
   * @param {string} id
   * @param {{force?: "true"}} [query]
   */
  resendLetter = (id, query) => this.#call("POST", `dead-letters/${segment(id)}/resend`, { query });

  /** @param {string} id */
  dropLetter = (id) => this.#call("DELETE", `dead-letters/${segment(id)}`);

  /**
   * Traces a message, unless it is asynchronous, which gives no receipt.
   * @param {string} name
   * @param {{body: string, key: string, route: string, async: boolean}} message
   * @returns {Promise<Receipt | undefined>}
   */
  async send(name, { body, key, route, async }) {
    const { headers, bytes } = await this.#call("POST", `agents/${segment(name)}/messages`, {
      body,
      query: { route, timeout: "10s", [async ? "async" : "trace"]: "true" },
      headers: { "Idempotency-Key": key },
    });
    if (async) return undefined;
    return { reply: bytes, host: headers.get("Fpnode-Host") ?? "", path: headers.get("Fpnode-Path")?.match(/[^,]+/g) ?? [] };
  }

  /**
   * @param {string} path
   * @param {Record<string, string>} [query]
   */
  #read(path, query) {
    return this.#json("GET", path, { query, waitMs: readWaitMs });
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {Options} [options]
   */
  async #json(method, path, options) {
    return parse((await this.#call(method, path, options)).bytes);
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {Options} [options]
   */
  async #call(method, path, { query = {}, headers, body, waitMs = orderWaitMs } = {}) {
    if (!/^[ -~]+$/.test(this.#token)) throw new Problem("unauthorized", "that is not a token");
    const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""));
    let response, bytes;
    try {
      response = await fetch(`v1/${path}?${search}`, {
        method,
        body,
        headers: { ...headers, Authorization: `Bearer ${this.#token}` },
        redirect: "error",
        signal: AbortSignal.timeout(waitMs),
      });
      bytes = new Uint8Array(await response.arrayBuffer());
    } catch {
      throw new Problem("no_answer", method === "GET" ? "the peer does not answer" : "the peer does not answer, so this may or may not have happened");
    }
    if (response.ok) return { headers: response.headers, bytes };
    if (response.headers.get("Content-Type") !== "application/problem+json") {
      throw new Problem("no_answer", `something other than the peer answered, with the status ${response.status}`);
    }
    const { code, detail } = parse(bytes);
    throw new Problem(code, detail);
  }
}

/** @param {Uint8Array} bytes */
const parse = (bytes) => JSON.parse(new TextDecoder().decode(bytes));
