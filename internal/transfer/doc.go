// Package transfer sends the parts of a large agent or replica to another site in pieces, so
// that no frame, turn or commit is large. The image or the copy then follows without them.
//
// A [Sender] owns the pieces that are not confirmed, and a [Receiver] those of one name that
// have come. Their inputs are each other's frames, and time. Neither decides anything about
// the agent, and either may give up at any moment: the transfer then begins again.
//
// Its invariant is that staged parts count for nothing until their owner takes them, whole,
// in the commit that makes them live. Otherwise they are deleted, also after a crash.
package transfer
