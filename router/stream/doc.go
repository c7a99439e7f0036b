// Package stream has the two ends that make a message take effect once and in order,
// over routes that lose, repeat and reorder.
//
// A sender numbers its messages in an [Outbox] and keeps them until a receipt says how
// they ended. The agent carries an [Inbox], which puts each stream in order and drops
// repeats, and [Keys], which do the same for a caller who retries through another peer.
// Anything between may drop a batch: the sender probes when it hears nothing, and sends
// again what the host lacks.
//
// A durable message whose handler fails stalls its stream. The host drops what it has
// of the stream, and the sender tries again after a pause. It sends its calls on
// another stream meanwhile, once the mark says that they will not run on this one.
//
// Nothing here does I/O or reads a clock. The caller must
//
//  1. make a durable message and its [Binding] durable before sending it,
//  2. commit a step together with the changes that it made to the Inbox, and
//  3. let no receipt leave before that commit.
package stream
