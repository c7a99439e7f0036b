package directory

import "cmp"

// Ballot orders the attempts to claim one name.
type Ballot struct {
	Round uint64
	// Nonce is drawn afresh for each attempt, so a spawner needs no disk.
	Nonce uint64
}

// After reports whether b outranks c.
func (b Ballot) After(c Ballot) bool {
	return cmp.Or(cmp.Compare(b.Round, c.Round), cmp.Compare(b.Nonce, c.Nonce)) > 0
}

// Acceptor is a registrar's Paxos state for one name. One register serves all
// of the name's births: a claim may replace another only once that has ended.
type Acceptor struct {
	Promised Ballot
	// Claim was accepted under the ballot Accepted.
	Accepted Ballot
	Claim    Claim
}

// Prepare promises to accept nothing under a ballot below b, if it still can.
func (a *Acceptor) Prepare(b Ballot) bool {
	if a.Promised.After(b) {
		return false
	}
	a.Promised = b
	return true
}

// Accept votes for c, unless that would break a promise.
func (a *Acceptor) Accept(b Ballot, c Claim) bool {
	if !a.Prepare(b) {
		return false
	}
	a.Accepted, a.Claim = b, c
	return true
}

// Merge takes on another registrar's promise and vote, where they are later.
func (a *Acceptor) Merge(other Acceptor) {
	a.Prepare(other.Promised)
	if other.Accepted.After(a.Accepted) {
		a.Accepted, a.Claim = other.Accepted, other.Claim
	}
}

// Proposal gathers what a spawner hears from the registrars.
type Proposal struct {
	// Seen is the merger of their states.
	Seen Acceptor
	// Known is the merger of their registrations.
	Known Registration
	// Floor is not below any birth that they have forgotten.
	Floor uint64
}

// Choose is the claim to put to the vote once a majority has promised and no
// live agent is known: one that may have been chosen already, or else mine,
// under a new birth above the one that it has.
func (p *Proposal) Choose(mine Claim) Claim {
	if p.Seen.Claim.Birth > p.Known.Ended() {
		return p.Seen.Claim
	}
	mine.Birth = max(mine.Birth, p.Known.Ended(), p.Floor) + 1
	return mine
}
