package directory_test

import (
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/directory"
)

func TestAcceptorKeepsItsPromise(t *testing.T) {
	low, middle, high := directory.Ballot{Round: 1, Nonce: 9}, directory.Ballot{Round: 2, Nonce: 1}, directory.Ballot{Round: 2, Nonce: 2}
	var a directory.Acceptor
	for range 2 {
		if !a.Prepare(middle) {
			t.Fatal("refused the highest ballot so far, or its repeat")
		}
	}
	if a.Prepare(low) || a.Accept(low, directory.Claim{ID: 1}) || a.Claim.ID != 0 {
		t.Fatalf("went below its promise: %+v", a)
	}
	if !a.Accept(high, directory.Claim{ID: 2}) {
		t.Fatal("refused a ballot above its promise")
	}
	if a.Accept(middle, directory.Claim{ID: 3}) || a.Accepted != high || a.Claim.ID != 2 {
		t.Fatalf("a vote must also be a promise: %+v", a)
	}
}

func TestAcceptorMergeTakesTheLaterPromiseAndTheLaterVote(t *testing.T) {
	round := func(r uint64) directory.Ballot { return directory.Ballot{Round: r} }
	a := directory.Acceptor{Promised: round(9), Accepted: round(1), Claim: directory.Claim{ID: 1}}
	b := directory.Acceptor{Promised: round(5), Accepted: round(4), Claim: directory.Claim{ID: 2}}
	want := directory.Acceptor{Promised: round(9), Accepted: round(4), Claim: directory.Claim{ID: 2}}
	for _, pair := range [][2]directory.Acceptor{{a, b}, {b, a}} {
		got := pair[0]
		got.Merge(pair[1])
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestChoose(t *testing.T) {
	const mine, theirs = 1, 2
	for _, c := range []struct {
		name      string
		seen      directory.Claim
		known     directory.Registration
		id, birth uint64
	}{
		{"a new name", directory.Claim{}, merged(), mine, 1},
		{"an unfinished claim", directory.Claim{ID: theirs, Birth: 1}, merged(), theirs, 1},
		{"a claim that has ended", directory.Claim{ID: theirs, Birth: 1}, ended(1), mine, 2},
		{"an unfinished claim after a tombstone", directory.Claim{ID: theirs, Birth: 2}, ended(1), theirs, 2},
		{"a tombstone alone", directory.Claim{}, ended(4), mine, 5},
	} {
		p := directory.Proposal{Seen: directory.Acceptor{Claim: c.seen}, Known: c.known}
		if got := p.Choose(directory.Claim{ID: mine}); got.ID != c.id || got.Birth != c.birth {
			t.Errorf("%s: chose claim %d for birth %d, want %d for %d", c.name, got.ID, got.Birth, c.id, c.birth)
		}
	}
}

func TestRacingProposersChooseOneClaimPerBirth(t *testing.T) {
	contested, reborn := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		r := race{registrars: make([]registrar, rapid.IntRange(1, 5).Draw(t, "registrars")), chosen: map[uint64]uint64{}}
		for range 60 {
			switch action := rapid.IntRange(0, 9).Draw(t, "action"); {
			case action < 2 || len(r.attempts) == 0:
				r.begin(t)
			case action < 9:
				r.advance(t)
			default:
				r.bury(t)
			}
		}
		contested += r.adopted
		if len(r.chosen) > 1 {
			reborn++
		}
	})
	if contested == 0 || reborn == 0 {
		t.Errorf("the races are too tame: %d adopted claims and %d names born again", contested, reborn)
	}
}

// race is spawners that claim one name over links that lose, repeat and reorder.
type race struct {
	registrars []registrar
	attempts   []*attempt
	// chosen is the ID of the claim that won each birth.
	chosen  map[uint64]uint64
	adopted int
}

type registrar struct {
	directory.Acceptor
	known directory.Registration
}

type attempt struct {
	directory.Proposal
	ballot          directory.Ballot
	claim           directory.Claim
	promises, votes map[int]bool
}

func (r *race) begin(t *rapid.T) {
	id := uint64(len(r.attempts) + 1)
	r.attempts = append(r.attempts, &attempt{
		ballot:   directory.Ballot{Round: id/2 + rapid.Uint64Range(0, 2).Draw(t, "round"), Nonce: id},
		promises: map[int]bool{},
		votes:    map[int]bool{},
	})
}

// advance lets a recent attempt reach some of the registrars in its current phase.
func (r *race) advance(t *rapid.T) {
	recent := r.attempts[max(0, len(r.attempts)-3):]
	a := recent[rapid.IntRange(0, len(recent)-1).Draw(t, "attempt")]
	for i := range r.registrars {
		voter := &r.registrars[i]
		switch {
		case !rapid.Bool().Draw(t, "reached"):
		case a.claim.Birth != 0:
			if voter.Accept(a.ballot, a.claim) {
				a.votes[i] = true
			}
		case voter.Prepare(a.ballot):
			a.promises[i] = true
			a.Seen.Merge(voter.Acceptor)
			a.Known.Merge(voter.known)
		}
	}
	majority := len(r.registrars)/2 + 1
	if a.claim.Birth == 0 && len(a.promises) >= majority {
		if a.claim = a.Choose(directory.Claim{ID: a.ballot.Nonce}); a.claim.ID != a.ballot.Nonce {
			r.adopted++
		}
	}
	if len(a.votes) >= majority {
		if winner, decided := r.chosen[a.claim.Birth]; decided && winner != a.claim.ID {
			t.Fatalf("birth %d went to claim %d and to claim %d", a.claim.Birth, winner, a.claim.ID)
		}
		r.chosen[a.claim.Birth] = a.claim.ID
	}
}

// bury tells one registrar that the latest agent has stopped. The others may
// never hear of it.
func (r *race) bury(t *rapid.T) {
	births := []uint64{0}
	for birth := range r.chosen {
		births = append(births, birth)
	}
	if latest := slices.Max(births); latest > 0 {
		r.registrars[rapid.IntRange(0, len(r.registrars)-1).Draw(t, "registrar")].known.Merge(ended(latest))
	}
}
