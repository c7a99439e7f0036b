package node

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// intake is what the loop last took from its queue. It may need several turns for that.
type intake struct {
	calls               []call
	events              []event
	nextCall, nextEvent int
}

func (in *intake) remains() bool { return in.nextCall < len(in.calls) || in.nextEvent < len(in.events) }

func (in *intake) refill(q *queue) {
	in.calls, in.events = q.take(in.calls, in.events)
	in.nextCall, in.nextEvent = 0, 0
}

// stepNext steps one input, if any remains, and lets go of it. Calls come first, since an
// event may cancel one.
func (l *loop) stepNext() bool {
	switch in := &l.intake; {
	case in.nextCall < len(in.calls):
		l.request(&in.calls[in.nextCall])
		in.calls[in.nextCall] = call{}
		in.nextCall++
	case in.nextEvent < len(in.events):
		e := &in.events[in.nextEvent]
		if l.handle(e); len(e.bundles) == 0 {
			*e = event{}
			in.nextEvent++
		}
	default:
		return false
	}
	return true
}

// request steps a call that was admitted.
func (l *loop) request(c *call) {
	p, request := c.pending, c.request
	if request == nil {
		request = &l.message
		request.Name, request.Op, l.send.Body = p.agent, &l.send, c.body
	}
	request.Call, request.Deadline = p.id, c.deadline
	if c.deadline.IsZero() {
		request.Deadline = deadline(p.ctx, l.now.Steady)
	}
	l.calls.add(p)
	l.step(request)
}

// handle steps an event, but of its frames only the first, which it removes.
func (l *loop) handle(e *event) {
	if len(e.bundles) > 0 {
		var frame []byte
		if frame, e.bundles[0] = wire.CutFrame(e.bundles[0]); len(e.bundles[0]) == 0 {
			e.bundles = e.bundles[1:]
		}
		l.receive(e.from, frame)
	}
	if e.inspect != nil {
		e.inspect(l)
	}
	if phase, ok := e.input.(site.SetPhase); ok && members.Phase(phase) == members.Stopping {
		l.runs.backlog = nil
	}
	if e.input != nil {
		l.step(e.input)
	}
}

// receive decodes a frame just before its step, so that it is in the processor's cache.
func (l *loop) receive(from addmemory.Site, encoded []byte) {
	frame, err := l.site.Decode(encoded)
	if err != nil {
		log.Warn("dropped a frame that does not decode", "from", l.node.roster.Load().Name(from), "err", err.Error())
		return
	}
	l.step(site.Received{From: from, Frame: frame})
}
