// Package sender drives the sending end of every stream at one site.
//
// A [Sender] owns one outbox: the messages from one source to one name that have not
// ended. The source is the site itself, whose outboxes a [Target] has, or an agent, which
// carries its [Outboxes] along. The inputs are messages to send, receipts, news from the
// directory, and time.
//
// Its invariant is that every message ends exactly once: with its result, with an error
// that says that it did not run, or with one that says that it may have. A durable
// message that ends badly goes back to its agent, or to the dead letters. A message goes
// on a second stream only when it is known not to have run on the first.
//
// A message's way, by file:
//
//   - senders.go admits it, and sender.go queues it.
//   - open.go finds the name's living birth, or spawns one, and binds a stream to that.
//   - transmit.go sends it, and probes while the host is silent.
//   - receipt.go ends it.
//   - stall.go tries it again if its handler fails, and lets calls go past it.
package sender
