// The messages whose outcome the user has not seen, each with the key that makes sending
// it again safe. They are stored before they are sent, so that a reload loses none.

import { Problem } from "./api.js";

/** @typedef {{body: string, key: string, sentAt: number}} Doubt */

/** How long an agent remembers a key. */
const keyLifeMs = 24 * 60 * 60 * 1000;

/** @type {(body: string) => Doubt} */
export const newDoubt = (body) => ({ body, key: `dashboard-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`, sentAt: Date.now() });

/** @param {Doubt} doubt */
export const outlivedKey = ({ sentAt }) => Date.now() - sentAt >= keyLifeMs;

/** @param {string} agent */
export function doubtsAbout(agent) {
  const item = `fpnode-doubts ${agent}`;
  /** @returns {Doubt[]} */
  const all = () => JSON.parse(sessionStorage.getItem(item) ?? "[]");
  return {
    all,
    /** @param {Doubt} doubt */
    add(doubt) {
      try {
        sessionStorage.setItem(item, JSON.stringify([...all(), doubt]));
      } catch {
        throw new Problem("too_large", "this tab has no room to keep the message for a retry, so it was not sent; use fpnode send");
      }
    },
    /** @param {Doubt} doubt */
    remove({ key }) {
      const rest = all().filter((doubt) => doubt.key !== key);
      if (rest.length > 0) sessionStorage.setItem(item, JSON.stringify(rest));
      else sessionStorage.removeItem(item);
    },
  };
}
