package sender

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
type stall struct {
	// failing is the message to try again, and pausedUntil when.
	failing     uint64
	pausedUntil time.Time
	// split is set once the calls have been taken off the stream.
	split bool
}

// stalled reports whether a call would wait behind a failing message. x may be nil.
func (x *Sender) stalled() bool { return x != nil && x.failing != 0 && x.outbox.Find(x.failing) != nil }

// splitAt takes the host's word that no call after seq will run on this stream.
func (x *Sender) splitAt(seq uint64) {
	if x.split {
		return
	}
	x.split = true
	x.outbox.Seal()
	x.noteBinding()
	x.divertCalls(seq, x.outbox.SealedAt)
}

func (x *Sender) stallAt(seq uint64, pause time.Duration) {
	if p := x.outbox.Find(seq); p == nil || !p.Sent {
		return
	}
	x.outbox.Stall(seq)
	x.failing, x.pausedUntil = seq, x.engine.After(pause)
	x.timer, x.disturbed = engine.Backoff{}, x.outbox.Low() < seq
	x.divertCalls(seq, x.outbox.Last+1)
}

// divertCalls moves the calls between two numbers to the bypass. An agent makes none.
func (x *Sender) divertCalls(after, before uint64) {
	if x.home == nil {
		return
	}
	for _, p := range x.outbox.Extract(func(p *stream.Pending) bool { return !p.Durable && after < p.Seq && p.Seq < before }) {
		x.queued.remove(p)
		if id := x.stepID(p); id != "" {
			// It may have run, and not committed, before a crash of the host.
			p.Provenance = &router.Provenance{StepID: id}
		}
		p.Sent = false
		x.home.outbox(bypassLane).push(p)
	}
}

// stepID is that of the runs which a message may have had, unless its key gives that.
func (x *Sender) stepID(p *stream.Pending) string {
	switch {
	case p.Provenance != nil && p.Provenance.StepID != "":
		return p.Provenance.StepID
	case p.Sent && p.Key == "":
		id := stream.MessageID(x.outbox.Stream, p.Seq)
		return string(id[:])
	}
	return ""
}

// awaitsBypass reports whether earlier calls are still on their way by the bypass.
func (x *Sender) awaitsBypass() bool {
	if x.home == nil || x != x.home.own[router.Steps] {
		return false
	}
	bypass := x.home.own[bypassLane]
	return bypass != nil && len(bypass.outbox.Queue()) > 0
}

// wakeAfterBypass is for a sender that has emptied. If it is the bypass, durable messages may go on.
func (x *Sender) wakeAfterBypass() {
	if x.home == nil || x != x.home.own[bypassLane] {
		return
	}
	if steps := x.home.own[router.Steps]; steps != nil {
		x.engine.Touch(steps)
	}
}
