package registry

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
)

// propose drives a ballot through the two phases of Paxos.
func (p *Proposer) propose() {
	n, views := p.entry, &p.entry.registry.views
	outdated := p.view != views.stamp() || p.electorate.Orphaned() && views.settled()
	if p.phase != balloting && outdated {
		p.enter(balloting)
	}
	if p.phase == balloting {
		if !views.known() || !n.engine.Reached(p, p.retry.At) {
			return
		}
		p.beginBallot()
	}
	if !p.electorate.Enough(n.roster.Alive) {
		p.interrupt(n.registry.noMajority(n.unit.Name, p.electorate.Sites))
		return
	}
	if !n.engine.Due(p, &p.retry) {
		return
	}
	frame := &wire.Propose{Name: n.unit.Name, View: p.view, Ballot: p.ballot}
	if p.phase == accepting {
		frame.Claim = new(p.claim)
	}
	for _, site := range p.electorate.Sites {
		if !p.voted(site) {
			n.engine.Send(p.bid.Gate, site, frame)
		}
	}
}

func (p *Proposer) beginBallot() {
	n, promised := p.entry, p.proposal.Seen.Promised
	// What an earlier ballot heard may have expired since.
	p.proposal.Seen, p.proposal.Known = directory.Acceptor{Promised: promised}, directory.Registration{}
	p.view, p.electorate = n.registry.views.stamp(), n.registry.views.electorate(n.unit.Name)
	highest := max(p.ballot.Round, promised.Round, n.stored.Acceptor.Promised.Round, n.registry.highRound)
	p.ballot = directory.Ballot{Round: highest + 1, Nonce: n.engine.Nonce()}
	p.enter(preparing)
}

func (p *Proposer) voted(site addmemory.Site) bool {
	_, voted := p.votes[site]
	return voted
}

// ReceiveVote takes a registrar's answer to either phase.
func (n *Entry) ReceiveVote(from addmemory.Site, f *wire.Vote) {
	for _, p := range n.proposers {
		voting := p.phase == preparing || p.phase == accepting
		if voting && p.ballot == f.Ballot && p.view == f.View {
			p.count(from, f)
			return
		}
	}
}

func (p *Proposer) count(from addmemory.Site, f *wire.Vote) {
	registry, proposal := p.entry.registry, &p.proposal
	proposal.Seen.Merge(f.Acceptor)
	proposal.Known.Merge(f.Registration)
	proposal.Floor = max(proposal.Floor, f.Floor)
	p.bid.Mailed = p.bid.Mailed || f.Mail
	registry.highRound = max(registry.highRound, f.Floor)
	switch {
	case p.phase == preparing && f.Acceptor.Promised == p.ballot, f.Acceptor.Accepted == p.ballot:
		p.votes[from] = true
	case f.Acceptor.Promised.After(p.ballot):
		p.votes[from] = false
	}
	if p.electorate.Majority(p.voted) {
		p.decide()
	}
}

// decide acts on the answers of a majority.
func (p *Proposer) decide() {
	n, known, seen := p.entry, &p.proposal.Known, p.proposal.Seen.Claim
	_, lost := known.Loss()
	switch {
	case known.Born.ID == p.bid.ID:
		p.claim = known.Born
		p.notePutToVote()
		p.enter(creating)
	case p.mayHaveLapsed():
		p.refuse(fault.New(fault.Unavailable, "the name %q may have been used and freed since", n.unit.Name))
	case known.Live():
		p.finish(nil, fault.New(fault.NameTaken, "an agent named %q exists; stop it or choose another name", n.unit.Name))
	case lost && p.bid.Implicit && p.bid.PutToVote == 0:
		n.learn(*known)
		p.finish(nil, n.Absence())
	case !p.electorate.Majority(func(site addmemory.Site) bool { return p.votes[site] }):
		p.giveWay()
	case p.phase == accepting:
		p.enter(creating)
	case seen.ID == p.bid.ID && seen.Birth <= known.Ended():
		// Another proposer finished ours, and the agent has already come and gone.
		p.succeed(seen)
	default:
		p.claim = p.proposal.Choose(p.ownClaim())
		if p.claim.ID == p.bid.ID {
			p.notePutToVote()
		}
		p.enter(accepting)
	}
}

// mayHaveLapsed reports whether our claim may have been chosen, and its agent have ended
// so long ago that the registrars cannot say so.
func (p *Proposer) mayHaveLapsed() bool {
	voted, born := p.bid.PutToVote, p.proposal.Known.Born.Birth
	erased := p.proposal.Floor >= voted && max(born, p.proposal.Seen.Claim.Birth) < voted
	return voted != 0 && (born > voted || erased)
}

// giveWay pauses at random, for longer with each round, so that one of the rivals finishes.
func (p *Proposer) giveWay() {
	e := p.entry.engine
	p.enter(balloting)
	p.outbid++
	p.retry.At = e.After(e.Jitter(min(e.Timing.Resend/16<<min(p.outbid, 8), e.Timing.ResendMax)))
}

func (p *Proposer) notePutToVote() {
	p.bid.PutToVote = p.claim.Birth
	if p.bid.OnPutToVote != nil {
		p.bid.OnPutToVote(p.claim.Birth)
	}
}

func (p *Proposer) ownClaim() directory.Claim {
	n, known, departed := p.entry, &p.proposal.Known, p.entry.roster.Departed()
	lastBirthUnknown := known.Ended() > known.Born.Birth || departed >= n.engine.Self.N
	mailed := p.bid.Mailed || lastBirthUnknown || wire.SpawnOf(known.Born).MayHaveMail()
	spawn := wire.Spawn{Spec: p.bid.Spec, Policy: p.bid.Policy, Mailed: mailed, Imported: p.bid.Imported}
	if loss, lost := known.Loss(); lost && spawn.Imported {
		spawn.Loss = loss
	}
	return directory.Claim{
		// Members that left may have taken the only record of a birth along.
		Birth: uint64(departed) << 32,
		ID:    p.bid.ID, Origin: p.origin,
		Backups: n.roster.Backups(n.unit.Name, p.origin, p.bid.Policy.Size, p.bid.Transient),
		Spec:    string(wire.SpawnFormat.Encode(&spawn)),
	}
}
