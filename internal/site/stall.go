package site

import (
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// A durable message whose handler fails stalls its stream, and the sender tries it again
// after each pause that the host names. A peer's calls to that agent must not wait for
// it, so they go by another outbox, the bypass.
//
// The stream that stalled is sealed. The next opens only when it is spent and the bypass
// is empty, and from then on calls and durable messages are in one order again.

// bypassLane is where the bypass is among a name's outboxes. It carries steps.
const bypassLane = router.Queries + 1

// stall is a sender's part in that.
type stall struct {
	// failing is the message to try again, and pausedUntil when.
	failing     uint64
	pausedUntil time.Time
	// split is set once the calls have been taken off the stream.
	split bool
}

// stalled reports whether a call would wait behind a failing message. x may be nil.
func (x *sender) stalled() bool { return x != nil && x.failing != 0 && x.Find(x.failing) != nil }

// splitAt takes the host's word that no call after seq will run on this stream.
func (x *sender) splitAt(seq uint64) {
	if x.split {
		return
	}
	x.split = true
	if x.Seal(); x.stored {
		x.shelf.Note(x.key(0))
	}
	x.divertCalls(seq, x.SealedAt)
}

func (x *sender) stallAt(seq uint64, pause time.Duration) {
	if p := x.Find(seq); p == nil || !p.Sent {
		return
	}
	x.Stall(seq)
	x.failing, x.pausedUntil = seq, x.s.engine.Now().Add(pause)
	x.timer, x.disturbed = engine.Backoff{}, x.Low() < seq
	x.divertCalls(seq, x.Last+1)
}

// divertCalls moves the calls between two numbers to the bypass.
func (x *sender) divertCalls(after, before uint64) {
	if x.agent != nil {
		return
	}
	for _, p := range x.Extract(func(p *stream.Pending) bool { return !p.Durable && p.Seq > after && p.Seq < before }) {
		x.load.add(-1, -p.Size())
		if id := x.stepID(p); id != "" {
			// It may have run, and not committed, before a crash of the host.
			p.Provenance = &router.Provenance{StepID: id}
		}
		p.Sent = false
		x.shelf.n.outbox(bypassLane).push(p)
	}
}

// stepID is that of the runs which a message may have had, unless its key gives that.
func (x *sender) stepID(p *stream.Pending) string {
	switch {
	case p.Provenance != nil && p.Provenance.StepID != "":
		return p.Provenance.StepID
	case p.Sent && p.Key == "":
		id := streamID(x.Stream, p.Seq)
		return string(id[:])
	}
	return ""
}

// awaitsBypass reports whether earlier calls are still on their way by the bypass.
func (x *sender) awaitsBypass() bool {
	bypass := x.shelf.n.outboxes[bypassLane]
	return x == x.shelf.n.outboxes[router.Steps] && bypass != nil && len(bypass.Queue()) > 0
}
