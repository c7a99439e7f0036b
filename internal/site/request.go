package site

import (
	"cmp"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/traceparent"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Delivers reports whether the request is a message for an agent's handler.
func (r *Request) Delivers() bool {
	return r.Op == router.OpDeliver && !r.Recover && r.Keep == nil && r.Drop == ""
}

func (r *Request) apply(s *Site) {
	if r.Keep != nil || r.Drop != "" {
		s.requestLetter(r)
		return
	}
	key, err := agentrt.CheckName(r.Name)
	switch {
	case err != nil:
	case r.Recover:
		err = s.requestRecovery(key, r)
	case r.Op == router.OpSpawn:
		err = s.requestSpawn(key, r)
	default:
		err = s.requestMessage(key, r)
	}
	if err == nil {
		return
	}
	if r.Delivers() {
		s.countFailure(err.Code)
	}
	s.answer(nil, Result{Call: r.Call, Fault: err})
}

func (s *Site) requestSpawn(key string, r *Request) *fault.Error {
	spec, err := r.Spec.Check()
	if err != nil {
		return err
	}
	if s.spawns >= limit.Spawns {
		return fault.New(fault.Overloaded, "this peer has %d spawns under way; try again shortly", s.spawns)
	}
	s.spawns++
	call := r.Call
	p := s.name(key).startSpawn(wire.Spawn{ID: s.nonce(), Spec: spec}, r.Deadline, func(info *wire.Info, err *fault.Error) {
		s.spawns--
		s.answer(nil, Result{Call: call, Agent: info, Fault: err})
	})
	p.call, p.transient = call, r.Transient
	return nil
}

func (s *Site) requestMessage(key string, r *Request) *fault.Error {
	p := s.blankPending()
	*p = stream.Pending{Mode: cmp.Or(r.Route, s.cfg.Route), Trace: r.Trace, Call: r.Call, Deadline: r.Deadline}
	p.Op = r.Op
	if err := p.Mode.Check(); err != nil {
		return err
	}
	switch r.Op {
	case router.OpDeliver:
		if err := s.prepareDelivery(p, r); err != nil {
			return err
		}
	case router.OpMove:
		if _, err := s.roster.choose(key, r.To, nil); err != nil {
			return err
		}
		p.Body = []byte(r.To)
	case router.OpUpgrade:
		if _, err := (agentrt.Spec{Kind: r.Spec.Kind}).Check(); err != nil {
			return err
		}
		p.Body = []byte(r.Spec.Kind)
	case router.OpLaunch, router.OpOutcome:
		p.Body = r.Body
	case router.OpRead, router.OpTrim, router.OpProgress:
		p.Body = wire.ReadFormat.Encode(&r.Read)
	case router.OpSetAside:
		p.Body = []byte(r.Key)
	case router.OpStop, router.OpLocate:
	default:
		return fault.New(fault.Invalid, "operation %d is not for callers", r.Op)
	}
	switch {
	case len(p.Body) > limit.MessageBytes:
		return fault.New(fault.TooLarge, "a message has at most %d MiB, not %d bytes", limit.MessageBytes>>20, len(p.Body))
	case len(p.Key) > limit.KeyBytes:
		return fault.New(fault.Invalid, "an idempotency key has at most %d bytes, not %d", limit.KeyBytes, len(p.Key))
	case s.queued.count >= limit.PeerMessages || s.queued.bytes+p.Size() > limit.PeerBytes:
		return fault.New(fault.Overloaded, "this peer has %d messages (%d MiB) undelivered; try again when fewer are", s.queued.count, s.queued.bytes>>20)
	}
	n, lane := s.name(key), r.Op.Lane()
	if lane == router.Steps && !p.Durable && n.outboxes[lane].stalled() {
		lane = bypassLane
	}
	x := n.outbox(lane)
	crowded := s.queued.exceeds(limit.PeerMessages/4*3, limit.PeerBytes/4*3)
	if len(x.Queue()) >= s.bounds.OutboxMessages || x.Size()+p.Size() > limit.OutboxBytes || crowded && x.overShare() {
		return fault.New(fault.Overloaded, "this peer has %d messages (%d MiB) undelivered to agent %q; try again when fewer are",
			len(x.Queue()), x.Size()>>20, key)
	}
	x.push(p)
	return nil
}

// blankPending reuses one that has had its receipt, if it can. They are a quarter
// of what a message allocates at its sender.
func (s *Site) blankPending() (p *stream.Pending) {
	if last := len(s.spent) - 1; last >= 0 {
		p, s.spent = s.spent[last], s.spent[:last]
		return p
	}
	return &stream.Pending{}
}

// recycle takes back a message that has ended. A spawn for it may still refer to it.
func (s *Site) recycle(p *stream.Pending) {
	if p.Spawn == "" && len(s.spent) < limit.WindowMessages {
		p.Body = nil
		s.spent = append(s.spent, p)
	}
}

func (s *Site) prepareDelivery(p *stream.Pending, r *Request) *fault.Error {
	p.Body, p.Key, p.Durable = r.Body, r.Key, r.Async || r.Delay > 0
	// W3C Trace Context has a malformed one ignored.
	p.Traceparent, _ = traceparent.Check(r.Traceparent)
	if r.Spec.Kind != "" || r.Spec.On != "" || r.Spec.Protect != "" {
		spec, err := r.Spec.Check()
		if err != nil {
			return err
		}
		p.Spawn = string(wire.SpawnFormat.Encode(&wire.Spawn{Spec: spec}))
	}
	if r.Delay > 0 {
		p.Due = uint64(s.wall.Add(r.Delay).UnixNano())
	}
	if r.Resend != nil {
		p.Message, p.Spawn = s.resend(r.Resend)
	}
	switch {
	case r.Delay < 0 || r.Delay > limit.Delay:
		return fault.New(fault.Invalid, "a delay is from 0 to %v, not %v", limit.Delay, r.Delay)
	case p.Durable && s.phase >= Leaving:
		return fault.New(fault.Unavailable, "this peer is about to stop; send through another")
	case p.Durable && s.lettersFull(1) && r.Resend == nil:
		return fault.New(fault.Overloaded, "this peer keeps %d dead letters (%d MiB); resend or drop some with `fpnode dead-letters`",
			s.state.Letters, s.state.LetterBytes>>20)
	}
	return nil
}

// outbox is the site's own sender to this name in a lane.
func (n *name) outbox(lane router.Lane) *sender {
	if n.outboxes[lane] == nil {
		x := n.s.newSender(n.key, &n.shelf, &n.s.queued)
		if n.outboxes[lane] = x; lane != bypassLane {
			x.lane = lane
		}
		n.s.touch(x)
	}
	return n.outboxes[lane]
}

func (in Cancel) apply(s *Site) {
	key, _ := agentrt.CheckName(in.Name)
	n := s.names[key]
	if n == nil {
		return
	}
	for _, p := range n.spawns {
		if p.call == in.Call {
			p.deadline = s.now
			s.touch(p)
		}
	}
	for _, x := range n.outboxes {
		if x != nil {
			x.cancel(in.Call)
		}
	}
}
