package replica

import (
	"bytes"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// lead is the host's work between steps.
func (r *replica) lead() {
	if !r.member.Stay.Replicated() {
		r.unwrap()
	} else if (r.agent != nil || r.start()) && !r.regroup() {
		r.appendIfDue()
	}
}

// appendIfDue reports whether it has appended.
func (r *replica) appendIfDue() bool {
	// One version at a time, so that each carries all the steps since the last.
	due := r.member.Stable() && r.stay.unsent() && (r.stay.gate.Awaited() || r.engine.Reached(r, r.stay.lazyAt))
	if due {
		r.append(nil)
	}
	return due
}

// header gives nil if a member has sent nonsense, as decode does.
func (r *replica) header() *wire.Header {
	header, err := wire.HeaderFormat.Decode(r.member.Part(headerKey))
	if err != nil || header.Birth != r.birth || header.Leaving != nil || !header.Protect.Replicated() {
		return nil
	}
	// The stay has the last word, since a forced takeover can undo a closing.
	header.Protect = r.level()
	if r.member.Stay.Volatile {
		// The store is about to lose its folders, so all are read.
		header.StoredSize = 0
	}
	return header
}

func (r *replica) decode() *host.Agent {
	header := r.header()
	if header == nil {
		return nil
	}
	stored := r.allParts()
	parts := make([]wire.Part, 0, len(stored))
	for _, part := range stored {
		if part.Key == claimKey || part.Key == headerKey {
			continue
		}
		key, err := wire.ParsePartKey([]byte(part.Key))
		if err != nil {
			return nil
		}
		parts = append(parts, wire.Part{Key: key, Value: part.Value})
	}
	return r.agents.Decode(*header, parts)
}

// decodeStay gives the agent that is to run here, or nil while that is being read.
func (r *replica) decodeStay() *host.Agent {
	if r.large() {
		return r.decodeLarge()
	}
	return r.decode()
}

// takeWaiting gives the messages that have come along to this stay.
func (r *replica) takeWaiting() (waiting []router.Batch) {
	if r.waitingFor == r.counter() {
		waiting = r.waiting
	}
	r.waiting = nil
	return waiting
}

// start runs the agent, in a stay that is established, or that it slept in.
func (r *replica) start() bool {
	a, counter := r.decodeStay(), r.counter()
	if a == nil {
		return false
	}
	r.abandonStay()
	r.agent, r.stay = a, r.newStay()
	a.Start(r.stay, r.stay, r.takeWaiting(), counter)
	if !r.entry.Present() || r.entry.Stay() != counter {
		r.arrive()
	}
	if !a.Ended() {
		a.Succeed(r.succession())
	}
	r.entry.Moved()
	return true
}

// arrive tells the directory of the stay.
func (r *replica) arrive() {
	e, stay := r.engine, r.member.Stay
	if stay.Counter.Branch != stay.Parent.Branch {
		e.Counters.Takeovers++
		r.all.throttle.countBallot()
	} else if !r.entry.Present() {
		e.Counters.Arrivals++
	}
	r.entry.Host(&stay)
	r.agent.Arrive()
	// A guard that was left behind could take over from this, unless the registrars
	// know better by the time that it returns.
	if stay.Guarded && stay.Failed != 0 || slices.ContainsFunc(stay.Former, r.roster.Down) {
		r.entry.Publish(stay.Former...)
		return
	}
	for _, site := range stay.Former {
		if !stay.Memory.Has(site) {
			e.Send(r.unit.Gate(), site, &wire.Inform{Name: r.unit.Name, Memory: r.entry.Inform()})
		}
	}
}

func (r *replica) succession() (s host.Succession) {
	stay, version := &r.member.Stay, r.member.Version
	unrun := version == stay.Base
	takenOver := unrun && stay.Failed != 0
	if takenOver {
		s.Failed, r.failedAt = r.roster.Name(stay.Failed), r.engine.Wall()
	}
	// A takeover is often followed at once by a change of the group, so this outlasts a stay.
	s.Crashed = r.failedAt
	// A host that only restarted has all that any reader has seen.
	mayFork := takenOver && stay.Guarded && stay.Failed != r.engine.Self.Site
	reborn := version.Seq == 0 && r.entry.Spawn().Mailed
	forced := unrun && protect.Overrules(stay.Counter, stay.Base.Author)
	s.Diverged = mayFork || reborn || forced
	return s
}

// append hands the agent's changes to the group.
func (r *replica) append(next *protect.Stay) {
	m := r.member
	changes := make([]protect.Change, 0, r.stay.dirty.Most())
	r.stay.dirty.Take(r.engine, func(key wire.PartKey) {
		var stored [64]byte
		c := protect.Change{Key: string(key.AppendTo(stored[:0])), Value: r.agent.Part(key)}
		if c.Value != nil || m.Partial || m.Part(c.Key) != nil {
			changes = append(changes, c)
		}
	})
	if header := r.agent.Header(); header != r.stay.header {
		r.stay.header = header
		if encoded := wire.HeaderFormat.Encode(&r.stay.header); !bytes.Equal(encoded, m.Part(headerKey)) {
			changes = append(changes, protect.Change{Key: headerKey, Value: encoded})
		}
	}
	m.Append(changes, next)
	r.stay.lazyAt = time.Time{}
	r.stay.gate.Appended()
}

// close proposes the end of the stay. The agent runs no more under this counter.
func (r *replica) close(next *protect.Stay) {
	r.waiting, r.waitingFor = nil, next.Counter
	for _, b := range r.agent.Waiting() {
		if !b.IsNotice() {
			// The mark says where the receipt goes.
			r.stay.Note(wire.PartKey{Class: wire.MarkPart, Stream: b.Stream})
			r.waiting = append(r.waiting, b)
		}
	}
	r.append(next)
	r.dismiss()
	r.wake()
}

func (r *replica) dismiss() {
	a := r.agent
	r.agent, r.steady = nil, false
	a.Dismiss()
}
