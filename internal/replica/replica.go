package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// The keys of the parts that only a protected agent has.
const (
	claimKey  = string(wire.ClaimPart)
	headerKey = string(wire.HeaderPart)
)

// replica is this site's copy of a protected agent. It is the protect.Env of its member.
type replica struct {
	engine.Slot
	*name
	seat  *Seat
	birth uint64
	// prefix begins the keys of its parts.
	prefix, versionKey []byte
	stored             *wire.Replica
	member             *protect.Member
	// steady is set while it leads a whole group, and nothing but steps and their votes has
	// happened since it last advanced.
	steady bool
	// saved opens once the store has its last changes.
	saved engine.Gate
	// unvoted is a version that it has appended, until the member is told that that is synced.
	unvoted protect.Version
	// The next three are for a large one.
	unsynced []unsynced
	outgoing []*outgoing
	opening  *opening

	// agent runs while the member leads. stay outlasts it, until that is closed.
	agent *host.Agent
	stay  *stay
	// waiting is the messages that go along to the stay waitingFor.
	waiting    []router.Batch
	waitingFor addmemory.Counter
	// failedAt is the time of day at which the agent last went on here after a failure.
	failedAt time.Time

	// tickedAt is when the member began to wait, or was last ticked, and tickFor the
	// length of a tick at that time.
	tickedAt time.Time
	tickFor  time.Duration
	// outrankedAt is when a later stay was first heard of.
	outrankedAt time.Time
	// superseded is a later stay that another site is known to have.
	superseded addmemory.Counter
	election   election
	// lookup is the round in which it has asked after a host that has left.
	lookup uint64
	// refused is the last ballot that this member would not promise.
	refused protect.Ballot

	// turn is when it may mend its group, if it waits to.
	turn time.Time
	// retry paces a request to be replaced, or at the host the renewing of a stay.
	retry engine.Backoff
	// unfit has the sites that could not store the code, and when to try each again.
	unfit map[addmemory.Site]time.Time
}

// open takes up a replica, with its parts in the store, or begins one.
func (s *Seat) open(stored *wire.Replica, birth uint64) {
	r := s.newReplica(stored, birth)
	parts, partial := map[string][]byte{}, false
	if stored.Stay.Host != 0 {
		parts, partial = r.readParts()
	}
	s.install(r, parts, partial)
}

func (s *Seat) newReplica(stored *wire.Replica, birth uint64) *replica {
	key := s.unit.Name
	return &replica{name: &s.name, seat: s, birth: birth, prefix: wire.PartsPrefix(key, birth), versionKey: []byte(wire.VersionKey(key)), stored: stored}
}

func (s *Seat) install(r *replica, parts map[string][]byte, partial bool) {
	stored := r.stored
	r.member = protect.Open(s.engine.Self, r, &stored.State, parts, stored.Boot == s.engine.Boot())
	r.member.Large, r.member.Feed, r.member.Partial = r, r, partial
	if stored.Unsure {
		r.member.Polling = true
		for _, site := range stored.Stay.Group() {
			r.member.Doubt(site)
		}
	}
	s.replica = r
	s.engine.Touch(r)
}

func (r *replica) Alive(site addmemory.Site) bool { return r.roster.Alive(site) && !r.benched(site) }

func (r *replica) CanHost() bool {
	return r.roster.Phase() == members.Serving && r.all.code.Find(r.stored.Kind, 0).Err == nil
}

func (r *replica) Save(changes []protect.Change) {
	r.stored.Kind = cmp.Or(kindIn(changes), r.stored.Kind)
	r.unit.Save()
	r.saveParts(changes)
}

