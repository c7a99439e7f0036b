// The host interface in strings. It takes UTF-8, and AssemblyScript keeps UTF-16.

import * as host from "./fpnode_v1";

const TIMER = 5;
const BODY = 0;

/** Copies what the host has just offered. An absent folder reads as empty. */
function take(size: i32): string {
  if (size <= 0) return "";
  const bytes = new ArrayBuffer(size);
  host.read(changetype<usize>(bytes));
  return String.UTF8.decode(bytes);
}

// The stub runtime never frees, so a bare pointer stays good. Nothing leaks, since
// the host resets the memory after each step.
function pointer(text: string): usize {
  return changetype<usize>(String.UTF8.encode(text));
}

function size(text: string): i32 {
  return String.UTF8.byteLength(text);
}

export function isTimer(): bool {
  return host.message_type() == TIMER;
}

export function body(): string {
  return take(host.input(BODY));
}

export function get(folder: string): string {
  return take(host.get(pointer(folder), size(folder)));
}

export function put(folder: string, contents: string): void {
  host.put(pointer(folder), size(folder), pointer(contents), size(contents));
}

export function reply(text: string): void {
  host.reply(pointer(text), size(text));
}

export function after(timer: string, milliseconds: i64): void {
  host.after(pointer(timer), size(timer), milliseconds * 1_000_000, 0, 0);
}

export function cancel(timer: string): void {
  host.cancel(pointer(timer), size(timer));
}

/** Ends the step, and never returns. Unlike a throw, it is not tried again. */
export function reject(text: string): void {
  host.reject(pointer(text), size(text));
}

/** Stands in for AssemblyScript's own abort, so that a throw fails the step with its text. */
export function abort(message: string | null, file: string | null, line: u32, column: u32): void {
  const text = message ? message : `aborted at ${file ? file : "?"}:${line}:${column}`;
  host.fail(pointer(text), size(text));
}
