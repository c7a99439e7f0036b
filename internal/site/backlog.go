package site

import (
	"slices"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/restore"
	"github.com/fpnode/fpnode/internal/wire"
)

// backlog is the inputs that the site cannot take yet. A frame for which there is no room
// is dropped, and its sender repeats it.
type backlog struct {
	// held waits until the store is known to be current.
	held []Input
	// overflow keeps runs and frames while the next commit is full. frameBytes is the size
	// of those frames.
	overflow   []Input
	frameBytes int
}

// holdBack reports whether it has kept an input for later, or dropped it.
func (s *Site) holdBack(in Input) bool {
	if s.monitor.Holding() && s.hold(in) {
		return true
	}
	return (s.engine.CommitFull() || len(s.backlog.overflow) > 0) && s.backlog.addOverflow(in)
}

func (s *Site) hold(in Input) bool {
	b := &s.backlog
	switch in := in.(type) {
	case Received:
		if restore.Takes(in.Frame) {
			return false
		}
		if len(b.held) < limit.HeldFrames && !s.monitor.Behind() {
			b.held = append(b.held, in)
		}
	case *Request:
		b.held = append(b.held, in.clone())
		s.engine.WakeAt(s.monitor, in.Deadline)
	case Cancel:
		for _, held := range b.held {
			if r, isRequest := held.(*Request); isRequest && r.Call == in.Call {
				r.Deadline = s.engine.Now()
			}
		}
		s.engine.Touch(s.monitor)
	case Doubts, Farewell:
	default:
		return false
	}
	return true
}

// expireHeld fails the requests whose deadline has come.
func (s *Site) expireHeld() {
	s.backlog.held = slices.DeleteFunc(s.backlog.held, func(in Input) bool {
		r, isRequest := in.(*Request)
		if !isRequest || !s.engine.Reached(s.monitor, r.Deadline) {
			return false
		}
		s.engine.Answer(nil, engine.Result{Call: r.Call, Fault: s.monitor.Refusal()})
		return true
	})
}

func (s *Site) applyHeld() {
	held := s.backlog.held
	s.backlog.held = nil
	for _, in := range held {
		in.apply(s)
	}
}

func (b *backlog) addOverflow(in Input) bool {
	switch in := in.(type) {
	case Ran:
	case Received:
		if b.frameBytes > limit.HeldBytes {
			return true
		}
		b.frameBytes += wire.FrameSize(in.Frame)
	default:
		return false
	}
	b.overflow = append(b.overflow, in)
	return true
}

func (s *Site) applyOverflow() {
	for b := &s.backlog; len(b.overflow) > 0 && !s.engine.CommitFull(); {
		in := b.overflow[0]
		b.overflow[0], b.overflow = nil, b.overflow[1:]
		if received, isFrame := in.(Received); isFrame {
			b.frameBytes -= wire.FrameSize(received.Frame)
		}
		in.apply(s)
	}
}