// SaveVersion implements protect.Feed. It spares the name's record, which is many times larger.
func (r *replica) SaveVersion(changes []protect.Change) {
	if slices.ContainsFunc(changes, func(c protect.Change) bool { return c.Key == headerKey }) {
		r.Save(changes)
	} else {
		r.engine.Write(engine.Write{Key: r.versionKey, Value: wire.VersionFormat.Encode(&r.member.Version)})
		r.engine.Shut(r.unit.Gate())
		r.saveParts(changes)
	}
	if r.hosts() {
		// The agent's timers decide the name's alarm.
		r.unit.MarkDirty()
		r.unvoted = r.member.Version
	}
}

// vote counts the host's own vote once it is due, and until then has the task wait for it.
func (r *replica) vote(t engine.Task) {
	if r.unvoted != (protect.Version{}) && r.engine.Passed(t, r.saved) {
		r.member.Stored(r.engine.Self.Site, r.unvoted)
		r.unvoted = protect.Version{}
	}
}

func (r *replica) saveParts(changes []protect.Change) {
	if len(changes) > 0 {
		r.agents.Incoming.Yield(r.birth)
	}
	for _, c := range changes {
		r.engine.Write(engine.Write{Key: engine.PartKey(r.engine, r.unit.Name, r.birth, c.Key), Value: c.Value})
		r.engine.Charge(len(r.prefix) + len(c.Key) + len(c.Value))
	}
	r.saved = *r.unit.Gate()
	r.track(changes)
}

// kindIn is the kind that some changes give an agent, or "".
func kindIn(changes []protect.Change) string {
	if header := decodeChange(changes, headerKey, wire.HeaderFormat); header != nil {
		return header.Kind
	}
	return ""
}

// decodeChange gives nil unless the changes set the key to a value that can be read.
func decodeChange[T any](changes []protect.Change, key string, format wire.Format[T]) *T {
	i := slices.IndexFunc(changes, func(c protect.Change) bool { return c.Key == key })
	if i < 0 {
		return nil
	}
	value, _ := format.Decode(changes[i].Value)
	return value
}

func (r *replica) Send(to addmemory.Site, m protect.Message) {
	r.engine.Send(r.unit.Gate(), to, r.frame(to, m))
}

func (r *replica) Rush(to addmemory.Site, m protect.Message) { r.engine.Send(nil, to, r.frame(to, m)) }

func (r *replica) frame(to addmemory.Site, message protect.Message) (frame wire.Frame) {
	switch m := message.(type) {
	case *protect.Copy:
		f := &wire.Replicate{Name: r.unit.Name, Copy: *m}
		if to == m.Stay.Host && m.Stay.Counter == r.waitingFor {
			// Once only: should they be lost, their senders still have them.
			f.Waiting, r.waiting = r.waiting, nil
		}
		if m.Staged {
			f.Staged, _ = r.outgoingTo(to).sender.Staged()
		}
		frame = f
	case *protect.Prepare:
		frame = &wire.Prepare{Name: r.unit.Name, Prepare: *m}
	case *protect.Status:
		frame = &wire.Standing{Name: r.unit.Name, Status: *m, Retiring: r.all.sayRetiring()}
	}
	return frame
}

func (r *replica) counter() addmemory.Counter { return r.member.Stay.Counter }

func (r *replica) hosts() bool { return r.member.Stay.Host == r.engine.Self.Site }

func (r *replica) included() bool { return r.member.Stay.Includes(r.engine.Self.Site) }

// outranked reports whether the directory knows of a later stay, which is therefore established.
func (r *replica) outranked() bool { return r.entry.Outranks(r.counter()) }

// withdrawn reports whether the store may have lost votes that it gave in this stay.
func (r *replica) withdrawn() bool { return r.entry.Refuses(r.counter()) }

func (r *replica) current() bool { return !r.outranked() && !r.withdrawn() }

func (r *replica) halted() bool { return !r.outranked() && (r.withdrawn() || !r.member.Viable()) }

// wake has the replica advanced.
func (r *replica) wake() {
	r.steady = false
	r.engine.Touch(r)
}

// proceed is wake after a step, or a vote for one.
func (r *replica) proceed() {
	if r.steady {
		r.engine.Touch(r.stay)
	} else {
		r.wake()
	}
}

