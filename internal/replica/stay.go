package replica

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// stay is one stay of the agent that this site leads. It is the agent's engine.Durability,
// which sends its changes to the group, and its host.Group.
type stay struct {
	engine.Slot
	replica *replica
	counter addmemory.Counter
	guarded bool
	gate    *engine.GroupGate
	dirty   engine.DirtyParts
	// header is the last that was appended, if any was.
	header wire.Header
	// lazyAt is when to append changes that nothing waits for.
	lazyAt time.Time
}

func (r *replica) newStay() *stay {
	return &stay{replica: r, counter: r.counter(), guarded: r.member.Stay.Guarded, gate: r.engine.NewGroupGate(r.member.Version.Seq)}
}

// Advance implements engine.Task. It is the share of the replica's Advance that a steady one needs.
func (s *stay) Advance() {
	r, m := s.replica, s.replica.member
	if !r.steady || r.Retired() {
		r.wake()
		return
	}
	// A witness's vote always follows an append, so there is no need to wake for the host's alone.
	r.vote(s)
	m.Advance()
	r.releaseOutputs()
	if r.appendIfDue() {
		m.Advance()
	}
	if !m.Steady() {
		r.wake()
	}
}

func (s *stay) unsent() bool { return !s.lazyAt.IsZero() }

func (s *stay) Note(key wire.PartKey) {
	s.dirty.Add(s.replica.engine, key)
	s.NoteHeader()
}

func (s *stay) NoteHeader() {
	e := s.replica.engine
	s.replica.proceed()
	if !s.unsent() {
		s.lazyAt = e.After(e.Timing.Lazy)
	}
}

func (s *stay) SaveHeader() { s.Hold() }

func (s *stay) Hold() {
	s.gate.Shut()
	s.NoteHeader()
}

func (s *stay) Gate() *engine.Gate { return s.gate.Gate() }

// The replica charges and erases the parts, once it has them.
func (*stay) Charge(int)                  {}
func (*stay) Erase(func() []wire.PartKey) {}

func (s *stay) Leads() bool {
	r := s.replica
	leads := r.member.Leading() && r.counter() == s.counter && r.entry.Present()
	if !leads {
		r.wake()
	}
	return leads
}

func (s *stay) Mend() bool { return !s.replica.steady && s.replica.regroup() }

func (s *stay) Info() *wire.Info { return s.replica.info() }

// Carry moves the agent by closing the stay. Its group then has the next host start it.
func (s *stay) Carry(t migrate.Clearance) bool {
	r := s.replica
	if wire.FrameSize(&wire.Image{Waiting: r.agent.Waiting()}) > limit.ImageBytes {
		return false
	}
	next := r.member.Stay.Moved(t.To, r.engine.Self.N, r.worthKeeping)
	next.Permit = t.Permit
	r.close(&next)
	return true
}

func (s *stay) Dissolve() {
	final := s.replica.member.Stay.Renewed()
	final.Witnesses, final.Final = nil, true
	s.replica.close(&final)
}

// releaseOutputs lets go of those whose versions can no longer be lost.
func (r *replica) releaseOutputs() {
	s, m := r.stay, r.member
	if s == nil {
		return
	}
	switch closedHere := m.Stay.Base.Author == s.counter; {
	case s.counter == r.counter():
		if m.Stable() {
			s.gate.Reach(m.Version.Seq)
		}
	case closedHere && s.guarded && !m.Established && !m.Stay.Final:
		// The closing did without some guard, perhaps. Its successor must have it first.
	case closedHere:
		s.gate.Reach(m.Stay.Base.Seq)
		r.abandonStay()
	default:
		r.abandonStay()
	}
}

// abandonStay drops the outputs that have not been released.
func (r *replica) abandonStay() {
	if r.stay != nil {
		r.stay.gate.Abandon()
		r.stay, r.steady = nil, false
	}
}
