// A list from which to choose a peer. Only the user changes what is chosen: a peer that
// can no longer be used stays, says why, and holds its form back.

import { h, show } from "./dom.js";
import { option } from "./forms.js";

/** @import {Peer} from "./types.js" */

/** @param {Peer} peer */
export const unlessAlive = ({ state }) => (state === "alive" ? "" : state);

/**
 * @param {object} choice
 * @param {string} choice.name
 * @param {string} [choice.chosen] at first
 * @param {string} [choice.blank] the label of choosing none, if that is offered
 * @param {(peer: Peer) => string} [choice.objection] what a member is, if that rules it out
 */
export function peerChoice({ name, chosen = "", blank, objection = () => "" }) {
  const element = h("select", { name }, option(chosen, chosen || blank));
  /** @type {Map<string, string>} The objection to each peer in the list. */
  let listed = new Map();

  function validate() {
    const against = listed.get(element.value);
    element.setCustomValidity(against ? `${element.value} is ${against}. Choose another peer.` : "");
  }
  element.addEventListener("change", validate);

  /** @param {Peer[]} peers */
  function offer(peers) {
    const { value } = element;
    listed = new Map(peers.filter(({ state }) => state !== "left").map((peer) => [peer.name, objection(peer)]));
    if (value && !listed.has(value)) listed.set(value, "not a member");
    // Those ruled out keep their places, so that an open list does not shift.
    const options = [...listed].map(([peer, against]) => h("option", { value: peer, disabled: against !== "" }, against ? `${peer} (${against})` : peer));
    show(element, blank !== undefined && option("", blank), ...options);
    if (element.value !== value) element.value = value;
    validate();
  }
  return { element, offer };
}
