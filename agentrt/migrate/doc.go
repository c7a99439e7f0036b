// Package migrate moves an agent from one site to another, at any level of protection.
//
// A [Mover] owns the move of one agent at its source: the offer that is out, the image in
// transit, and the peers that have said no. A [Port] is the destination's end. The inputs
// are the wish to go to a place, a drain, and the other end's frames.
//
// Its invariant is that exactly one copy of the agent runs or is in transit. A source
// therefore keeps the image until the destination has stored it, and takes it back only on
// a refusal that the destination has stored.
//
// One move, by file:
//
//  1. offer.go asks the destination, while the agent is still here. A refusal or a silence
//     leaves it so. drain.go picks the destination if the site is being drained.
//  2. arrival.go agrees, with a permit.
//  3. A [Carrier] takes the agent there. For a memory or disk agent that is transit.go,
//     which sends an image, and ahead of that the parts of a large one. For a protected one
//     it is the group, which closes its stay.
//  4. arrival.go takes the image, or the group starts the agent. Either then calls
//     [Mover.Arrived], and the directory sends its acks.
package migrate
