// How values are written, which is as on the command line where both show them.

/** @import {Pointer, Stay} from "./types.js" */

/** How much of a body or a reply is shown. */
export const previewBytes = 1024;

/**
 * Escapes the characters that would be invisible, or would reorder those around them.
 * @param {string} text
 */
export const printable = (text) =>
  text.replace(/(?![\n\t])[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** @param {Stay} stay */
export const counterText = ({ epoch, counter }) => (epoch ? `${counter}/e${epoch}` : `${counter}`);

/** @param {Pointer} pointer */
export const pointerText = (pointer) => `${pointer.site}@${counterText(pointer)}`;

/**
 * Shortens the hash that is a WebAssembly module's kind.
 * @param {string} kind
 */
export const kindText = (kind) => kind.replace(/([0-9a-f]{12})[0-9a-f]{52}$/, "$1");

/**
 * @param {number} count
 * @param {string} noun
 */
export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/**
 * The start of a body, as text if it is UTF-8 and otherwise in hexadecimal.
 * @param {Uint8Array} bytes
 * @param {number} size of the whole body
 */
export function preview(bytes, size = bytes.length) {
  if (size === 0) return "(empty)";
  const start = bytes.subarray(0, previewBytes);
  const cut = size > start.length;
  try {
    // Streaming forgives a character that the cut has split.
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(start, { stream: cut });
    return cut ? `${text}… (${plural(size, "byte")})` : text;
  } catch {
    const hex = Array.from(start.subarray(0, 32), (byte) => byte.toString(16).padStart(2, "0"));
    return `${hex.join(" ")}${size > hex.length ? " …" : ""} (${plural(size, "byte")}, not text)`;
  }
}
