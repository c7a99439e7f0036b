// Package delivery gets messages to a moving agent once and in order, over links
// that lose, repeat and reorder.
//
// A sender numbers its messages in an [Outbox] and keeps them until a [Receipt]
// says how they ended. They travel as a [Batch], along the pointers that
// package router picks. A site on the way keeps [Copies] while the agent is in
// transit or a flood is unconfirmed. The agent carries an [Inbox], which puts
// each stream in order and drops repeats, and [Keys], which do the same for a
// caller who retries through another peer.
//
// Only the two ends matter for safety. Anything between may drop a batch: the
// sender probes when it hears nothing, and sends again what the host lacks.
//
// A durable message whose handler fails stalls its stream. The host drops what it has
// of the stream, and the sender tries again after a pause. It sends its calls on
// another stream meanwhile, once the mark says that they will not run on this one.
//
// Nothing here does I/O or reads a clock. The caller must
//
//  1. make a durable message and its [Binding] durable before sending it,
//  2. commit a step together with the changes that it made to the Inbox, and
//  3. let no Receipt leave before that commit.
package stream
