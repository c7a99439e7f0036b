// The fragment says what is shown: #/VIEW, #/VIEW/NAME, and a query after either.

/**
 * @param {string} view
 * @param {string} [name]
 * @param {Record<string, string>} [query] Empty values are left out.
 */
export function addressOf(view, name = "", query = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""));
  return `#/${view}${name && `/${encodeURIComponent(name)}`}${search.size ? `?${search}` : ""}`;
}

export function currentAddress() {
  const [, view = "", name = "", search = ""] = /^#\/([^/?]*)\/?([^?]*)(.*)/.exec(location.hash) ?? [];
  const query = new URLSearchParams(search);
  try {
    return { view, name: decodeURIComponent(name), query };
  } catch {
    return { view, name, query };
  }
}

/** Returns the token of a link that signs in, and takes it out of the address bar. */
export function takeToken() {
  if (!location.hash.startsWith("#token=")) return undefined;
  const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
  history.replaceState(null, "", addressOf("agents"));
  return token;
}
