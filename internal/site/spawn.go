package site

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// spawn is one attempt to start an agent. It needs no disk: if this site dies
// after its claim may have been chosen, the next spawn of the name finishes it.
type spawn struct {
	engine.Slot
	n *name
	wire.Spawn
	origin   addmemory.Site
	deadline time.Time
	// transient makes this site the last choice for a backup.
	transient bool
	// implicit is set if a message asked for it, and it must not replace an agent that was lost.
	implicit bool
	// call is set if a caller, not an agent, asked for it.
	call uint64
	// owner is set otherwise. Nothing may leave before its gate.
	owner *sender
	gate  *engine.Gate
	done  func(*wire.Info, *fault.Error)
	// interrupted is set if it ended for a reason that may pass.
	interrupted bool

	// declined is the sites that cannot run the agent, and refusal the last one's reason.
	declined []addmemory.Site
	refusal  *fault.Error
	// permits must be had before the ballot whose claim they are to create.
	permits map[addmemory.Site]uint64

	phase spawnPhase
	retry engine.Backoff

	directory.Proposal
	ballot     directory.Ballot
	view       uint64
	electorate directory.Electorate
	// votes is true for a registrar that agreed to this phase of this ballot.
	votes map[addmemory.Site]bool
	// lost counts the ballots in which a rival outbid us.
	lost int
	// claim is being voted on or created, and may be another spawner's.
	claim directory.Claim
	// exposed is the birth under which our own claim was put to a vote, if it was.
	exposed uint64
}

type spawnPhase uint8

const (
	offering spawnPhase = iota
	// balloting waits to begin a new ballot.
	balloting
	preparing
	accepting
	creating
)

func (n *name) startSpawn(intent wire.Spawn, deadline time.Time, done func(*wire.Info, *fault.Error)) *spawn {
	p := &spawn{n: n, Spawn: intent, deadline: deadline, done: done, permits: map[addmemory.Site]uint64{}}
	n.spawns = append(n.spawns, p)
	n.s.engine.Touch(p)
	return p
}

func (p *spawn) finish(info *wire.Info, err *fault.Error) {
	p.abandon()
	p.done(info, err)
}

func (p *spawn) abandon() {
	p.n.spawns = slices.DeleteFunc(p.n.spawns, func(q *spawn) bool { return q == p })
	p.n.s.engine.Retire(p)
}

func (p *spawn) enter(phase spawnPhase) {
	p.phase, p.retry, p.votes = phase, engine.Backoff{}, map[addmemory.Site]bool{}
	p.n.s.engine.Touch(p)
}

// giveUp ends a spawn that cannot go on for now.
func (p *spawn) giveUp(cause *fault.Error) {
	p.interrupted = true
	p.refuse(cause)
}

// refuse ends a spawn, saying whether it may have happened.
func (p *spawn) refuse(cause *fault.Error) {
	if p.exposed != 0 {
		cause = fault.New(fault.OutcomeUnknown, "the spawn may have taken effect, or may yet: %s", cause.Detail)
	}
	p.finish(nil, cause)
}

func (p *spawn) Advance() {
	s, n := p.n.s, p.n
	switch {
	case s.engine.Reached(p, p.deadline):
		p.giveUp(fault.New(fault.Unavailable, "agent %q was not started in time; check `fpnode peers`", n.key))
	case p.phase == offering:
		p.offer()
	case p.phase == creating:
		p.create()
	default:
		p.propose()
	}
}

// offer asks the origin first, so that a claim is not won for a peer that cannot
// run the agent.
func (p *spawn) offer() {
	s := p.n.s
	place := p.Spec.On
	if place == "" && s.roster.Phase() == members.Serving {
		place = s.roster.Name(s.engine.Self.Site)
	}
	var err error
	if p.Policy, err = s.roster.Policy(p.Spec); err != nil {
		p.interrupted = errors.Is(err, fault.Unavailable)
		p.refuse(fault.Of(err))
		return
	}
	switch p.origin, err = s.roster.Choose(p.n.key, cmp.Or(place, members.Anywhere), p.declined); {
	case p.origin == 0:
		p.refuse(cmp.Or(fault.Of(err), p.refusal))
	case !s.roster.Alive(p.origin):
		p.giveUp(fault.New(fault.Unavailable, "peer %s is not answering; restart it or choose another", s.roster.Name(p.origin)))
	case s.engine.Due(p, &p.retry):
		s.engine.Send(p.gate, p.origin, &wire.Offer{Name: p.n.key, ID: p.ID, Kind: p.Spec.Kind})
	}
}

