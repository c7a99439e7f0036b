// Package wasm runs agents whose code is a WebAssembly module that nobody vouches for.
//
// A module is first parsed, bounded and rewritten, before wazero sees it. The
// rewrite makes the guest count its own work and the depth of its calls. wazero
// alone stops a guest only in a loop, so one that merely recurses would hold a
// thread, and with it the garbage collector of the whole peer. It also makes NaNs
// the same on every processor, and has the guest mark the parts of its memory that
// it writes to.
//
// A [Sandbox] compiles the result, initialises it once and keeps a snapshot, from
// which every step starts: the marked parts are copied back from it. A [Library]
// keeps modules on disk by their hash, and a [Registry] fetches, compiles and
// collects them.
package wasm