// Advance implements engine.Task.
func (r *replica) Advance() {
	m := r.member
	r.steady = false
	r.vote(r)
	m.Learn(r.entry.Pointers().Newest())
	r.entry.NoteLevel(r.counter(), m.Stay.Level(), false)
	acting := !r.entry.Over(r.birth) && r.current()
	if acting {
		r.tick()
		m.Advance()
	}
	r.releaseOutputs()
	r.expireOutgoing()
	if leads := acting && m.Leading() && r.stay != nil; r.agent != nil && !leads {
		r.dismiss()
	}
	if r.entry.Present() && !r.hosts() {
		r.entry.MigrateAgent()
		r.unit.Note()
	}
	if r.dropIfNeedless() {
		return
	}
	if acting && m.Leading() {
		r.lead()
	}
	if r.Retired() {
		return
	}
	r.contend(acting)
	if acting {
		r.askToBeReplaced()
		r.askAfterHost()
		m.Advance()
		r.tick()
	}
	r.vote(r)
	r.noteProgress(acting && m.Leading())
	if r.entry.Creating() {
		r.unit.Touch()
	}
	r.steady = acting && r.agent != nil && m.Steady() && !r.preoccupied() && r.whole()
}

func (r *replica) preoccupied() bool {
	return r.stored.Unsure || r.election.active() || len(r.outgoing) > 0 || r.entry.Creating()
}

// tick has the member repeat what it waits for.
func (r *replica) tick() {
	e := r.engine
	switch {
	case !r.member.Waiting() || r.member.Steady():
		r.tickedAt = time.Time{}
		return
	case r.tickedAt.IsZero():
	case e.Reached(r, r.tickedAt.Add(max(r.tickFor, r.all.tickLength()))):
		r.member.Tick()
	default:
		return
	}
	r.tickedAt, r.tickFor = e.Now(), r.all.tickLength()
	e.WakeAt(r, e.After(r.tickFor))
}

func (all *Replicas) tickLength() time.Duration {
	return (all.engine.Timing.Resend + all.engine.Crowding()) / 2
}

// poll has the replica ask some members afresh what they have, until they answer.
func (r *replica) poll(sites ...addmemory.Site) {
	for _, site := range sites {
		r.member.Doubt(site)
	}
	r.stored.Unsure, r.member.Polling = true, true
	r.unit.Note()
	r.wake()
}

// noteProgress notes what the replica must know when it is next loaded.
func (r *replica) noteProgress(leading bool) {
	m, boot := r.member, uint64(0)
	if leading {
		boot = r.engine.Boot()
	}
	m.Polling = !m.Informed() && (r.stored.Unsure || leading && !m.Waiting())
	if r.stored.Boot != boot || r.stored.Unsure != m.Polling {
		r.stored.Boot, r.stored.Unsure = boot, m.Polling
		r.unit.Note()
		r.wake()
	}
	if m.Established && !r.hosts() && r.counter() == r.waitingFor {
		r.waiting = nil
	}
}

func (r *replica) active() bool {
	switch m := r.member; {
	case r.outranked() || r.entry.Over(r.birth) || r.all.leaving() || r.election.active():
		return true
	case !r.engine.IsOpen(r.saved):
		return true
	case r.withdrawn():
		return false
	case m.Waiting():
		return true
	case !m.Leading():
		return false
	default:
		mending := r.agent == nil || !r.turn.IsZero() || r.awaitsGuard()
		return mending || !m.Stable() || r.stay.unsent()
	}
}

func (r *replica) info() *wire.Info {
	stay := &r.member.Stay
	return &wire.Info{
		Name: r.unit.Name, Kind: r.stored.Kind, Protect: stay.Level(), Host: stay.Host, Counter: stay.Counter, Memory: stay.Memory,
		Witnesses: stay.Witnesses, Short: max(stay.Size-len(r.member.Sound()), 0),
	}
}
