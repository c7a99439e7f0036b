// Package host runs the agents at one site.
//
// An [Agent] owns its briefcase, inbox, idempotency keys and timers, and has outboxes
// (package sender) and a mover (package migrate). Its inputs are batches from the router,
// runs that have been executed, the ends of its own messages, and time. Where its changes
// go is up to its engine.Durability: nowhere, the disk, or the group of a protected agent.
//
// Its invariant is that a step takes effect whole and once. A handler works on a draft,
// away from the site. Its changes, the marks that make its message a repeat, and its
// sends then commit together, and its receipt and sends wait at the gate for that commit.
//
// A message's way, by file:
//
//   - inbox.go admits it, or drops it as a repeat. query.go answers one that changes nothing.
//   - work.go decides what the agent does next, and orders.go carries out moves and stops.
//     level.go changes its protection.
//   - start.go makes a [Run] of the waiting steps, and run.go executes that.
//   - commit.go applies the run, and sends the receipts.
//   - retries.go tries a step again that has failed, and poison.go finds one that kills
//     its host.
//
// Timers (timers.go) and notices (notices.go) are steps that the agent has from itself.
// end.go has what is left when it stops, and protected.go what a replica does with it.
// A large agent is read by load.go and folders.go, and moves by pieces.go.
// An operator reads one by capture.go and volatile.go, and brings one in by import.go.
package host
