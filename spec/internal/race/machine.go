package race

import (
	"fmt"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

const (
	// raceSites is a group of three, whose host is site 1, and a site outside it.
	raceSites = 4
	raceN     = 2
	// patientTicks outlasts any wait for an answer.
	patientTicks = 20
)

// action is a kind of input. A Race bounds those before receive for the whole run.
type action uint32

const (
	appendStep action = iota
	move
	campaign
	// stall is the first half of a crash, and restart the second.
	stall

	receive
	// receiveSuspecting differs only for a Prepare: the host seems dead meanwhile.
	receiveSuspecting
	timeout
	doubt
	concede
	restart
	advance
)

// input is one thing that happens to a site. Its object is the site to move to,
// or the packet to receive.
type input struct {
	action action
	object id
}

// packet is a message, an update or an answer on its way, or else the directory's word of a stay.
type packet struct {
	from, to addmemory.Site
	message  protect.Message
	update   *protect.Update
	answer   *answer
	pointer  addmemory.Counter
}

// store is a replica as it is written.
type store struct {
	state protect.State
	parts map[string][]byte
}

// machine is one site: a real member, with a disk and a failure detector.
//
// A sync normally ends within the input that needs it, since a slow one looks to
// other sites like a slow network. But before a crash the disk stalls: the member goes
// on, and its rushed messages leave, while its saves and other messages are doomed.
type machine struct {
	self   directory.Self
	member *protect.Member
	fed    bool
	// suspect is set only within one input.
	suspect  addmemory.Site
	timeouts uint8

	written, synced store
	stalled         bool

	*output
}

// output is what one input has shown to the world.
type output struct {
	sent []packet
	// held awaits the sync.
	held []packet
	// queued is the sites that are due an update.
	queued []addmemory.Site
	// saved has the replica after each save.
	saved []store
	// decided is set if the site has counted the votes that closed a stay.
	decided bool
}

// newMachine starts a site at rest in the first stay.
func newMachine(r *Race, site addmemory.Site) *machine {
	m := &machine{self: directory.Self{Site: site, N: raceN}, fed: r.Updates, output: &output{}}
	claim := directory.Claim{Birth: 1, Origin: 1, Backups: []addmemory.Site{2, 3}}
	first := protect.First(protect.Policy{Size: raceN}, claim.Initial(raceN))
	if m.synced.parts = map[string][]byte{}; first.Includes(site) {
		m.synced.state = protect.State{Stay: first, Established: true, Version: first.Base}
	}
	m.boot(site == first.Host)
	return m
}

func (m *machine) boot(resumed bool) {
	m.written, m.stalled = m.synced, false
	m.member = protect.Open(m.self, m, new(m.synced.state), maps.Clone(m.synced.parts), resumed)
	if m.fed {
		m.member.Feed = m
	}
}

// Alive implements protect.Env.
func (m *machine) Alive(site addmemory.Site) bool { return site != m.suspect }

// CanHost implements protect.Env.
func (m *machine) CanHost() bool { return true }

// Save implements protect.Env.
func (m *machine) Save(changes []protect.Change) {
	m.written.state = *m.member.State
	m.saveParts(changes)
}

func (m *machine) saveParts(changes []protect.Change) {
	if len(changes) > 0 {
		m.written.parts = maps.Clone(m.written.parts)
	}
	for _, c := range changes {
		if m.written.parts[c.Key] = c.Value; c.Value == nil {
			delete(m.written.parts, c.Key)
		}
	}
	m.saved = append(m.saved, m.written)
}

// Send implements protect.Env.
func (m *machine) Send(to addmemory.Site, message protect.Message) {
	m.held = append(m.held, packet{from: m.self.Site, to: to, message: message})
}

// Rush implements protect.Env.
func (m *machine) Rush(to addmemory.Site, message protect.Message) {
	m.sent = append(m.sent, packet{from: m.self.Site, to: to, message: message})
}

// enabled lists the inputs that could come next, other than packets.
func (m *machine) enabled(r *Race) (inputs []input) {
	member, stay := m.member, m.member.Stay
	offer := func(a action, object id, possible bool) {
		if possible {
			inputs = append(inputs, input{a, object})
		}
	}
	if r.Onward || stay.Includes(m.self.Site) && stay.Parent.Birth == 0 {
		offer(appendStep, 0, member.Leading())
		offer(move, id(r.To), member.Leading() && r.To != stay.Host)
		offer(campaign, 0, stay.Includes(m.self.Site) && !member.Campaigning() && (stay.Host != m.self.Site || member.Leaderless()))
		offer(stall, 0, !m.stalled)
	}
	offer(timeout, 0, member.Waiting() && m.timeouts < r.Timeouts)
	offer(doubt, 0, r.Doubts && stay.Host != 0)
	offer(concede, 0, member.Campaigning())
	offer(restart, 0, m.stalled)
	offer(advance, 0, r.Batched)
	return inputs
}

// take applies an input. packets gives the meaning of its object.
func (m *machine) take(r *Race, in input, packets []packet) {
	member := m.member
	m.output = &output{}
	switch in.action {
	case appendStep:
		member.Append(m.step(), nil)
	case move:
		member.Append(m.step(), new(member.Stay.Moved(addmemory.Site(in.object), raceN, member.Present)))
	case campaign:
		member.Campaign(false)
	case concede:
		member.Concede()
	case stall:
		m.stalled = true
	case restart:
		m.boot(false)
	case timeout:
		m.timeouts++
		for _, site := range member.Stay.Witnesses {
			member.Lost(site)
		}
		for range patientTicks {
			member.Tick()
		}
	case doubt:
		for _, site := range member.Stay.Group() {
			member.Doubt(site)
		}
		member.Polling = true
	case receiveSuspecting:
		m.suspect = member.Stay.Host
		fallthrough
	case receive:
		m.deliver(&packets[in.object])
		m.suspect = 0
	case advance:
	}
	m.settle(!r.Batched || in.action == advance, r.Lagging)
	if r.Pointers && m.member.Leading() && m.member.Stay.Parent.Birth != 0 {
		for _, site := range slices.Concat(m.member.Stay.Witnesses, m.member.Stay.Former) {
			m.sent = append(m.sent, packet{from: m.self.Site, to: site, pointer: m.member.Stay.Counter})
		}
	}
}

func (m *machine) deliver(p *packet) {
	switch {
	case p.message != nil:
		m.member.Receive(p.from, p.message)
	case p.update != nil:
		m.takeUpdate(p.from, p.update)
	case p.answer == nil:
		m.member.Learn(p.pointer)
	case p.answer.votes:
		m.member.Stored(p.from, p.answer.version)
	default:
		m.member.Lost(p.from)
	}
}

// step adds a part named after the next version, so the parts spell out a history.
func (m *machine) step() []protect.Change {
	next := protect.Version{Seq: m.member.Version.Seq + 1, Author: m.member.Stay.Counter}
	return []protect.Change{{Key: describeVersion(next), Value: []byte{}}}
}

// settle advances and syncs until the site has nothing more to tell itself.
func (m *machine) settle(advancing, lagging bool) {
	for again := true; again; {
		if before := m.member.Stay.Counter; advancing {
			m.member.Advance()
			m.feed()
			m.decided = m.decided || m.member.Stay.Counter != before
		}
		held := m.held
		if m.held, again = nil, false; m.stalled {
			return
		}
		m.synced = m.written
		for _, p := range held {
			if p.to != m.self.Site || lagging {
				m.sent = append(m.sent, p)
				continue
			}
			m.deliver(&p)
			again = true
		}
	}
}

// phase is what the site has stored, but for what it can work out again.
type phase struct {
	written, synced protect.State
	stalled         bool
}

func (m *machine) phase() phase {
	p := phase{m.written.state, m.synced.state, m.stalled}
	p.written.Established, p.synced.Established = false, false
	return p
}

// identity is all that the site's future depends on.
func (m *machine) identity() []any {
	return []any{m.member, &m.written, &m.synced, m.stalled, m.timeouts}
}

func (p *packet) identity() []any { return []any{p, fmt.Sprintf("%T", p.message), p.message} }