func (p *spawn) receiveVerdict(from addmemory.Site, f *wire.Verdict) {
	switch {
	case p.phase == offering && from == p.origin && f.Refusal != nil:
		p.declined, p.refusal = append(p.declined, from), f.Refusal
		p.enter(offering)
	case p.phase == offering && from == p.origin:
		p.permits[from] = f.Permit
		p.enter(balloting)
	case p.phase != creating || from != p.claim.Origin || f.Refusal != nil:
	case p.Known.Born.ID == p.ID:
		// The origin has had time to forget it, so the registrars have long known.
		p.succeed(p.claim)
	case f.Permit != p.permits[from] || p.view != p.n.s.views.stamp():
		p.permits[from] = f.Permit
		p.enter(balloting)
	}
}

// create has the origin of the chosen claim start its agent.
func (p *spawn) create() {
	s, n, origin := p.n.s, p.n, p.claim.Origin
	switch {
	case s.roster.Left(origin) && p.claim.ID == p.ID:
		p.refuse(fault.New(fault.Unavailable, "peer %s has left the cluster", s.roster.Name(origin)))
	case s.roster.Left(origin):
		// An inquest finds out whether the agent got away in time.
		if p.claim.Birth > n.Registration.Born.Birth {
			n.register(directory.Registration{Born: p.claim})
			n.publish(nil)
		}
		if !n.Doubted && n.published() && s.engine.Due(p, &p.retry) {
			p.enter(balloting)
		}
		s.engine.WakeAt(p, s.engine.Now().Add(s.engine.Timing.Resend))
	case !s.roster.Alive(origin) && p.claim.ID != p.ID:
		p.finish(nil, fault.New(fault.NameTaken, "the name %q is granted to an agent on peer %s, which is not answering; restart or forget that peer",
			n.key, s.roster.Name(origin)))
	case s.engine.Due(p, &p.retry):
		create := &wire.Create{Name: n.key, Claim: p.claim, Spawn: p.ID, View: p.view}
		if p.Known.Born.Birth < p.claim.Birth {
			create.Permit = p.permits[origin]
		}
		s.engine.Send(nil, origin, create)
	}
}

func (p *spawn) propose() {
	s, n := p.n.s, p.n
	if p.phase != balloting && (p.view != s.views.stamp() || p.electorate.Orphaned() && s.views.settled()) {
		p.enter(balloting)
	}
	if p.phase == balloting {
		if !s.views.known() || !s.engine.Reached(p, p.retry.At) {
			return
		}
		// What an earlier ballot heard may have expired since.
		p.Seen, p.Known = directory.Acceptor{Promised: p.Seen.Promised}, directory.Registration{}
		p.view, p.electorate = s.views.stamp(), s.views.electorate(n.key)
		p.ballot = directory.Ballot{Round: max(p.ballot.Round, p.Seen.Promised.Round, n.Acceptor.Promised.Round, s.highRound) + 1, Nonce: s.engine.Nonce()}
		p.enter(preparing)
	}
	if !p.electorate.Enough(s.roster.Alive) {
		p.giveUp(s.noMajority(n.key, p.electorate.Sites))
		return
	}
	if !s.engine.Due(p, &p.retry) {
		return
	}
	frame := &wire.Propose{Name: n.key, View: p.view, Ballot: p.ballot}
	if p.phase == accepting {
		frame.Claim = new(p.claim)
	}
	for _, site := range p.electorate.Sites {
		if _, voted := p.votes[site]; !voted {
			s.engine.Send(p.gate, site, frame)
		}
	}
}

func (n *name) receiveVote(from addmemory.Site, f *wire.Vote) {
	for _, p := range n.spawns {
		if p.ballot == f.Ballot && p.view == f.View && (p.phase == preparing || p.phase == accepting) {
			p.receiveVote(from, f)
			return
		}
	}
}

