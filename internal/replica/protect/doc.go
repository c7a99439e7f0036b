// Package protect lets an agent outlive its host, by keeping its state on a group
// of sites. It is a pure state machine, and knows the state only as named parts.
//
// An agent's life is a chain of stays. A [Stay] has a host and witnesses, and is
// one consensus log:
//
//   - The host appends changes, under ballot zero. It needs no election, since the
//     last stay's closing named it.
//   - The last entry, the closing, names the next stay: a move, a new witness, a
//     new policy, an exit or a takeover.
//   - Any member may close the log under a higher ballot, as in Paxos. It adopts the
//     furthest state among a quorum. If that has a closing, it completes it, and
//     otherwise it proposes a takeover.
//
// No log is stored. A [Member] keeps only its latest state, and takes any [Copy]
// that is further on. That counts as its vote unless it has promised a higher
// ballot, which is all the fencing there is. An [Update] is a short copy, for a
// witness that has the stay already.
//
// The two levels differ only in the quorum. For witnesses it is a majority, so the
// chain never forks. For rear guards a change needs all of them, but a closing only
// those that seem alive: one survivor is enough, and a partition can fork the chain.
//
// A stay is established once its host and a quorum have it. Only then may the
// directory tell of it, so a pointer is proof that earlier replicas are not needed.
package protect
