package sim

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// The operator's commands. Package decide makes their decisions, as it does for real peers.

// cluster is the true membership, as package decide asks for it.
type cluster struct{ w *world }

func (c cluster) Name(id addmemory.Site) string { return c.w.name(id) }
func (c cluster) Left(id addmemory.Site) bool   { return slices.Contains(c.Departed(), id) }

func (c cluster) Departed() (ids []addmemory.Site) {
	for _, p := range c.w.everyone {
		if p.left {
			ids = append(ids, p.id)
		}
	}
	return ids
}

// record is what a peer's disk has of a name, which may be empty.
func (p *peer) record(name string) *wire.Record {
	r, _ := wire.RecordFormat.Decode(p.disk[wire.RecordPrefix+name])
	_ = r.Overtake(p.disk[wire.VersionKey(name)]) // The oracle has read both.
	return r
}

func (p *peer) lastSeen(name string) decide.LastSeen {
	return decide.LastSeenIn(name, p.record(name), p.id, p.w.redundancy)
}

// forget gives up on a dead peer, with force if that is needed. Every other member answers
// from its disk, even if it is down.
func (w *world) forget(p *peer) {
	others := w.others(p)
	// Somebody must know the views, and newcomers learn them only from others.
	if p.up() || !slices.ContainsFunc(others, func(q *peer) bool { return q.disk[wire.ViewsKey] != nil }) {
		return
	}
	forget, names := decide.Forget{Peer: p.id}, slices.Sorted(maps.Keys(w.stored))
	for _, q := range others {
		forget.AddMember(q.name, decide.StoreReport{Watched: q.disk.watched(p), Behind: q.stale})
	}
	for _, name := range names {
		var latest decide.LastSeen
		for _, q := range others {
			if seen := q.lastSeen(name); seen.Outranks(latest) {
				latest = seen
			}
		}
		forget.AddAgent(latest, cluster{w})
	}
	if forget.Objection(cluster{w}) == nil {
		w.checkNothingLost(p, "forget-loses-nothing")
	}
	if forget.MayHoldData(cluster{w}) {
		w.forsake(p.disk, nil)
	}
	w.writeOff([]*peer{p}, 0)
	w.expel(p)
}

// checkNothingLost is for a peer that goes without force. Its messages are not excused,
// so healing checks those.
func (w *world) checkNothingLost(p *peer, invariant string) {
	if len(p.letters()) > 0 {
		w.failf(invariant, "peer %s goes with dead letters", p.name)
	}
	for _, name := range slices.Sorted(maps.Keys(w.stored)) {
		r := p.record(name)
		info, hosted := site.HostedIn(name, r)
		switch {
		case w.damaged[name] || w.mortal[name]:
		case hosted && !info.Leaving && !info.Protect.Replicated():
			w.failf(invariant, "peer %s goes with agent %s", p.name, name)
		case r.Replica == nil || w.hostedAfter(name, r.Replica.Stay.Counter):
		case w.newestReplica(name).Stay.Counter == r.Replica.Stay.Counter && !w.survives(name, &r.Replica.Stay, []*peer{p}):
			w.failf(invariant, "agent %s cannot go on without peer %s", name, p.name)
		}
	}
}

// hostedAfter reports whether an agent runs without a group, which it has given up since a stay.
func (w *world) hostedAfter(name string, stay addmemory.Counter) bool {
	return slices.ContainsFunc(w.peers, func(p *peer) bool {
		r := p.record(name)
		return r.Replica == nil && r.Tables.Present && r.Tables.Mob.After(stay)
	})
}

func (p *peer) letters() (letters []wire.Letter) {
	_ = site.DeadLetters(p.disk, "", func(letter *wire.Letter) bool {
		letters = append(letters, *letter)
		return true
	})
	return letters
}

// newestReplica is nil if no member has one.
func (w *world) newestReplica(name string) (newest *wire.Replica) {
	for _, p := range w.peers {
		r := p.record(name).Replica
		if r != nil && (newest == nil || r.Position().Compare(newest.Position()) > 0) {
			newest = r
		}
	}
	return newest
}

