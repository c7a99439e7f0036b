/**
 * Reads something again and again while the tab is visible, until the signal aborts.
 * The pause is never shorter than the read was, so a busy cluster is asked less often.
 * @template T
 * @param {object} job
 * @param {AbortSignal} job.signal
 * @param {number} job.everyMs
 * @param {() => Promise<T>} job.read
 * @param {(value: T) => void} job.draw
 * @param {(error?: unknown) => void} job.report gets each failure, and nothing after a success
 * @returns {() => void} reads at once, and discards the answer to any read under way
 */
export function poll({ signal, everyMs, read, draw, report }) {
  let latest = 0;
  let timer = 0;
  async function refresh() {
    clearTimeout(timer);
    if (signal.aborted || document.hidden) return;
    const turn = ++latest;
    const current = () => turn === latest && !signal.aborted;
    const began = performance.now();
    try {
      const value = await read();
      if (!current()) return;
      report();
      draw(value);
    } catch (error) {
      if (!current()) return;
      report(error);
    }
    timer = setTimeout(refresh, Math.max(everyMs, performance.now() - began));
  }
  document.addEventListener("visibilitychange", refresh, { signal });
  // The caller first finishes building what draw fills in.
  queueMicrotask(refresh);
  return refresh;
}
