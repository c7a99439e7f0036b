package site

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// The keys of the parts that only a protected agent has.
const (
	claimKey  = string(wire.ClaimPart)
	headerKey = string(wire.HeaderPart)
)

// found starts the group of a protected agent, at its origin.
func (n *name) found(claim directory.Claim, header wire.Header, policy protect.Policy) {
	n.Replica = &wire.Replica{}
	n.openReplica(claim.Birth)
	first := protect.First(policy, claim.Initial(n.s.engine.Self.N))
	// A claim can be older than a departure. The group grows back as peers allow.
	first.Witnesses = slices.DeleteFunc(first.Witnesses, n.s.roster.Left)
	n.replica.Create(first, []protect.Change{
		{Key: claimKey, Value: wire.ClaimFormat.Encode(&claim)},
		{Key: headerKey, Value: wire.HeaderFormat.Encode(&header)},
	})
}

// lead is the host's work between steps.
func (r *replica) lead() {
	if r.agent == nil && !r.start() {
		return
	}
	s, a, g := r.n.s, r.agent, r.stage
	if !r.regroup() && r.Stable() && a.unsent() && (g.Awaited() || s.engine.Reached(r, g.lazyAt)) {
		// One version at a time, so that each carries all the steps since the last.
		r.append(nil)
	}
}

// revive decodes the agent. It gives nil if a member has sent nonsense.
func (r *replica) revive() *agent {
	header, err := wire.HeaderFormat.Decode(r.Part(headerKey))
	if err != nil || header.Birth != r.birth || header.Leaving != nil || !header.Protect.Replicated() {
		return nil
	}
	a := r.n.blankAgent(*header)
	for _, part := range r.Parts() {
		key, err := wire.ParsePartKey([]byte(part.Key))
		if part.Key != claimKey && part.Key != headerKey && (err != nil || a.restore(wire.Part{Key: key, Value: part.Value}) != nil) {
			return nil
		}
	}
	return a
}

// start runs the agent, in a stay that is established, or that it slept in.
func (r *replica) start() bool {
	n, stay := r.n, r.Stay
	a := r.revive()
	if a == nil {
		return false
	}
	r.stage.abandon()
	r.agent, r.stage = a, &stage{Stage: n.s.engine.NewStage(r.Version.Seq), replica: r, stay: stay.Counter}
	a.replica, a.stage, a.Durability = r, r.stage, r.stage
	if r.waitingFor == stay.Counter {
		a.queueWaiting(r.waiting, stay.Counter)
	}
	r.waiting = nil
	a.install()
	a.settleIn()
	for _, id := range slices.Sorted(maps.Keys(a.letters)) {
		a.post(a.letters[id])
	}
	if !n.entry.Present() || n.entry.Stay() != stay.Counter {
		r.arrive()
	}
	if !a.ended() {
		r.inherit()
	}
	n.entry.Moved()
	return true
}

// inherit has an agent that has just started here deal with how its last stay ended.
func (r *replica) inherit() {
	s, a, stay := r.n.s, r.agent, r.Stay
	unrun := r.Version == stay.Base
	takenOver := unrun && stay.Failed != 0
	if takenOver {
		r.failedAt = s.engine.Wall()
		a.accuse(r.failedAt)
	} else if a.acquit(); !r.failedAt.IsZero() {
		// A takeover is often followed at once by a change of the group.
		a.accuse(r.failedAt)
	}
	// A host that only restarted has all that any reader has seen.
	mayFork := takenOver && stay.Guarded && stay.Failed != s.engine.Self.Site
	reborn := r.Version.Seq == 0 && r.n.entry.Spawn().Mailed
	if mayFork || reborn || unrun && protect.Overrules(stay.Counter, stay.Base.Author) {
		a.diverge()
	}
	if takenOver {
		a.recover(s.roster.Name(stay.Failed))
	}
}

// arrive tells the directory of the stay.
func (r *replica) arrive() {
	s, n, stay := r.n.s, r.n, r.Stay
	if stay.Counter.Branch != stay.Parent.Branch {
		s.engine.Counters.Takeovers++
	} else if !n.entry.Present() {
		s.engine.Counters.Arrivals++
	}
	n.entry.Host(&stay)
	r.agent.arrived()
	r.agent.concludeArrival()
	// A guard that was left behind could take over from this, unless the registrars
	// know better by the time that it returns.
	if stay.Guarded && stay.Failed != 0 || slices.ContainsFunc(stay.Former, func(site addmemory.Site) bool { return !r.Alive(site) }) {
		n.entry.Publish(stay.Former...)
		return
	}
	for _, site := range stay.Former {
		if !stay.Memory.Has(site) {
			s.engine.Send(n.Gate(), site, &wire.Inform{Name: n.key, Memory: n.entry.Inform()})
		}
	}
}

