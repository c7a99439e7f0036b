// A double click is one gesture, and so is a key that is held down. The rest of either
// is stopped for the whole page, because an answer may have come since its start, and
// put another button under the pointer or the focus.

/** @param {Event} event */
function ignore(event) {
  event.preventDefault();
  event.stopImmediatePropagation();
}

/** @param {KeyboardEvent} event */
export const isSendShortcut = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey);

/** @param {KeyboardEvent} event */
const typesNewLine = (event) => event.target instanceof HTMLTextAreaElement && !isSendShortcut(event);

export function ignoreRepeats() {
  addEventListener("click", (event) => event.detail > 1 && ignore(event), { capture: true });
  // The space bar needs no guard: it presses a button when it is let go.
  addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && !typesNewLine(event) && ignore(event), { capture: true });
}
