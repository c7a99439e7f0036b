package registry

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

// Bid is a wish to start an agent under a name.
type Bid struct {
	wire.Spawn
	Deadline time.Time
	// Transient makes this site the last choice for a backup.
	Transient bool
	// Implicit is set if a message asked for it. It then replaces no agent that was lost.
	Implicit bool
	// Importer is set if Imported is.
	Importer Importer
	// Call is set if a caller asked for it, who may cancel it.
	Call uint64

	// The next three are for an agent's bid, which outlives this site. Nothing leaves
	// before Gate. OnPutToVote is told of the birth that is about to be put to a vote, and
	// PutToVote is the last that it was told of.
	Gate        *engine.Gate
	OnPutToVote func(birth uint64)
	PutToVote   uint64

	// Done takes the outcome, unless the proposer is abandoned.
	Done func(*wire.Info, *fault.Error)
}

// Proposer carries out one bid. It needs no disk: if this site dies after its claim may
// have been chosen, the next proposer of the name finishes it.
type Proposer struct {
	engine.Slot
	entry *Entry
	bid   Bid
	// interrupted is set if it ended for a reason that may pass.
	interrupted bool

	origin addmemory.Site
	// declined is the sites that cannot run the agent, and refusal the last one's reason.
	declined []addmemory.Site
	refusal  *fault.Error
	// permits must be had before the ballot whose claim they are to create.
	permits map[addmemory.Site]uint64

	phase phase
	retry engine.Backoff

	proposal   directory.Proposal
	ballot     directory.Ballot
	view       uint64
	electorate directory.Electorate
	// votes is true for a registrar that agreed to this phase of this ballot.
	votes map[addmemory.Site]bool
	// outbid counts the ballots that a rival has won.
	outbid int
	// claim is being voted on or created, and may be another proposer's.
	claim directory.Claim
}

type phase uint8

const (
	offering phase = iota
	// balloting waits to begin a new ballot.
	balloting
	preparing
	accepting
	creating
)

// Propose starts on a bid.
func (n *Entry) Propose(bid Bid) *Proposer {
	p := &Proposer{entry: n, bid: bid, permits: map[addmemory.Site]uint64{}}
	n.proposers = append(n.proposers, p)
	n.engine.Touch(p)
	return p
}

// Cancel brings the deadline of a caller's bid forward to now.
func (n *Entry) Cancel(call uint64) {
	for _, p := range n.proposers {
		if p.bid.Call == call {
			p.bid.Deadline = n.engine.Now()
			n.engine.Touch(p)
		}
	}
}

// Interrupted reports whether the bid has failed for a reason that may pass.
func (p *Proposer) Interrupted() bool { return p.interrupted }

// Abandon ends the bid without an outcome.
func (p *Proposer) Abandon() {
	n := p.entry
	n.proposers = slices.DeleteFunc(n.proposers, func(q *Proposer) bool { return q == p })
	n.engine.Retire(p)
}

func (p *Proposer) finish(info *wire.Info, err *fault.Error) {
	p.Abandon()
	p.bid.Done(info, err)
}

func (p *Proposer) succeed(claim directory.Claim) {
	initial, spec := claim.Initial(p.entry.engine.Self.N), &p.bid.Spec
	witnesses := protect.First(p.bid.Policy, initial).Witnesses
	p.finish(&wire.Info{
		Name: p.entry.unit.Name, Kind: spec.Kind, Protect: spec.Protect,
		Host: claim.Origin, Counter: initial.Newest(), Memory: initial[1:], Witnesses: witnesses,
		Short: p.bid.Policy.Size - len(slices.DeleteFunc(slices.Clone(witnesses), p.entry.roster.Down)),
	}, nil)
}

// refuse ends a bid, saying whether it may have succeeded.
func (p *Proposer) refuse(cause *fault.Error) {
	if p.bid.PutToVote != 0 {
		cause = fault.New(fault.OutcomeUnknown, "the spawn may have taken effect, or may yet: %s", cause.Detail)
	}
	p.finish(nil, cause)
}

// interrupt ends a bid that cannot go on for now.
func (p *Proposer) interrupt(cause *fault.Error) {
	p.interrupted = true
	p.refuse(cause)
}

func (p *Proposer) enter(next phase) {
	p.phase, p.retry, p.votes = next, engine.Backoff{}, map[addmemory.Site]bool{}
	p.entry.engine.Touch(p)
}

