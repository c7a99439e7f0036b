package site

import (
	"cmp"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// replica is this site's copy of a protected agent, and drives its member of the
// group. At the host, the running agent is only a cache of the replica: it stores
// nothing itself, and is thrown away whenever the lead is lost or the stay ends.
type replica struct {
	engine.Slot
	*protect.Member
	n      *name
	birth  uint64
	prefix []byte

	// agent runs while the member leads. stage outlasts it, until its stay is closed.
	agent *agent
	stage *stage
	// waiting is the messages that go along to the stay waitingFor.
	waiting    []router.Batch
	waitingFor addmemory.Counter

	// failedAt is the time of day at which the agent last went on here after a failure.
	failedAt time.Time

	tickAt time.Time
	// outrankedAt is when a later stay was first heard of.
	outrankedAt time.Time
	// superseded is a later stay that another site is known to have.
	superseded addmemory.Counter
	contest    contest
	// turn is when it may mend its group, if it waits to.
	turn time.Time
	// refused is the last ballot that this member would not promise.
	refused protect.Ballot
	// retry paces a request to be replaced, or at the host the renewing of a stay.
	retry engine.Backoff
	// shunned has the sites that could not store the code, and when to try each again.
	shunned map[addmemory.Site]time.Time
}

// openReplica takes up Record.Replica, with the parts in the store.
func (n *name) openReplica(birth uint64) {
	s, stored := n.s, n.Replica
	r := &replica{n: n, birth: birth, prefix: wire.PartsPrefix(n.key, birth)}
	values := map[string][]byte{}
	if stored.Stay.Host != 0 {
		s.engine.Scan(r.prefix, nil, func(key, value []byte) (bool, error) {
			if value == nil {
				value = []byte{}
			}
			values[string(key[len(r.prefix):])] = value
			return true, nil
		})
	}
	r.Member = protect.Open(s.engine.Self, r, &stored.State, values, stored.Boot == s.engine.Boot())
	if r.Polling = stored.Unsure; r.Polling {
		for _, site := range r.Stay.Group() {
			r.Doubt(site)
		}
	}
	n.replica = r
	s.engine.Touch(r)
}

// Alive implements protect.Env.
func (r *replica) Alive(site addmemory.Site) bool { return r.n.s.roster.Alive(site) }

// CanHost implements protect.Env.
func (r *replica) CanHost() bool {
	s := r.n.s
	return s.roster.Phase() == members.Serving && s.code(r.n.Replica.Kind, 0).Err == nil
}

// Save implements protect.Env.
func (r *replica) Save(changes []protect.Change) {
	s := r.n.s
	for _, c := range changes {
		s.engine.Write(engine.Write{Key: append(slices.Clip(r.prefix), c.Key...), Value: c.Value})
		s.engine.Charge(len(r.prefix) + len(c.Key) + len(c.Value))
	}
	r.n.Replica.Kind = cmp.Or(kindIn(changes), r.n.Replica.Kind)
	r.n.Save()
}

// Send implements protect.Env.
func (r *replica) Send(to addmemory.Site, m protect.Message) {
	r.n.s.engine.Send(r.n.Gate(), to, r.frame(to, m))
}

// Rush implements protect.Env.
func (r *replica) Rush(to addmemory.Site, m protect.Message) {
	r.n.s.engine.Send(nil, to, r.frame(to, m))
}

func (r *replica) frame(to addmemory.Site, message protect.Message) (frame wire.Frame) {
	n := r.n
	switch m := message.(type) {
	case *protect.Copy:
		f := &wire.Replicate{Name: n.key, Copy: *m}
		if to == m.Stay.Host && m.Stay.Counter == r.waitingFor {
			// Once only: should they be lost, their senders still have them.
			f.Waiting, r.waiting = r.waiting, nil
		}
		frame = f
	case *protect.Prepare:
		frame = &wire.Prepare{Name: n.key, Prepare: *m}
	case *protect.Status:
		frame = &wire.Standing{Name: n.key, Status: *m, Retiring: n.s.roster.Phase() == members.Leaving}
	}
	return frame
}

func (r *replica) hosts() bool { return r.Stay.Host == r.n.s.engine.Self.Site }

func (r *replica) outranked() bool { return r.n.entry.NewestStay().After(r.Stay.Counter) }

// barred reports whether the store may have lost votes that it gave in this stay.
func (r *replica) barred() bool { return !r.Stay.Counter.After(r.n.entry.Refused()) }

func (r *replica) Advance() {
	s, n := r.n.s, r.n
	r.Learn(n.entry.Pointers().Newest())
	acting := !n.entry.Over(r.birth) && !r.outranked() && !r.barred()
	if acting {
		r.tick()
		r.Member.Advance()
	}
	r.release()
	if r.agent != nil && (!acting || !r.Leading() || r.stage == nil) {
		r.dismiss()
	}
	if n.entry.Present() && !r.hosts() {
		n.entry.MigrateAgent()
		n.Note()
	}
	if r.finish() {
		return
	}
	if acting && r.Leading() {
		r.lead()
	}
	r.contend(acting)
	if acting {
		r.retire()
		r.Member.Advance()
		r.tick()
	}
	r.record(acting)
	if n.entry.Creating() {
		s.engine.Touch(n)
	}
}

func (r *replica) tick() {
	s := r.n.s
	switch {
	case !r.Waiting():
		r.tickAt = time.Time{}
		return
	case r.tickAt.IsZero():
	case s.engine.Reached(r, r.tickAt):
		r.Tick()
	default:
		return
	}
	r.tickAt = s.engine.Now().Add(s.engine.Timing.Resend / 2)
	s.engine.WakeAt(r, r.tickAt)
}

// poll has the replica ask some members afresh what they have, until they answer.
func (r *replica) poll(sites ...addmemory.Site) {
	for _, site := range sites {
		r.Doubt(site)
	}
	r.n.Replica.Unsure, r.Polling = true, true
	r.n.Note()
	r.n.s.engine.Touch(r)
}

// record notes what the replica must know when it is next loaded.
func (r *replica) record(acting bool) {
	n, boot := r.n, uint64(0)
	if acting && r.Leading() {
		boot = n.s.engine.Boot()
	}
	r.Polling = !r.Informed() && (n.Replica.Unsure || boot != 0 && !r.Waiting())
	if n.Replica.Boot != boot || n.Replica.Unsure != r.Polling {
		n.Replica.Boot, n.Replica.Unsure = boot, r.Polling
		n.Note()
		n.s.engine.Touch(r)
	}
	if r.Established && !r.hosts() && r.Stay.Counter == r.waitingFor {
		r.waiting = nil
	}
}

// finish drops a replica that is no longer needed, and reports whether it did.
func (r *replica) finish() bool {
	s, n := r.n.s, r.n
	if !r.outranked() {
		r.outrankedAt = time.Time{}
	} else if r.outrankedAt.IsZero() {
		r.outrankedAt = s.engine.Now()
	}
	switch {
	case r.Stay.Final && !r.barred():
		n.entry.LearnEnd(directory.Tombstone{Birth: r.birth, Site: r.Stay.Host, Lost: r.gaveUp()})
		n.entry.Publish(r.Stay.Former...)
		return r.inter()
	case n.entry.Over(r.birth):
		return r.inter()
	case r.Established && !r.Stay.Includes(s.engine.Self.Site):
		n.entry.Adopt(addmemory.Memory{{Site: r.Stay.Host, Counter: r.Stay.Counter}})
	case !r.outranked():
		return false
	case r.barred() && !r.superseded.After(r.Stay.Counter):
		// If other stores are older copies too, that stay may be nowhere, and this the
		// last of the agent.
		if !n.CannotCommit() {
			n.entry.Doubt()
		}
		return false
	case r.forked(n.entry.NewestStay()):
		r.testify()
	case !s.engine.Reached(r, r.outrankedAt.Add(s.engine.Timing.ResendMax)):
		// If the site is in the later group too, this spares it a whole copy.
		return false
	}
	r.drop()
	return true
}

func (r *replica) gaveUp() bool {
	header, err := wire.HeaderFormat.Decode(r.Part(headerKey))
	return err == nil && header.GaveUp
}

// inter drops the replica of an agent that has ended. At its last host, its
// remains go on as those of any other agent.
func (r *replica) inter() bool {
	s, n := r.n.s, r.n
	last := r.hosts() && !r.barred() && (r.Stay.Final || r.Next != nil && r.Next.Final)
	grave, found := n.entry.Tombstone(r.birth)
	if last && !found && !r.consult() {
		return false
	}
	if r.Stay.Guarded && n.Replica.Boot == s.engine.Boot() && r.Next == nil && !r.Stay.Final {
		r.testify()
	}
	var remains *agent
	if last = last && grave.Site == s.engine.Self.Site; last || grave.Lost && r.Stay.Guarded && !r.barred() {
		remains = r.revive()
	}
	switch r.drop(); {
	case remains == nil:
	case last:
		remains.outlast(r.Stay)
	case len(remains.outcomes) > 0:
		// Its home may have a backup that counts these steps as done.
		remains.bequeath()
	}
	return true
}

// forked reports whether this host may have given receipts for steps that a later
// stay lacks. A takeover of this very stay has them all, as every guard had. The
// healing of a partition often finds the host between two stays, as it takes its
// guards back, and then a takeover of either has them.
func (r *replica) forked(later addmemory.Counter) bool {
	inherits := protect.Descends(later, r.Stay.Counter) ||
		r.Next != nil && protect.Descends(later, r.Next.Counter) ||
		!r.Established && protect.Descends(later, r.Stay.Parent)
	return r.hosts() && !r.barred() && (r.Stay.Guarded && !inherits || protect.Overrules(later, r.Stay.Counter))
}

// testify keeps the state of the losing side of a fork, and what it had yet to deliver.
func (r *replica) testify() {
	s := r.n.s
	a := r.revive()
	if a == nil {
		return
	}
	if !a.ended() {
		s.engine.Counters.Forks++
		s.letters.Add(a.testament("forked: the copy on peer " + s.roster.Name(s.engine.Self.Site) + " was stopped, and may have steps that the other lacks"))
	}
	a.returnForked()
}

func (r *replica) drop() {
	s, n := r.n.s, r.n
	changes := r.Parts()
	for i := range changes {
		changes[i].Value = nil
	}
	r.Save(changes)
	// Having forgotten its votes, the site must not be drawn into that stay again.
	n.entry.Refuse(r.Stay.Counter)
	n.entry.Remember(r.Stay.Counter)
	r.contest.end(s, nil)
	r.stage.abandon()
	n.replica, n.Replica = nil, nil
	s.engine.Retire(r)
	n.entry.Moved()
}

// busy reports whether a restart, or a peer's return, must wake the replica.
func (r *replica) busy() bool {
	return !r.Established || r.Next != nil || r.n.Replica.Unsure || r.outranked() || r.n.entry.Over(r.birth) ||
		!r.Stay.Includes(r.n.s.engine.Self.Site) || r.Leaderless()
}

// active reports whether the replica must stay in memory.
func (r *replica) active() bool {
	if r.outranked() || r.n.entry.Over(r.birth) || r.n.s.roster.Phase() == members.Leaving || r.contest.active() {
		return true
	}
	return !r.barred() && (r.Waiting() || r.Leading() && (r.agent == nil || !r.turn.IsZero() || r.awaitsGuard() || !r.Stable() || r.agent.unsent()))
}

// halted reports whether the group, as far as this member can tell, has no majority.
func (r *replica) halted() bool {
	return r != nil && !r.outranked() && (r.barred() || !r.Viable())
}

// detains reports whether a batch should wait here for a new host.
func (r *replica) detains(birth uint64, deadEnd bool) bool {
	return r != nil && r.birth == birth && !r.outranked() && !r.barred() && (r.hosts() || deadEnd)
}

// founding reports whether a new agent's witnesses have yet to store it. A majority
// would not do: the agent could not yet afford the failure that it was spawned for.
func (r *replica) founding() bool {
	return r != nil && r.Stay.Parent.Birth == 0 && (!r.Established || !r.Complete())
}