// recoverAll forces the recovery of each agent whose majority is gone. One agent's fatal message
// may kill a peer that is recovering another, and an operator would then give the order again.
func (w *world) recoverAll() {
	boots := func() (sum int) {
		for _, p := range w.peers {
			sum += p.boot
		}
		return sum
	}
	for before := -1; before != boots() && w.violation == nil; {
		before = boots()
		w.recoverEach()
	}
}

func (w *world) recoverEach() {
	for _, name := range slices.Sorted(maps.Keys(w.damaged)) {
		var replicas decide.Replicas
		for _, p := range w.peers {
			replicas.Add(p.id, p.lastSeen(name))
		}
		plan, err := replicas.Recover(name, cluster{w}, nil, true)
		if err != nil {
			continue
		}
		at := w.bySite[plan.At]
		if newest := w.newestReplica(name); newest.Position() != plan.Replica.Position() {
			w.failf("recovers-newest", "agent %s restarts from %v on peer %s, though there is %v", name, plan.Replica.Position(), at.name, newest.Position())
		}
		// A fatal message may kill the peer as soon as the agent runs again.
		c, boot := w.request(at, site.Request{Name: name, Op: site.Recover{}}, time.Minute, ""), at.boot
		if !w.runUntil(patience, func() bool { return c.result != nil || at.boot != boot }) {
			w.failf("settles", "the recovery of agent %s was never answered", name)
		}
		w.runUntil(time.Minute, func() bool { return !slices.ContainsFunc(w.peers, func(p *peer) bool { return !p.up() }) })
	}
}

// dropLetters makes room at each peer that has so many that it holds failing timers back.
func (w *world) dropLetters() {
	for _, p := range w.peers {
		if letters := p.letters(); len(letters) >= 2*cmp.Or(w.bounds.Letters, limit.Letters) {
			for _, letter := range letters {
				w.ask(p, site.Request{Op: site.DropLetter{ID: letter.ID}})
			}
		}
	}
}

// drain moves a peer's agents off, as far as it can in some seconds, and then may have it
// leave. It gives up the keys of its place, which the oracle can still read.
func (w *world) drain(p *peer, leave bool) {
	d, boot := &decide.Drain{Leave: leave, Force: true}, p.boot
	err := d.Objection(len(w.peers) == 1, 0)
	for _, phase := range d.Phases() {
		if err == nil {
			err = w.runPhase(p, d, phase)
		}
	}
	switch {
	case p.boot != boot:
	case err != nil:
		w.logf("peer %s cannot be drained: %v", p.name, err)
		p.step(site.SetPhase(members.Serving))
	case leave:
		p.crash(true)
		w.checkNothingLost(p, "leave-loses-nothing")
		w.expel(p)
		w.watchLinks()
	}
}

func (w *world) runPhase(p *peer, d *decide.Drain, phase members.Phase) (err error) {
	boot, end := p.boot, w.now+10*time.Second
	p.step(site.SetPhase(phase))
	d.Enter(phase, p.clock().Steady)
	w.runFor(50 * time.Millisecond)
	var step decide.DrainStep
	decided := func() bool {
		switch {
		case p.boot != boot:
			err = errors.New("it has died")
		case p.polling:
			return false
		default:
			status := decide.DrainStatus{Remaining: p.site.Remaining(), Stats: p.site.Stats(), Undecided: p.place.Undecided(), Alone: len(w.peers) == 1}
			step, err = d.Next(status, p.clock().Steady)
		}
		return err != nil || step.Waiting == "" || step.HandOverLetters
	}
	for w.now < end && w.runUntil(end-w.now, decided) {
		if !step.HandOverLetters || err != nil {
			return err
		}
		w.handOverLetter(p)
	}
	return errors.New(step.Waiting)
}

// handOverLetter tries to move a peer's first dead letter to another.
func (w *world) handOverLetter(p *peer) {
	done := func(at *peer, op site.Operation) bool {
		c := w.request(at, site.Request{Op: op}, time.Second, "")
		return w.runUntil(time.Second, func() bool { return c.result != nil }) && c.result.Fault == nil
	}
	letter, others := p.letters()[0], w.others(p)
	w.handedOver[letter.ID] = true
	if !done(others[p.IntN(len(others))], site.KeepLetter{Letter: &letter}) || !done(p, site.DropLetter{ID: letter.ID}) {
		w.runFor(100 * time.Millisecond)
	}
}
