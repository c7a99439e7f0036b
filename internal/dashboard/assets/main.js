// Signs in, and hands over to the shell. The token is kept for this tab alone. It is in
// no cookie, so the browser never adds it to a request that another page makes.

import { takeToken } from "./address.js";
import { Client, hasCode } from "./api.js";
import { h } from "./dom.js";
import { field, form, input, submit } from "./forms.js";
import { ignoreRepeats } from "./gestures.js";
import { brand, shell } from "./shell.js";
import { card, failure, hint, notice } from "./widgets.js";

/** @import {Child} from "./dom.js" */

const tokenKey = "fpnode-token";
let session = new AbortController();

/**
 * Changes nothing unless the peer takes the token, so a bad link signs nobody out.
 * @param {string} token
 */
async function signIn(token) {
  const client = new Client(token);
  const [info, { peers }] = await Promise.all([client.info(), client.peers()]);
  sessionStorage.setItem(tokenKey, token);
  session.abort();
  session = new AbortController();
  shell({ client, info, peers, signal: session.signal, signOut });
}

/** @param {Child} [reason] */
function signOut(reason) {
  sessionStorage.removeItem(tokenKey);
  askForToken(reason);
}

/** @param {unknown} error */
const refusal = (error) => (hasCode(error, "unauthorized") ? notice("bad", "This peer does not take that token. Each peer has its own.") : failure(error));

/** @param {Child} reason */
function askForToken(reason) {
  session.abort();
  const token = input({ name: "token", type: "password", required: true });
  const why = h("div", { role: "alert" }, reason);
  const entry = form("Sign in", [field("Token", token), submit("Sign in", "primary")], () => {
    why.remove();
    return signIn(token.value.trim()).catch(refusal);
  });
  const help = hint("Open the link that ", h("code", {}, "fpnode dashboard"), " prints, or paste the token from ", h("code", {}, "api.json"), " in the peer's folder.");
  document.title = "Sign in · fpnode";
  document.body.replaceChildren(h("main", { class: "gate" }, h("h1", {}, brand()), card("Sign in", help, entry, why)));
  token.focus();
}

/** @param {string | undefined} offered */
async function start(offered) {
  let reason;
  for (const token of [offered, sessionStorage.getItem(tokenKey)]) {
    try {
      if (token) return await signIn(token);
    } catch (error) {
      reason = refusal(error);
    }
  }
  askForToken(reason);
}

// A link that is pasted into a tab of the dashboard loads no page.
addEventListener("hashchange", (event) => {
  const offered = takeToken();
  if (offered === undefined) return;
  event.stopImmediatePropagation();
  start(offered);
});
ignoreRepeats();
start(takeToken());
