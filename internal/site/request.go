package site

import (
	"cmp"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/traceparent"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

func (r *Request) apply(s *Site) {
	err := fault.Of(r.start(s))
	if err == nil {
		return
	}
	if r.Delivers() {
		s.engine.Counters.CountFailure(err.Code)
	}
	s.engine.Answer(nil, engine.Result{Call: r.Call, Fault: err})
}

// start gives the operation the canonical name.
func (r *Request) start(s *Site) (err error) {
	switch r.Op.(type) {
	case KeepLetter, DropLetter:
	default:
		if r.Name, err = agentrt.CheckName(r.Name); err != nil {
			return err
		}
	}
	return r.Op.start(s, r)
}

func (op Spawn) start(s *Site, r *Request) error {
	spec, err := op.Spec.Check()
	if err != nil {
		return err
	}
	if s.spawns >= limit.Spawns {
		return fault.New(fault.Overloaded, "this peer has %d spawns under way; try again shortly", s.spawns)
	}
	s.spawns++
	call := r.Call
	s.name(r.Name).entry.Propose(registry.Bid{
		Spawn: wire.Spawn{ID: s.engine.Nonce(), Spec: spec}, Deadline: r.Deadline, Call: call, Transient: op.Transient,
		Done: func(info *wire.Info, err *fault.Error) {
			s.spawns--
			s.engine.Answer(nil, engine.Result{Call: call, Agent: info, Fault: err})
		},
	})
	return nil
}

func (op Import) start(s *Site, r *Request) (err error) {
	if op.Spec, err = op.Spec.Check(); err != nil {
		return err
	}
	n, call := s.name(r.Name), r.Call
	return n.agents.Import(host.Import(op), registry.Bid{
		Spawn: wire.Spawn{ID: s.engine.Nonce()}, Deadline: r.Deadline, Call: call,
		Done: func(info *wire.Info, err *fault.Error) {
			s.engine.Answer(nil, engine.Result{Call: call, Agent: info, Fault: err})
		},
	}, n.seat.FoundStaged)
}

func (op *Send) start(s *Site, r *Request) error {
	p := s.pending(r, router.OpDeliver, op.Body)
	p.Mode, p.Trace, p.Key, p.Durable = cmp.Or(op.Route, p.Mode), op.Trace, op.Key, op.Async || op.Delay > 0
	// W3C Trace Context has a malformed one ignored.
	p.Traceparent, _ = traceparent.Check(op.Traceparent)
	if err := p.Mode.Check(); err != nil {
		return err
	}
	if op.Spawn.Kind != "" || op.Spawn.On != "" || op.Spawn.Protect != "" {
		spec, err := op.Spawn.Check()
		if err != nil {
			return err
		}
		p.Spawn = string(wire.SpawnFormat.Encode(&wire.Spawn{Spec: spec}))
	}
	switch {
	case op.Delay < 0 || op.Delay > limit.Delay:
		return fault.New(fault.Invalid, "a delay is from 0 to %v, not %v", limit.Delay, op.Delay)
	case op.Delay > 0:
		p.Due = uint64(s.engine.Wall().Add(op.Delay).UnixNano())
	}
	if p.Durable && int64(len(op.Body)) >= s.engine.Room() {
		return s.roster.NoRoom(s.engine.Self.Site)
	}
	if p.Durable && s.roster.Phase() < members.Leaving && s.letters.Full() {
		count, bytes := s.letters.Usage()
		return fault.New(fault.Overloaded, "this peer keeps %d dead letters (%d MiB); resend or drop some with `fpnode dead-letters`",
			count, bytes>>20)
	}
	return s.submit(r, p)
}

func (op Resend) start(s *Site, r *Request) error {
	p := s.pending(r, router.OpDeliver, nil)
	p.Message, p.Spawn = letters.Message(op.Letter, s.engine.Wall()), op.Letter.Spawn
	return s.submit(r, p)
}

func (op Move) start(s *Site, r *Request) error {
	if _, err := s.roster.Choose(r.Name, op.To, nil); err != nil {
		return err
	}
	return s.submit(r, s.pending(r, router.OpMove, []byte(op.To)))
}

func (op Upgrade) start(s *Site, r *Request) error {
	if _, err := (agentrt.Spec{Kind: op.Kind}).Check(); err != nil {
		return err
	}
	return s.submit(r, s.pending(r, router.OpUpgrade, []byte(op.Kind)))
}

func (op Protect) start(s *Site, r *Request) error {
	spec, err := op.Spec.CheckProtection()
	if err != nil {
		return err
	}
	return s.submit(r, s.pending(r, router.OpProtect, wire.SpawnFormat.Encode(&wire.Spawn{Spec: spec})))
}

func (op Stop) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpStop, []byte(op.Unless)))
}

func (op SetAside) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpSetAside, []byte(op.Step)))
}

func (Locate) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpLocate, nil))
}

func (op Read) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpRead, wire.ReadFormat.Encode((*wire.Read)(&op))))
}

func (op Capture) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpCapture, wire.CaptureFormat.Encode((*wire.Capture)(&op))))
}

func (op Trim) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpTrim, wire.ReadFormat.Encode(&wire.Read{After: op.Through})))
}

func (op Launch) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpLaunch, op.Plan))
}

func (op Progress) start(s *Site, r *Request) error {
	return s.submit(r, s.pending(r, router.OpProgress, wire.ReadFormat.Encode(&wire.Read{After: op.After, Wait: op.Wait})))
}

func (Recover) start(s *Site, r *Request) error {
	return s.name(r.Name).seat.Recover(r.Call, r.Deadline)
}

func (op KeepLetter) start(s *Site, r *Request) error {
	result := engine.Result{Call: r.Call}
	if s.roster.Phase() >= members.Leaving || s.letters.Overfull() || s.engine.Room() <= 0 {
		result.Fault = fault.New(fault.Overloaded, "peer %s can take no more dead letters", s.roster.Self().Name)
	} else {
		s.letters.Put(op.Letter)
	}
	s.engine.Answer(s.engine.NewGate(), result)
	return nil
}

func (op DropLetter) start(s *Site, r *Request) error {
	result := engine.Result{Call: r.Call}
	if !s.letters.Drop(op.ID) {
		result.Fault = fault.New(fault.NotFound, "there is no dead letter %.64q", op.ID)
	}
	s.engine.Answer(s.engine.NewGate(), result)
	return nil
}

// inquire asks an agent, for the place, whether a step has committed.
func (s *Site) inquire(call uint64, question *wire.Inquiry) {
	(&Request{Call: call, Name: question.Name, Deadline: s.engine.After(s.engine.Timing.Keep), Op: inquire{question}}).apply(s)
}

type inquire struct{ question *wire.Inquiry }

func (op inquire) start(s *Site, r *Request) error {
	p := s.pending(r, router.OpOutcome, wire.InquiryFormat.Encode(op.question))
	p.Mode = router.Failover
	return s.submit(r, p)
}

// pending is the message that carries a request.
func (s *Site) pending(r *Request, op router.Op, body []byte) *stream.Pending {
	p := s.senders.NewPending()
	p.Op, p.Body, p.Mode = op, body, s.route
	p.Call, p.Deadline = r.Call, r.Deadline
	return p
}

// submit queues a caller's message.
func (s *Site) submit(r *Request, p *stream.Pending) error {
	if p.Durable && s.roster.Phase() >= members.Leaving {
		return fault.New(fault.Unavailable, "this peer is about to stop; send through another")
	}
	return s.senders.Submit(r.Name, p)
}