func (p *spawn) receiveVote(from addmemory.Site, f *wire.Vote) {
	p.Seen.Merge(f.Acceptor)
	p.Known.Merge(f.Registration)
	p.Floor, p.Mailed = max(p.Floor, f.Floor), p.Mailed || f.Mail
	p.n.s.highRound = max(p.n.s.highRound, f.Floor)
	outbid := f.Acceptor.Promised.After(p.ballot)
	switch {
	case p.phase == preparing && f.Acceptor.Promised == p.ballot, f.Acceptor.Accepted == p.ballot:
		p.votes[from] = true
	case outbid:
		p.votes[from] = false
	}
	agreed := p.electorate.Majority(func(site addmemory.Site) bool { return p.votes[site] })
	heard := p.electorate.Majority(func(site addmemory.Site) bool { _, voted := p.votes[site]; return voted })
	born := p.Known.Born
	_, lost := p.Known.Loss()
	switch {
	case !heard:
	case born.ID == p.ID:
		p.claim = born
		p.expose()
		p.enter(creating)
	case p.exposed != 0 && (born.Birth > p.exposed || p.Floor >= p.exposed && max(born.Birth, p.Seen.Claim.Birth) < p.exposed):
		p.refuse(fault.New(fault.Unavailable, "the name %q may have been used and freed since", p.n.key))
	case p.Known.Live():
		p.finish(nil, fault.New(fault.NameTaken, "an agent named %q exists; stop it or choose another name", p.n.key))
	case lost && p.implicit && p.exposed == 0:
		p.n.learn(p.Known)
		p.finish(nil, p.n.absence())
	case !agreed:
		// A random pause, longer with each round, lets one of the rivals finish.
		s := p.n.s
		p.enter(balloting)
		p.lost++
		p.retry.At = s.engine.Now().Add(s.engine.Jitter(min(s.engine.Timing.Resend/16<<min(p.lost, 8), s.engine.Timing.ResendMax)))
	case p.phase == accepting:
		p.enter(creating)
	case p.Seen.Claim.ID == p.ID && p.Seen.Claim.Birth <= p.Known.Ended():
		// Another spawner finished ours, and the agent has already come and gone.
		p.succeed(p.Seen.Claim)
	default:
		if p.claim = p.Choose(p.mine()); p.claim.ID == p.ID {
			p.expose()
		}
		p.enter(accepting)
	}
}

func (p *spawn) expose() {
	if p.exposed = p.claim.Birth; p.owner != nil {
		p.owner.claim(p.exposed)
	}
}

// mine is our own claim.
func (p *spawn) mine() directory.Claim {
	s := p.n.s
	departed := s.roster.Departed()
	unknown := p.Known.Ended() > p.Known.Born.Birth || departed >= s.engine.Self.N
	mailed := p.Mailed || unknown || hadMailbox(p.Known.Born)
	return directory.Claim{
		// Members that left may have taken the only record of a birth along.
		Birth: uint64(departed) << 32,
		ID:    p.ID, Origin: p.origin, Backups: s.roster.Backups(p.n.key, p.origin, p.Policy.Size, p.transient),
		Spec: string(wire.SpawnFormat.Encode(&wire.Spawn{Spec: p.Spec, Policy: p.Policy, Mailed: mailed})),
	}
}

func (n *name) receiveCreated(f *wire.Created) {
	for _, p := range slices.Clone(n.spawns) {
		if p.phase != creating || p.claim.Birth != f.Claim.Birth {
			continue
		}
		n.learn(directory.Registration{Born: f.Claim})
		n.hint(f.Claim.Initial(n.s.engine.Self.N))
		if f.Claim.ID == p.ID {
			p.succeed(f.Claim)
		} else {
			p.enter(balloting)
		}
	}
}

func (p *spawn) succeed(claim directory.Claim) {
	initial := claim.Initial(p.n.s.engine.Self.N)
	p.finish(&wire.Info{
		Name: p.n.key, Kind: p.Spec.Kind, Protect: p.Spec.Protect,
		Host: claim.Origin, Counter: initial.Newest(), Memory: initial[1:], Witnesses: protect.First(p.Policy, initial).Witnesses,
	}, nil)
}