// Advance implements engine.Task.
func (p *Proposer) Advance() {
	switch n := p.entry; {
	case n.engine.Reached(p, p.bid.Deadline):
		p.interrupt(fault.New(fault.Unavailable, "agent %q was not started in time; check `fpnode peers`", n.unit.Name))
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
func (p *Proposer) offer() {
	n, roster := p.entry, p.entry.roster
	place := p.bid.Spec.On
	if place == "" && roster.Phase() == members.Serving && !roster.Full(n.engine.Self.Site) {
		place = roster.Self().Name
	}
	var err error
	p.bid.Policy, err = roster.Policy(p.bid.Spec)
	if err != nil {
		p.interrupted = errors.Is(err, fault.Unavailable) || errors.Is(err, fault.DiskFull)
		p.refuse(fault.Of(err))
		return
	}
	p.origin, err = roster.Choose(n.unit.Name, cmp.Or(place, members.Anywhere), p.declined)
	switch {
	case (p.origin == 0 || roster.Down(p.origin)) && p.refusal != nil && p.refusal.Code == fault.DiskFull:
		// Full peers are the last of the living to be asked, and one of them would do.
		p.interrupt(p.refusal)
	case p.origin == 0:
		p.refuse(cmp.Or(fault.Of(err), p.refusal))
	case roster.Down(p.origin):
		p.interrupt(fault.New(fault.Unavailable, "peer %s is not answering; restart it or choose another", roster.Name(p.origin)))
	case n.engine.Due(p, &p.retry):
		n.engine.Send(p.bid.Gate, p.origin, &wire.Offer{Name: n.unit.Name, ID: p.bid.ID, Kind: p.bid.Spec.Kind})
	}
}

// ReceiveVerdict reports whether the verdict was for a proposer.
func (n *Entry) ReceiveVerdict(from addmemory.Site, f *wire.Verdict) bool {
	i := slices.IndexFunc(n.proposers, func(p *Proposer) bool { return p.bid.ID == f.ID })
	if i < 0 || f.Undecided() {
		return false
	}
	switch p := n.proposers[i]; {
	case p.phase == offering && from == p.origin:
		p.takeOfferVerdict(f)
	case p.phase == creating && from == p.claim.Origin && f.Refusal == nil:
		p.takeNewPermit(f.Permit)
	}
	return true
}

func (p *Proposer) takeOfferVerdict(f *wire.Verdict) {
	if f.Refusal != nil {
		p.declined, p.refusal = append(p.declined, p.origin), f.Refusal
		p.enter(offering)
		return
	}
	p.permits[p.origin] = f.Permit
	p.enter(balloting)
}

// takeNewPermit is for an origin that would not start the agent on the permit that it was shown.
func (p *Proposer) takeNewPermit(permit uint64) {
	switch origin := p.claim.Origin; {
	case p.proposal.Known.Born.ID == p.bid.ID:
		// The origin has had time to forget it, so the registrars have long known.
		p.succeed(p.claim)
	case permit != p.permits[origin] || p.view != p.entry.registry.views.stamp():
		p.permits[origin] = permit
		p.enter(balloting)
	}
}

// create has the origin of the chosen claim start its agent.
func (p *Proposer) create() {
	n, origin := p.entry, p.claim.Origin
	e, roster, ours := n.engine, n.roster, p.claim.ID == p.bid.ID
	switch {
	case roster.Left(origin) && ours:
		p.refuse(fault.New(fault.Unavailable, "peer %s has left the cluster", roster.Name(origin)))
	case roster.Left(origin):
		// A search finds out whether the agent got away in time.
		if p.claim.Birth > n.Born().Birth {
			n.register(directory.Registration{Born: p.claim})
			n.Publish()
		}
		if !n.stored.Doubted && n.Published() && e.Due(p, &p.retry) {
			p.enter(balloting)
		}
		e.WakeAt(p, e.After(e.Timing.Resend))
	case roster.Down(origin) && !ours:
		p.finish(nil, fault.New(fault.NameTaken, "the name %q is granted to an agent on peer %s, which is not answering; restart or forget that peer",
			n.unit.Name, roster.Name(origin)))
	case e.Due(p, &p.retry):
		create := &wire.Create{Name: n.unit.Name, Claim: p.claim, Spawn: p.bid.ID, View: p.view}
		if p.proposal.Known.Born.Birth < p.claim.Birth {
			create.Permit = p.permits[origin]
		}
		e.Send(nil, origin, create)
	}
}

// ReceiveCreated takes an origin's word that the agent of a claim runs.
func (n *Entry) ReceiveCreated(f *wire.Created) {
	for _, p := range slices.Clone(n.proposers) {
		if p.phase != creating || p.claim.Birth != f.Claim.Birth {
			continue
		}
		n.LearnBirth(f.Claim)
		n.hint(f.Claim.Initial(n.engine.Self.N))
		if f.Claim.ID == p.bid.ID {
			p.succeed(f.Claim)
		} else {
			p.enter(balloting)
		}
	}
}