// unsent reports whether a protected agent has changes that its replica lacks.
func (a *agent) unsent() bool { return !a.stage.lazyAt.IsZero() }

// append hands the agent's changes to the group.
func (r *replica) append(next *protect.Stay) {
	a := r.agent
	keys := a.stage.dirty.Take()
	changes := make([]protect.Change, 0, len(keys)+1)
	for _, key := range keys {
		if c := (protect.Change{Key: string(key.StoreKey(nil)), Value: a.part(key)}); c.Value != nil || r.Part(c.Key) != nil {
			changes = append(changes, c)
		}
	}
	if header := wire.HeaderFormat.Encode(new(a.header())); !bytes.Equal(header, r.Part(headerKey)) {
		changes = append(changes, protect.Change{Key: headerKey, Value: header})
	}
	r.Append(changes, next)
	r.stage.lazyAt = time.Time{}
	r.stage.Appended()
}

// close proposes the end of the stay. The agent runs no more under this counter.
func (r *replica) close(next *protect.Stay) {
	r.waiting, r.waitingFor = nil, next.Counter
	for _, b := range r.agent.waiting() {
		if b.Stream != (router.Stream{}) {
			// The mark says where the receipt goes.
			r.agent.Note(wire.PartKey{Class: wire.MarkPart, Stream: b.Stream})
			r.waiting = append(r.waiting, b)
		}
	}
	r.append(next)
	r.dismiss()
	r.n.s.engine.Touch(r)
}

func (r *replica) dismiss() {
	a := r.agent
	r.agent = nil
	a.remove()
	a.passOn()
}

// release lets go of the outputs whose versions can no longer be lost.
func (r *replica) release() {
	g, base := r.stage, r.Stay.Base
	switch {
	case g == nil:
	case g.stay == r.Stay.Counter:
		if r.Stable() {
			g.Reach(r.Version.Seq)
		}
	case base.Author == g.stay && r.Stay.Guarded && !r.Established && !r.Stay.Final:
		// The closing did without some guard, perhaps. Its successor must have it first.
	default:
		if base.Author == g.stay {
			g.Reach(base.Seq)
		}
		g.abandon()
		r.stage = nil
	}
}

// conclude is the work of a protected agent that has ended. Its group lasts until its
// messages and its decisions for places are settled, and so does its name.
func (a *agent) conclude() {
	s := a.n.s
	sending := a.outboxes.SendingToOthers()
	if !sending && len(a.outcomes)+len(a.letters) == 0 {
		final := a.replica.Stay.Renewed()
		final.Witnesses, final.Final = nil, true
		a.replica.close(&final)
		return
	}
	// That seldom takes long, and whoever hears of the end should find the name free.
	if !a.stopping && s.engine.ReachedWall(a, a.Ended.Add(s.engine.Timing.Stall)) {
		a.stopping = true
		a.tellSenders(router.Stopping)
		a.rewatch()
		a.n.entry.Moved()
	}
	// Only a drain moves it now.
	for s.roster.Draining() && !a.Retired() && (a.offer != nil || a.evacuate()) && a.negotiate() {
	}
}

// outlast turns a protected agent that has ended into remains on this site's disk.
func (a *agent) outlast(last protect.Stay) {
	a.Protect, a.Ended = agentrt.Disk, a.n.s.engine.Wall()
	a.install()
	a.noteAll()
	a.Charge(a.queuedBytes())
	a.settleIn()
	a.n.entry.End(a.Birth, a.GaveUp, last.Memory)
}

// post stores a dead letter here once the step that made it has committed. Until
// then, and until the disk has it, the letter is part of the agent.
func (a *agent) post(letter *wire.Letter) {
	s := a.n.s
	s.engine.Once(a.Gate(), func() {
		s.letters.Put(letter)
		stored := &engine.Gate{}
		s.engine.Shut(stored)
		s.engine.Once(stored, func() {
			delete(a.letters, letter.ID)
			a.save(wire.PartKey{Class: wire.LetterPart, Text: letter.ID})
			s.engine.Touch(a)
		})
	})
}
