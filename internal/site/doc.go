// Package site is one peer's whole protocol, as a state machine: [Site.Step] takes what has
// happened, and [Site.Effects] says what to do about it. It starts no goroutine and reads no
// clock, so the node and the simulator run the same code. Step any number of inputs before
// asking for effects: they then share frames, runs and one sync.
//
// The protocols are in the site's parts, which docs/architecture.md lists. Each owns its
// state, and calls upwards only through a small interface of its own. This package puts them
// together, and decides nothing about an agent or a message:
//
//   - It dispatches each input to its part (inputs.go, frames.go, request.go), or keeps it
//     until the site can take it (backlog.go).
//   - It loads a name's parts on first use, and writes their record (name.go, ports.go).
//   - It evicts a name that is idle, and loads it again when its alarm rings (evict.go) or
//     the cluster changes (rescan.go).
//
// Its invariant is that a name which is not in memory has nothing to do before its alarm,
// but for what a change of the cluster brings.
package site
